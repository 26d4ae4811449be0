"""Carries the codes that a model has not seen over to its translation, by word alignment.

Each pair of tags takes the span of the translation that agrees best with its content, inside the span of the pair
around it and outside those beside it. So pairs may change their order, but they always nest as in the source (compare
Hanneman and Dinu 2020, "How Should Markup Tags Be Translated?"). A tag whose partner is in another sentence keeps its
place among all the others. Brackets and quotes that the model has placed stay where they are.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import regex
from numpy.typing import NDArray

from nmt.translation.plain_text import Mark
from nmt.translation.soft_alignment import SoftAlignment, Words, spelt_alike
from nmt.translation.spans import Code, Segment, Span, Splice
from nmt.translation.syntax import DEEPEST_NESTING

# Each word inside a pair costs this much, so that an unlinked word at the edge stays outside.
_WORD_COST = 0.02
# A model may attend to a word before it translates it. The translation of a few words by themselves makes up for that.
_LONGEST_GLOSSED = 12
_GLOSS_REWARD = 0.5
_GLOSS_COST = 0.7
# The model's own place for a pair is wrong if another gains this much more, which is about a number of words.
_MOST_REGRET = 2.5
_REQUIRED = 1e6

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
    placed: range | None = None  # The model has put the pair's own marks at the two ends of these target words.

    @property
    def is_unpaired(self) -> bool:
        return self.last is None and self.first.code.role in ("open", "close")


def short_contents(marks: Sequence[Mark], source: Words) -> Iterator[str]:
    """Yield the texts inside pairs for which `project_marks` can use a translation of their own."""
    for element in _walk(_build_elements(marks, source)):
        if element.first.is_hidden and 0 < len(element.words) <= min(_LONGEST_GLOSSED, len(source) - 1):
            yield source.text_of(element.words)


def project_marks(
    marks: Sequence[Mark], alignment: SoftAlignment, placed: Mapping[Code, Span], glosses: Mapping[str, str]
) -> list[Splice] | None:
    """Return the splices that put the hidden marks into the translation. `glosses` translates `short_contents`.

    `placed` has the span in the translation of each pair that the model saw. Return None if one has the wrong words.
    """
    elements = _build_elements(marks, alignment.source)
    for element in _walk(elements):
        element.gloss = glosses.get(alignment.source.text_of(element.words))
        if span := placed.get(element.first.code):
            element.placed = range(*map(alignment.target.gap_at, span))
            if not _encloses_its_content(element.words, element.placed[1:-1], alignment):
                return None
    marks_in_gap: dict[int, list[Mark]] = {}
    for gap, mark in _place(elements, alignment, range(len(alignment.source)), range(len(alignment.target))):
        marks_in_gap.setdefault(gap, []).append(mark)
    return [fill_gap(alignment.target, gap, gap_marks) for gap, gap_marks in marks_in_gap.items()]


def fill_gap(words: Words, gap: int, marks: Sequence[Mark]) -> Splice:
    """Return the splice that writes marks into a gap. Pairs touch their content, and a single mark keeps its spaces.

    So do the brackets of tokenised text.
    """
    start = words.spans[gap - 1][1] if gap > 0 else 0
    end = words.spans[gap][0] if gap < len(words) else len(words.text)
    space = words.text[start:end]
    may_add_space = bool(space) or gap == 0 or (gap < len(words) and not words.is_punctuation(gap))
    if gap > 0 and all(mark.is_separator for mark in marks):
        space = ""
    parts: Segment = []
    for mark in marks:
        role = mark.code.role
        is_tokenized = mark.code.kind in ("bracket", "quote") and (mark.space_after, mark.space_before)[role == "close"]
        is_single = role not in ("open", "close") or is_tokenized or (mark.space_before and mark.space_after)
        if role == "open" or (is_single and mark.space_before):
            parts.append(space or (" " if mark.space_before and (parts or is_single) else ""))
            space = ""
        parts.append(mark.code)
        if is_single and mark.space_after and (may_add_space or is_tokenized):
            space = space or " "
    return start, end, [*parts, space]


def _build_elements(marks: Sequence[Mark], source: Words) -> list[_Element]:
    """Pair the marks. An element waits on the stack until its closing mark takes all later ones as its children."""
    stack: list[_Element] = []
    open_indices: list[int] = []
    is_too_deep = False
    for mark in (mark for mark in marks if mark.code.role not in ("word", "key")):
        gap = source.gap_at(mark.start)
        partners = [index for index in open_indices if stack[index].first.code is mark.code.opener]
        if partners and not is_too_deep:
            element = stack[partners[-1]]
            element.last = mark
            element.words = range(element.words.start, gap)
            element.children = stack[partners[-1] + 1 :]
            del stack[partners[-1] + 1 :]
            del open_indices[open_indices.index(partners[-1]) :]
            continue
        is_too_deep = is_too_deep or len(open_indices) == DEEPEST_NESTING  # Then all tags keep their order.
        if mark.code.role == "open" and not is_too_deep:
            open_indices.append(len(stack))
        stack.append(_Element(mark, range(source.gap_at(mark.end), gap)))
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
        yield from [(gap, element.first)] if element.first.is_hidden else []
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
        if not element.first.is_hidden:
            yield from _place(element.children, alignment, element.words, spans[index][1:-1])
            continue
        yield spans[index].start, element.first
        if element.last:
            yield from _place(element.children, alignment, element.words, spans[index])
            yield spans[index].stop, element.last


def _choose_spans(elements: list[_Element], alignment: SoftAlignment, source: range, target: range) -> dict[int, range]:
    """Return the target words of each pair by its index, as far as words are left. The surest pair chooses first."""
    is_free = np.zeros(len(alignment.target), bool)
    is_free[target.start : target.stop] = True
    gains = {}
    spans = {}
    for index, element in enumerate(elements):
        if element.placed:
            spans[index] = element.placed
            is_free[element.placed] = False
        elif element.words and element.words == source:
            return {index: target}
        elif element.words:
            gains[index] = _gains(element.words, alignment, element.gloss)
    for index in gains:
        for inner in _walk(elements[index].children):
            for other in gains if inner.placed else ():
                gains[other][inner.placed] = _REQUIRED if other == index else -_REQUIRED
    is_word = np.array([not alignment.target.is_punctuation(index) for index in range(len(is_free))], bool)
    for index in sorted(gains, key=lambda index: -gains[index].max(initial=0)):
        if is_free.any():
            spans[index] = _best_span(gains[index], is_free)
            # If the words are lost in the translation, a link is of more use on another word than on a comma.
            has_words = alignment.source.count_punctuation(elements[index].words) < len(elements[index].words)
            if has_words and not is_word[spans[index]].any() and (is_free & is_word).any():
                spans[index] = _best_span(gains[index], is_free & is_word)
            is_free[spans[index].start : spans[index].stop] = False
    return spans


def _gains(content: range, alignment: SoftAlignment, gloss: str | None = None) -> NDArray[Any]:
    """Return how much better each target word is inside a pair with these source words than outside."""
    inside = alignment.shares_of(content)
    outside = alignment.shares_of(range(len(alignment.source))) - inside
    gains = inside - outside - _WORD_COST
    if gloss:
        gloss_gains = _gloss_gains(f"{gloss} {alignment.source.text_of(content)}", alignment.target)
        gains += np.minimum(gloss_gains, gloss_gains * (1 - outside))
    return gains


def _encloses_its_content(content: range, enclosed: range, alignment: SoftAlignment) -> bool:
    if not (content and enclosed):
        return not (content or enclosed)
    gains = _gains(content, alignment)
    best = gains[_best_span(gains, np.ones(len(gains), bool))].sum()
    own = gains[enclosed].sum()
    return bool(own >= best - _MOST_REGRET and (own > 0 or best < 2 * -own or best < 0.5))


def _gloss_gains(gloss: str, target: Words) -> NDArray[Any]:
    """Return a reward for each target word that is spelt like a word of the gloss, and a cost for each other one."""
    gloss_words = regex.findall(r"\w+|\S", gloss.lower())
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
