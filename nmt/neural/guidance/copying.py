"""Teaches a model to copy names and numbers, by putting words that it hardly knows into both sides of a pair.

The few names of a corpus are soon learnt by heart, so they cannot teach this. Here a rare word and its translation are
both replaced by one word that occurs only once in the corpus, drawn anew in each epoch. It is akin to Fadaee et al.
2017, "Data Augmentation for Low-Resource Neural Machine Translation", and needs a joint vocabulary.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmt.neural.batching import NO_LINK
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.tokenizers.subwords import Subwords
from nmt.neural.tokens import Ids

# A commoner word may be a part of the grammar, where no name could stand.
_HIGHEST_FREQUENCY = 2e-4
# The words to put in come from at most this many tokens of each side.
_SEARCHED_TOKENS = 1_000_000
# A longer word, such as a checksum, is no name, and would take long to compute.
_MOST_PIECES = 10


class Replaced(NamedTuple):
    """The sentences of one side after the replacements, in the form that subword dropout returns too."""

    ids: Ids
    lengths: Ids
    origins: Ids  # For each new token, this is the index of the token that it came from.


class CopyExamples:
    """Replaces the share `rate` of the rare words that are one piece and are linked to a word of one piece."""

    def __init__(self, pairs: EncodedPairs, subwords: Subwords, rate: float) -> None:
        self._rate = rate
        texts = [subwords.spelling(token).decode(errors="replace") for token in range(len(subwords))]
        self._begins_word = np.array([text.startswith(" ") and text[1:].isalnum() for text in texts])
        self._continues_word = np.array([text[:1].isalnum() for text in texts])
        self._is_rare = pairs.source.counts(len(subwords)) <= max(1, _HIGHEST_FREQUENCY * len(pairs.source.ids))

        # A word in another script, such as a Japanese one, must not be copied into English.
        target_alphabet = set().union(*(texts[token] for token in pairs.target.counts(len(subwords)).nonzero()[0]))
        may_be_copied = np.array([target_alphabet.issuperset(text) for text in texts])
        counts = Counter(word for side in pairs for word in self._words_of_several_pieces(side))
        words = [word for word, count in counts.items() if count == 1 and may_be_copied[list(word)].all()]
        ids = np.array([token for word in words for token in word], np.int32)
        self._words = EncodedSide(ids, np.array([len(word) for word in words], np.int32))

    def __call__(
        self, source: Ids, source_lengths: Ids, target: Ids, target_lengths: Ids, links: Ids, rng: np.random.Generator
    ) -> tuple[Replaced, Replaced]:
        """Return both sides of pairs. `links` has an index into `source`, or NO_LINK, for each token of `target`."""
        [linked] = np.nonzero(links != NO_LINK)
        has_one_link = np.bincount(links[linked], minlength=len(source)) == 1
        is_replaceable = self._is_whole_word(source) & self._is_rare[source] & has_one_link
        candidates = linked[is_replaceable[links[linked]] & self._is_whole_word(target)[linked]]
        rate = self._rate if len(self._words.lengths) > 0 else 0
        chosen = candidates[rng.random(len(candidates)) < rate]
        words = rng.integers(max(1, len(self._words.lengths)), size=len(chosen))
        new_source = self._replace(source, source_lengths, links[chosen], words)
        return new_source, self._replace(target, target_lengths, chosen, words)

    def _is_whole_word(self, ids: Ids) -> NDArray[np.bool_]:
        return self._begins_word[ids] & ~np.append(self._continues_word[ids[1:]], False)

    def _words_of_several_pieces(self, side: EncodedSide) -> list[tuple[int, ...]]:
        ids = np.asarray(side.ids[:_SEARCHED_TOKENS])
        [starts] = np.nonzero(~self._continues_word[ids])
        ends = np.append(starts[1:], len(ids))
        is_wanted = self._begins_word[ids[starts]] & (ends - starts > 1) & (ends - starts <= _MOST_PIECES)
        return [tuple(ids[start:end].tolist()) for start, end in zip(starts[is_wanted], ends[is_wanted], strict=True)]

    def _replace(self, ids: Ids, lengths: Ids, indices: Ids, words: Ids) -> Replaced:
        """Put the pieces of each word in the place of the token at its index."""
        order = indices.argsort()
        pieces, piece_counts = self._words.take(words[order])
        copies = np.ones(len(ids), np.int64)
        copies[indices[order]] = piece_counts
        origins = np.arange(len(ids)).repeat(copies)
        new_ids = ids[origins]
        new_ids[np.isin(origins, indices)] = pieces
        return Replaced(new_ids, np.add.reduceat(copies, lengths.cumsum() - lengths), origins)
