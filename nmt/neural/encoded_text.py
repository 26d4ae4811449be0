"""Sentence pairs as flat arrays of token ids."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmt.neural.tokens import Ids

# NumPy copies what it counts, and a large corpus must not be copied whole.
_TOKENS_PER_CHUNK = 1 << 22
SIDES = ("source", "target")
STORED_DTYPE = "<i4"


class EncodedSide:
    """The sentences of one language. `ids` holds their tokens one after another, without EOS."""

    def __init__(self, ids: NDArray[np.int32], lengths: NDArray[np.int32] | Ids) -> None:
        self.ids = ids
        self.lengths = lengths.astype(np.int64)
        self.starts = self.lengths.cumsum() - self.lengths

    @classmethod
    def of(cls, sentences: Sequence[Sequence[int]]) -> "EncodedSide":
        """Return the sentences that have these token ids."""
        return cls(np.fromiter(chain.from_iterable(sentences), np.int32), np.fromiter(map(len, sentences), np.int32))

    def followed_by(self, other: "EncodedSide") -> "EncodedSide":
        return EncodedSide(np.concatenate([self.ids, other.ids]), np.concatenate([self.lengths, other.lengths]))

    def sentence(self, index: int) -> list[int]:
        return list(self.ids[self.starts[index] : self.starts[index] + self.lengths[index]].tolist())

    def take(self, sentences: Ids) -> tuple[Ids, Ids]:
        """Return the tokens of these sentences one after another, and the length of each sentence."""
        return self.ids[self.token_indices(sentences)].astype(np.int64), self.lengths[sentences]

    def rows(self, sentences: Ids) -> "EncodedSide":
        return EncodedSide(self.ids[self.token_indices(sentences)], self.lengths[sentences])

    def part(self, first: int, end: int) -> "EncodedSide":
        """Return the sentences from `first` up to `end`."""
        lengths = self.lengths[first:end].astype(np.int32)
        return EncodedSide(self.ids[self.starts[first] :][: lengths.sum()], lengths)

    def counts(self, vocab: int) -> Ids:
        """Return how often each token of the vocabulary occurs."""
        counts = np.zeros(vocab, np.int64)
        for start in range(0, len(self.ids), _TOKENS_PER_CHUNK):
            counts += np.bincount(self.ids[start : start + _TOKENS_PER_CHUNK], minlength=vocab)
        return counts

    def token_indices(self, sentences: Ids) -> Ids:
        """Return the index in `ids` of each token of these sentences."""
        lengths = self.lengths[sentences]
        starts_in_result = lengths.cumsum() - lengths
        offsets = self.starts[sentences] - starts_in_result
        return np.arange(lengths.sum()) + offsets.repeat(lengths)


class EncodedPairs(NamedTuple):
    """The two sides of the training set or of the validation set."""

    source: EncodedSide
    target: EncodedSide

    @property
    def target_tokens(self) -> int:
        """The number of target tokens, including one EOS per sentence."""
        return len(self.target.ids) + len(self.target.lengths)

    @property
    def length_ratio(self) -> float:
        """The number of target tokens per source token, not counting EOS."""
        return len(self.target.ids) / len(self.source.ids)


def stored_files(folder: Path, split: str, side: str) -> tuple[Path, Path]:
    """Return the file of token ids and the file of sentence lengths."""
    return folder / f"{split}.{side}.ids.int32", folder / f"{split}.{side}.lengths.int32"


def open_pairs(folder: Path, split: str) -> EncodedPairs:
    """Map a stored split into memory."""
    sides = []
    for side in SIDES:
        ids_path, lengths_path = stored_files(folder, split, side)
        sides.append(EncodedSide(np.memmap(ids_path, STORED_DTYPE, "r"), np.memmap(lengths_path, STORED_DTYPE, "r")))
    return EncodedPairs(*sides)
