"""Teaches a model to copy the kinds of word that its corpus copies, such as names and code, and no others.

The few names of a corpus are soon learnt by heart, so they cannot teach this. Where a pair has the same rare word on
both sides, it is replaced by a new one, drawn anew in each epoch. A new word joins the beginning of one such word to
the end of another, so it looks like them. It is akin to Fadaee et al. 2017, "Data Augmentation for Low-Resource Neural
Machine Translation", and needs a joint vocabulary.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmt.neural.batching import NO_LINK
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.guidance.links import SubwordLinks, even_sample, shift_links
from nmt.neural.tokenizers.subwords import Subwords
from nmt.neural.tokens import Ids

# A commoner word may be a part of the grammar, where no name could stand.
_HIGHEST_FREQUENCY = 2e-4
_NEW_WORDS = 20_000
# A longer word, such as a checksum, is no name, and would take long to compute.
_MOST_PIECES = 10


class Replaced(NamedTuple):
    """The sentences of one side after the replacements, in the form that subword dropout returns too."""

    ids: Ids
    lengths: Ids
    origins: Ids  # For each new token, this is the index of the token that it came from.


class _Copies(NamedTuple):
    """Words that are the same in a source and its target."""

    source_starts: Ids
    target_starts: Ids
    sizes: Ids


class CopyExamples:
    """Replaces the share `rate` of the rare words that are linked to a copy of themselves."""

    def __init__(self, pairs: EncodedPairs, links: SubwordLinks, subwords: Subwords, rate: float) -> None:
        self._rate = rate
        texts = [subwords.spelling(token).decode(errors="replace") for token in range(len(subwords))]
        self._begins_word = np.array([text.startswith(" ") and text[1:].isalpha() for text in texts])
        self._continues_word = np.array([text[:1].isalnum() for text in texts])
        self._is_rare = pairs.source.counts(len(subwords)) <= max(1, _HIGHEST_FREQUENCY * len(pairs.source.ids))

        sample = np.array(even_sample(pairs.target))
        (source, source_lengths), (target, target_lengths) = (side.take(sample) for side in pairs)
        source_starts = (source_lengths.cumsum() - source_lengths).repeat(target_lengths)
        copies = self._copies(source, target, shift_links(links[pairs.target.token_indices(sample)], source_starts))
        spans = zip(copies.source_starts.tolist(), copies.sizes.tolist(), strict=True)
        words = sorted({subwords.decode(source[start : start + size].tolist()) for start, size in spans})
        self._words = EncodedSide.of(subwords.encode(_blends(words)))

    def __call__(
        self, source: Ids, source_lengths: Ids, target: Ids, target_lengths: Ids, links: Ids, rng: np.random.Generator
    ) -> tuple[Replaced, Replaced]:
        """Return both sides of pairs. `links` has an index into `source`, or NO_LINK, for each token of `target`."""
        copies = self._copies(source, target, links)
        rate = self._rate if len(self._words.lengths) > 0 else 0
        is_chosen = rng.random(len(copies.sizes)) < rate
        source_starts, target_starts, sizes = (column[is_chosen] for column in copies)
        words = rng.integers(max(1, len(self._words.lengths)), size=len(sizes))
        new_source = self._replace(source, source_lengths, source_starts, sizes, words)
        return new_source, self._replace(target, target_lengths, target_starts, sizes, words)

    def _copies(self, source: Ids, target: Ids, links: Ids) -> _Copies:
        source_sizes, target_sizes = self._word_sizes(source), self._word_sizes(target)
        [starts] = np.nonzero((target_sizes > 0) & (target_sizes <= _MOST_PIECES) & (links != NO_LINK))
        sizes = target_sizes[starts]
        is_copy = (source_sizes[links[starts]] == sizes) & ((sizes > 1) | self._is_rare[target[starts]])
        for piece in range(_MOST_PIECES):
            [longer] = np.nonzero(is_copy & (sizes > piece))
            is_copy[longer] = source[links[starts[longer]] + piece] == target[starts[longer] + piece]
        # A word that the target has twice must stay the same in both places.
        is_copy &= np.bincount(links[starts[is_copy]], minlength=len(source))[links[starts]] == 1
        return _Copies(links[starts[is_copy]], starts[is_copy], sizes[is_copy])

    def _word_sizes(self, ids: Ids) -> NDArray[np.int64]:
        """Return the number of pieces of the word that begins at each token, or 0 where none does."""
        [starts] = np.nonzero(~self._continues_word[ids])
        sizes = np.zeros(len(ids), np.int64)
        sizes[starts] = np.diff(starts, append=len(ids)) * self._begins_word[ids[starts]]
        return sizes

    def _replace(self, ids: Ids, lengths: Ids, starts: Ids, sizes: Ids, words: Ids) -> Replaced:
        """Put the pieces of each new word in the place of an old one. They all come from its first piece."""
        order = starts.argsort()
        pieces, piece_counts = self._words.take(words[order])
        copies = np.ones(len(ids), np.int64)
        for piece in range(1, _MOST_PIECES):
            copies[starts[sizes > piece] + piece] = 0
        copies[starts[order]] = piece_counts
        origins = np.arange(len(ids)).repeat(copies)
        new_ids = ids[origins]
        new_ids[np.isin(origins, starts)] = pieces
        return Replaced(new_ids, np.add.reduceat(copies, lengths.cumsum() - lengths), origins)


def _blends(words: list[str]) -> list[str]:
    """Return words of which each has the beginning of one of `words`, and the end of another."""
    if not words:
        return []
    rng = np.random.default_rng(0)
    parents = rng.integers(len(words), size=(_NEW_WORDS, 2)).tolist()
    shares = rng.random(_NEW_WORDS).tolist()
    return [
        words[head][: 1 + int(share * len(words[head]))] + words[tail][1 + int(share * len(words[tail])) :]
        for (head, tail), share in zip(parents, shares, strict=True)
    ]
