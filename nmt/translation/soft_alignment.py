"""Says which words of a translation come from which words of its source, for any kind of model.

The evidence is the model's own alignment if it has one, words that are spelt alike, and their places in the sentence.

Shapes: S source words, T target words. A punctuation mark counts as a word, and so does a character of a script that
is written without spaces.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import regex
from numpy.typing import NDArray
from rapidfuzz import process
from rapidfuzz.distance import Indel

from nmt.base.text import UNSPACED_SCRIPTS
from nmt.segments.plain_text import PlainText
from nmt.segments.spans import Span
from nmt.translation.word_alignment import TokenLinks

_WORD = regex.compile(rf"&[a-z]+;|(?:[^\W{UNSPACED_SCRIPTS}]|(?<=\d)[.,:](?=\d))+|\X(?<!\s)")

# A link of the model weighs at most 1. These are the weights of the other evidence.
_SAME_WORD = 1.0
_SAME_PUNCTUATION = 0.3
_SIMILAR_WORD = 0.5
_SAME_PLACE = 0.02
_LEAST_SIMILARITY = 0.7
_SHORTEST_SIMILAR_WORD = 4
# All evidence falls by this power of e between the two ends of a sentence.
_DISTANCE_COST = 1.5
# A target word with much less evidence than this stays unlinked.
_UNLINKED = 0.05


@dataclass(frozen=True)
class Words:
    """A text with the spans of its words. Gap k is the place before word k."""

    text: str
    spans: list[Span]

    @classmethod
    def of(cls, plain: PlainText, cuts: Collection[int] = ()) -> "Words":
        """Find the words of a text, and cut them at these offsets."""
        spans: list[Span] = []
        for start, end in _word_spans(plain):
            spans += pairwise([start, *(offset for offset in range(start + 1, end) if offset in cuts), end])
        return cls(plain.text, spans)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, index: int) -> str:
        start, end = self.spans[index]
        return self.text[start:end]

    def __iter__(self) -> Iterator[str]:
        return (self.text[start:end] for start, end in self.spans)

    def text_of(self, words: range) -> str:
        return self.text[self.spans[words[0]][0] : self.spans[words[-1]][1]] if words else ""

    def gap_at(self, offset: int) -> int:
        """Return the number of words that begin before this offset."""
        return bisect_left(self.spans, (offset, 0))

    def is_punctuation(self, index: int) -> bool:
        return not any(map(str.isalnum, self[index]))

    def count_punctuation(self, indices: Iterable[int]) -> int:
        """Return how many of these words are punctuation, up to the first one that is not."""
        count = 0
        for index in indices:
            if not self.is_punctuation(index):
                break
            count += 1
        return count


@dataclass(frozen=True)
class SoftAlignment:
    """A source and its translation, with the share [T, S] of each target word that comes from each source word."""

    source: Words
    target: Words
    weights: NDArray[Any]

    @classmethod
    def of(cls, plain: PlainText, translation: PlainText, links: TokenLinks | None) -> "SoftAlignment":
        """Align a translation. The source words are cut where a mark is hidden, and so are their copies."""
        cuts = {mark.start for mark in plain.marks if mark.is_hidden and mark.code.role != "key"}
        source = Words.of(plain, cuts)
        target = Words.of(translation, _cuts_in_copies(plain, translation, cuts))
        if not (len(source) and len(target)):
            return cls(source, target, np.zeros((len(target), len(source))))
        distances = np.abs(_places(target)[:, None] - _places(source))
        weights = _spelling_evidence(source, target) + _SAME_PLACE * np.exp(-8 * distances)
        if links is not None:
            target_shares = _shares(_sizes(target), links.target_sizes)
            source_shares = _shares(links.source_sizes, _sizes(source))
            weights += target_shares @ links.weights @ source_shares
        weights *= np.exp(-_DISTANCE_COST * distances)
        # A source word that one target word claims strongly is less likely to explain another.
        weights *= np.sqrt(weights / weights.max(0))
        return cls(source, target, weights / (weights.sum(1, keepdims=True) + _UNLINKED))

    def shares_of(self, source_words: range) -> NDArray[Any]:
        """Return the share [T] of each target word that comes from these source words."""
        return self.weights[:, source_words.start : source_words.stop].sum(1)

    def gap_for(self, left_out: range, source: range, target: range, leans_left: bool) -> int:
        """Return the gap in `target` for something that takes the place of the words `left_out` in `source`.

        `left_out` may be empty. The gap is beside the translation of a neighbour, at best of the one it leans on.
        """
        before = range(source.start, left_out.start)
        after = range(left_out.stop, source.stop)
        if self.source.count_punctuation(before) == len(before) and (after or not before):
            return target.start + min(len(before), self.target.count_punctuation(target))
        if self.source.count_punctuation(after) == len(after):
            return target.stop - min(len(after), self.target.count_punctuation(reversed(target)))
        if not target:
            return target.start

        weights = self.weights[target.start : target.stop]
        strengths = weights.max(0)
        left = max(before, key=lambda word: strengths[word] / (1 + before.stop - word))
        right = max(after, key=lambda word: strengths[word] / (2 + word - after.start))
        left_strength = strengths[left] / (1 + before.stop - left)
        right_strength = strengths[right] / (2 + right - after.start)
        if left_strength * (2 if leans_left else 0.5) >= right_strength:
            return min(target.stop, target.start + int(weights[:, left].argmax()) + before.stop - left)
        return target.start + max(0, int(weights[:, right].argmax()) - (right - after.start))


def spelt_alike(word: str, other: str) -> bool:
    """Return whether two words are equal, or look like forms of one word, or like a compound and its part."""
    if min(len(word), len(other)) < _SHORTEST_SIMILAR_WORD:
        return word == other
    return word in other or other in word or Indel.normalized_similarity(word, other) >= _LEAST_SIMILARITY


def _cuts_in_copies(source: PlainText, translation: PlainText, cuts: Collection[int]) -> set[int]:
    """Return where to cut the words that the translation copies, such as the `H2O` of `H<sub>2</sub>O`."""
    copied_cuts: set[int] = set()
    for start, end in _word_spans(source) if cuts else ():
        inner_cuts = [offset - start for offset in range(start + 1, end) if offset in cuts]
        for copy_start, copy_end in _word_spans(translation) if inner_cuts else ():
            if translation.text[copy_start:copy_end].lower() == source.text[start:end].lower():
                copied_cuts.update(copy_start + cut for cut in inner_cuts)
    return copied_cuts


def _word_spans(plain: PlainText) -> Iterator[Span]:
    """Yield the words of a text. An atom or a number is one word, and a marked bracket or quote is none."""
    position = 0
    for mark in plain.marks:
        if not mark.is_hidden:
            yield from (match.span() for match in _WORD.finditer(plain.text, position, mark.start))
            yield from [mark.span] if mark.code.role == "word" else []
            position = mark.end
    yield from (match.span() for match in _WORD.finditer(plain.text, position))


def _spelling_evidence(source: Words, target: Words) -> NDArray[Any]:
    source_words = [word.lower() for word in source]
    target_words = [word.lower() for word in target]
    similarities = process.cdist(target_words, source_words, scorer=Indel.normalized_similarity)
    is_long = np.array([len(word) >= _SHORTEST_SIMILAR_WORD for word in source_words])
    is_punctuation = np.array([source.is_punctuation(index) for index in range(len(source))])
    is_similar = is_long & (similarities >= _LEAST_SIMILARITY)
    same_weights = np.where(is_punctuation, _SAME_PUNCTUATION, _SAME_WORD)
    is_same = similarities == 1
    # If a word occurs equally often on both sides, its occurrences are taken to keep their order.
    has_equal_counts = is_same.sum(1, keepdims=True) == is_same.sum(0)
    is_out_of_order = has_equal_counts & (is_same.cumsum(1) != is_same.cumsum(0))
    return np.where(is_same, same_weights * ~is_out_of_order, _SIMILAR_WORD * is_similar)


def _places(words: Words) -> NDArray[Any]:
    return (np.arange(len(words)) + 0.5) / len(words)


def _sizes(words: Words) -> list[int]:
    """Return the size of each word as in `TokenLinks`. What is in a gap counts towards the word before it."""
    starts = [0, *(start for start, _ in words.spans[1:])]
    return [len(words.text[start:end].replace(" ", "").encode()) for start, end in pairwise([*starts, len(words.text)])]


def _shares(sizes: Sequence[int], other_sizes: Sequence[int]) -> NDArray[Any]:
    """Given two divisions of one text, return the share [tokens, other tokens] of each token in each other token."""
    starts, ends = _intervals(sizes)
    other_starts, other_ends = _intervals(other_sizes)
    overlaps = np.minimum(ends[:, None], other_ends) - np.maximum(starts[:, None], other_starts)
    overlaps = overlaps.clip(0)
    return overlaps / overlaps.sum(1, keepdims=True).clip(1e-9)


def _intervals(sizes: Sequence[int]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return where tokens start and end. A token that is only a space is taken for the first byte of the next one."""
    lengths = np.array(sizes, int)
    starts = lengths.cumsum() - lengths
    return starts, starts + lengths.clip(1)
