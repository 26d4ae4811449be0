"""Carries tags from a source sentence over to its translation, by word alignment.

Each pair of tags takes the span of the translation that agrees best with its content, inside the span of the pair
around it and outside those beside it. So pairs may change their order, but they always nest as in the source (compare
Hanneman and Dinu 2020, "How Should Markup Tags Be Translated?"). A tag whose partner is in another sentence keeps its
place among all the others.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nmt.translation.edits import Edit
from nmt.translation.markup.plain_text import Mark
from nmt.translation.soft_alignment import SoftAlignment, Words, spelt_alike

_DEEPEST_NESTING = 50  # Tags that are nested more deeply all keep their order.
# Each word inside a pair costs this much, so that an unlinked word at the edge stays outside.
_WORD_COST = 0.02
# A model may attend to a word before it translates it. The translation of a few words by themselves makes up for that.
_LONGEST_GLOSSED = 12
_GLOSS_REWARD = 0.5
_GLOSS_COST = 0.7

# This is a gap between the words of the translation, and a mark to put there.
_Placed = tuple[int, Mark]


@dataclass
class _Element:
    """A pair of marks with those inside it, or a single mark. `words` are the source words that it encloses."""

    first: Mark
    words: range
    last: Mark | None = None
    children: list["_Element"] = field(default_factory=list)
    gloss: str | None = None  # This is the translation of its words by themselves.

    @property
    def is_unpaired(self) -> bool:
        return self.last is None and self.first.role != "void"


def short_contents(marks: Sequence[Mark], source: Words) -> Iterator[str]:
    """Yield the texts inside pairs for which `project_marks` can use a translation of their own."""
    for element in _walk(_build_elements(marks, source)):
        if 0 < len(element.words) <= _LONGEST_GLOSSED and len(element.words) < len(source):
            yield source.text_of(element.words)


def project_marks(marks: Sequence[Mark], alignment: SoftAlignment, glosses: Mapping[str, str]) -> list[Edit]:
    """Return the edits that put the marks into the translation. `glosses` has translations of `short_contents`."""
    elements = _build_elements(marks, alignment.source)
    for element in _walk(elements):
        element.gloss = glosses.get(alignment.source.text_of(element.words))
    marks_in_gap: dict[int, list[Mark]] = {}
    for gap, mark in _place(elements, alignment, range(len(alignment.source)), range(len(alignment.target))):
        marks_in_gap.setdefault(gap, []).append(mark)
    return [fill_gap(alignment.target, gap, gap_marks) for gap, gap_marks in marks_in_gap.items()]


def fill_gap(words: Words, gap: int, marks: Sequence[Mark]) -> Edit:
    """Return the edit that writes marks into a gap. Pairs touch their content, and a single mark keeps its spaces."""
    start = words.spans[gap - 1][1] if gap > 0 else 0
    end = words.spans[gap][0] if gap < len(words) else len(words.text)
    space = words.text[start:end]
    may_add_space = bool(space) or gap == 0 or (gap < len(words) and not words.is_punctuation(gap))
    if gap > 0 and all(mark.is_separator for mark in marks):
        space = ""
    text = ""
    for mark in marks:
        if mark.role == "open" or (mark.role == "void" and mark.space_before):
            text += space or (" " if mark.space_before and (text or mark.role == "void") else "")
            space = ""
        text += mark.text
        if mark.role == "void" and mark.space_after and may_add_space:
            space = space or " "
    return start, end, text + space


def _build_elements(marks: Sequence[Mark], source: Words) -> list[_Element]:
    """Pair the marks. An element waits on the stack until its closing mark takes all later ones as its children."""
    stack: list[_Element] = []
    open_indices: list[int] = []
    is_too_deep = False
    for mark in marks:
        gap = source.gap_at(mark.offset)
        partners = [index for index in open_indices if stack[index].first.name == mark.name]
        if mark.role == "close" and partners and not is_too_deep:
            element = stack[partners[-1]]
            element.last = mark
            element.words = range(element.words.start, gap)
            element.children = stack[partners[-1] + 1 :]
            del stack[partners[-1] + 1 :]
            del open_indices[open_indices.index(partners[-1]) :]
            continue
        is_too_deep = is_too_deep or len(open_indices) == _DEEPEST_NESTING
        if mark.role == "open" and not is_too_deep:
            open_indices.append(len(stack))
        stack.append(_Element(mark, range(gap, gap)))
    return stack


def _walk(elements: list[_Element]) -> Iterator[_Element]:
    for element in elements:
        yield element
        yield from _walk(element.children)


def _place(elements: list[_Element], alignment: SoftAlignment, source: range, target: range) -> Iterator[_Placed]:
    """Place sibling elements from the `source` words into the `target` words, and yield their marks in order."""
    zone: list[_Element] = []
    for element in elements:
        if not element.is_unpaired:
            zone.append(element)
            continue
        source_gap = element.words.start
        gap = _best_cut(alignment, source_gap, source, target)
        yield from _place_freely(zone, alignment, range(source.start, source_gap), range(target.start, gap))
        stands_apart = element.first.space_before and element.first.space_after
        yield gap, element.first._replace(role="void") if stands_apart else element.first
        zone = []
        source = range(source_gap, source.stop)
        target = range(gap, target.stop)
    yield from _place_freely(zone, alignment, source, target)


def _best_cut(alignment: SoftAlignment, source_gap: int, source: range, target: range) -> int:
    """Return the gap in `target` that best separates the translations of the words before and after `source_gap`."""
    if source_gap == source.start:
        return target.start
    if source_gap == source.stop:
        return target.stop
    leanings = alignment.shares_of(range(source.start, source_gap)) - alignment.shares_of(
        range(source_gap, source.stop)
    )
    return target.start + int(np.append(0, leanings[target.start : target.stop].cumsum()).argmax())


def _place_freely(
    elements: list[_Element], alignment: SoftAlignment, source: range, target: range
) -> Iterator[_Placed]:
    """Place elements that may change their order."""
    spans = _choose_spans(elements, alignment, source, target)
    taken = list(spans.values())
    for index, element in enumerate(elements):
        if index not in spans:
            leans_left = not element.first.space_before or (element.last or element.first).space_after
            gap = alignment.gap_for(element.words, source, target, leans_left)
            for span in taken:
                if span.start < gap < span.stop:
                    gap = span.start if gap - span.start < span.stop - gap else span.stop
            spans[index] = range(gap, gap)
    for index in sorted(spans, key=lambda index: (spans[index].start, spans[index].stop, index)):
        element = elements[index]
        yield spans[index].start, element.first
        if element.last:
            yield from _place(element.children, alignment, element.words, spans[index])
            yield spans[index].stop, element.last


def _choose_spans(elements: list[_Element], alignment: SoftAlignment, source: range, target: range) -> dict[int, range]:
    """Return the target words of each pair by its index, as far as words are left. The surest pair chooses first."""
    all_shares = alignment.shares_of(range(len(alignment.source)))
    gains = {}
    for index, element in enumerate(elements):
        if element.words and element.words == source:
            return {index: target}
        if element.words:
            inside = alignment.shares_of(element.words)
            outside = all_shares - inside
            gains[index] = inside - outside - _WORD_COST
            if element.gloss:
                gloss = f"{element.gloss} {alignment.source.text_of(element.words)}"
                gloss_gains = _gloss_gains(gloss, alignment.target)
                gains[index] += np.minimum(gloss_gains, gloss_gains * (1 - outside))
    is_free = np.zeros(len(alignment.target), bool)
    is_free[target.start : target.stop] = True
    is_word = np.array([not alignment.target.is_punctuation(index) for index in range(len(is_free))], bool)
    spans = {}
    for index in sorted(gains, key=lambda index: -gains[index].max(initial=0)):
        if is_free.any():
            spans[index] = _best_span(gains[index], is_free)
            # If the words are lost in the translation, a link is of more use on another word than on a comma.
            has_words = alignment.source.count_punctuation(elements[index].words) < len(elements[index].words)
            if has_words and not is_word[spans[index]].any() and (is_free & is_word).any():
                spans[index] = _best_span(gains[index], is_free & is_word)
            is_free[spans[index].start : spans[index].stop] = False
    return spans


def _gloss_gains(gloss: str, target: Words) -> NDArray[Any]:
    """Return a reward for each target word that is spelt like a word of the gloss, and a cost for each other one."""
    gloss_words = list(Words.of(gloss.lower()))
    gains = []
    for index, word in enumerate(map(str.lower, target)):
        is_alike = any(spelt_alike(word, other) for other in gloss_words)
        gains.append(0.0 if is_alike and target.is_punctuation(index) else _GLOSS_REWARD if is_alike else -_GLOSS_COST)
    return np.array(gains)


def _best_span(gains: NDArray[Any], is_free: NDArray[np.bool_]) -> range:
    """Return the run of free words, at least one, with the highest sum of gains."""
    best = range(0)
    best_total = -np.inf
    start = 0
    total = 0.0
    for index, gain in enumerate(gains.tolist()):
        if total <= 0:
            start = index
            total = 0.0
        total = total + gain if is_free[index] else -np.inf
        if total > best_total:
            best = range(start, index + 1)
            best_total = total
    return best
