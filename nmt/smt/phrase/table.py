"""What a decoder asks of a phrase table: the phrase pairs that match a sentence, with their scores."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints

# The four translation scores are in the order that Moses uses. The six orientations follow them.
SCORES = ("inverse", "lexical_inverse", "direct", "lexical_direct")
INVERSE, LEXICAL_INVERSE, DIRECT, LEXICAL_DIRECT, FIRST_ORIENTATION = range(5)
SCORE_COUNT = 10


class PhrasePairs(NamedTuple):
    """Phrase pairs, with a row for each. Those of one source span lie together, with the most frequent one first."""

    spans: Ints  # [pair, (start, end)]: the source words that it translates
    lengths: Ints  # These are the numbers of target words.
    words: Ints  # [pair, target word], int32. What lies beyond a pair's length has no meaning.
    links: Ints  # [pair, target word]: bit i is set if the word is linked to source word i of the pair
    counts: Ints  # This is how often the pair occurs. Counts from 3 on need not be told apart.
    scores: Floats  # [pair, SCORE_COUNT], as natural logarithms in float32

    def pair_links(self, pair: int) -> list[tuple[int, int]]:
        """Return the links inside a pair, each as (source position, target position), in the order of the target."""
        masks = self.links[pair].tolist()
        return [(i, j) for j, mask in enumerate(masks) for i in range(mask.bit_length()) if mask >> i & 1]

    def target(self, pair: int) -> list[int]:
        """Return the target words of a pair."""
        words: list[int] = self.words[pair, : self.lengths[pair]].tolist()
        return words

    def join(self, other: "PhrasePairs") -> "PhrasePairs":
        """Return these pairs followed by the others."""
        return PhrasePairs._make(map(np.concatenate, zip(self, other, strict=True)))


class PhraseTable(ABC):
    """A source of phrase pairs. Several threads may use it at once."""

    @abstractmethod
    def look_up(self, source: Ints, max_translations: int) -> PhrasePairs:
        """Return the most frequent translations of each span of a sentence."""


class ListedTable(PhraseTable):
    """A table that has all its pairs ready, so that it can be exported."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of pairs."""

    @abstractmethod
    def all_pairs(self) -> Iterator[PhrasePairs]:
        """Yield all the pairs, some at a time. Their spans are places in the source side of the training corpus."""


def with_copies(pairs: PhrasePairs, source_length: int, forced_targets: Mapping[int, Ints]) -> PhrasePairs:
    """Add a pair for each source word that has none by itself, so that every sentence has a translation.

    Such a pair has the count 0. It copies the word from position p, which is written as the target word ~p < 0.
    `forced_targets` maps some of those positions to the target words that the n-gram models should see instead.
    """
    starts, ends = pairs.spans.T
    has_pair = np.zeros(source_length, bool)
    has_pair[starts[ends - starts == 1]] = True
    positions = np.flatnonzero(~has_pair)
    if not len(positions):
        return pairs
    count = len(positions)
    width = pairs.words.shape[1]
    copies = PhrasePairs(
        spans=positions[:, None] + np.arange(2),
        lengths=np.ones(count, np.int64),
        words=np.zeros((count, width), np.int32),
        links=np.zeros((count, width), np.int64),
        counts=np.zeros(count, np.int64),
        scores=np.zeros((count, SCORE_COUNT), np.float32),
    )
    copies.scores[:, FIRST_ORIENTATION:] = -np.log(3)
    for row, position in enumerate(positions.tolist()):
        words = list(forced_targets.get(position, ()))[:width] or [~position]
        copies.lengths[row] = len(words)
        copies.words[row, : len(words)] = words
        copies.links[row, : len(words)] = 1
    return pairs.join(copies)


def expand_ranges(firsts: Ints, counts: Ints) -> Ints:
    """Return `counts[k]` consecutive numbers from each `firsts[k]`, end to end."""
    offsets = firsts - (counts.cumsum() - counts)
    numbers: Ints = np.arange(counts.sum()) + offsets.repeat(counts)
    return numbers
