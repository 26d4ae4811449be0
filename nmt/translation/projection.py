"""Carries pairs and hidden codes over to its translation, by word alignment.

Each pair of tags takes the span of the translation that agrees best with its content, inside the span of the pair
around it and outside those beside it. So pairs may change their order, but they always nest as in the source (compare
Hanneman and Dinu 2020, "How Should Markup Tags Be Translated?"). A tag whose partner is in another sentence keeps its
place among all the others. The model's own brackets and quotes are hints: a pair prefers to begin and end at them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import regex
from numpy.typing import NDArray

from nmt.segments.parser import DEEPEST_NESTING
from nmt.segments.patterns import CLOSERS, PUNCTUATION
from nmt.segments.plain_text import Mark
from nmt.segments.spans import Segment, Splice
from nmt.translation.soft_alignment import SoftAlignment, Words, spelt_alike

# Each word inside a pair costs this much, so that an unlinked word at the edge stays outside.
_WORD_COST = 0.02
# A model may attend to a word before it translates it. The translation of a few words by themselves makes up for that.
_LONGEST_GLOSSED = 12
_MOST_GLOSSED = 20
_GLOSS_REWARD = 0.5
_GLOSS_COST = 0.7
_HINT_REWARD = 2.0  # for each end of a pair; a word gains at most 1

# This is a gap between the words of the translation, and a mark to put there.
_Placed = tuple[int, Mark]
# These are the brackets and quotes of the translation that no pair has claimed yet, by their gaps.
_Hints = dict[int, list[Mark]]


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
        return self.last is None and self.first.code.role in ("open", "close")


def short_contents(marks: Sequence[Mark], source: Words) -> Iterator[str]:
    """Yield the texts inside pairs for which `project_marks` can use a translation of their own."""
    return (source.text_of(element.words) for element in _glossed(_build_elements(marks, source), source))


def _glossed(elements: list[_Element], source: Words) -> Iterator[_Element]:
    tags = (element for element in _walk(elements) if element.first.code.kind not in PUNCTUATION)
    return islice((tag for tag in tags if 0 < len(tag.words) <= min(_LONGEST_GLOSSED, len(source) - 1)), _MOST_GLOSSED)


def project_marks(
    marks: Sequence[Mark], alignment: SoftAlignment, own_marks: Sequence[Mark], glosses: Mapping[str, str]
) -> list[Splice]:
    """Return the splices that put the marks into the translation, in the place of its `own_marks`.

    `glosses` has translations of `short_contents`.
    """
    elements = _build_elements(marks, alignment.source)
    for element in _glossed(elements, alignment.source):
        element.gloss = glosses[alignment.source.text_of(element.words)]
    own: _Hints = {}
    for mark in own_marks:
        space_after = mark.space_after or mark.end == len(alignment.target.text)
        own.setdefault(alignment.target.gap_at(mark.start), []).append(mark._replace(space_after=space_after))
    marks_in_gap: dict[int, list[Mark]] = {gap: [] for gap in own}
    hints = {gap: list(gap_marks) for gap, gap_marks in own.items()}
    for gap, mark in _place(elements, alignment, range(len(alignment.source)), range(len(alignment.target)), hints):
        marks_in_gap.setdefault(gap, []).append(mark)
    return [
        fill_gap(alignment.target, gap, new)
        for gap, new in marks_in_gap.items()
        if [mark.code.text for mark in new] != [mark.code.text for mark in own.get(gap, [])]
    ]


def fill_gap(words: Words, gap: int, marks: Sequence[Mark]) -> Splice:
    """Return the splice that writes marks into a gap. Pairs touch their content, and a single mark keeps its spaces."""
    start = words.spans[gap - 1][1] if gap > 0 else 0
    end = words.spans[gap][0] if gap < len(words) else len(words.text)
    space = next(filter(str.isspace, words.text[start:end]), "") if 0 < gap < len(words) else ""
    may_add_space = bool(space) or gap == 0 or (gap < len(words) and not words.is_punctuation(gap))
    if gap > 0 and marks and all(mark.is_separator for mark in marks):
        space = ""
    parts: Segment = []
    role = None
    for mark in marks:
        previous, role = role, mark.code.role
        inner_space = mark.space_before if role == "close" else mark.space_after
        if mark.code.kind in PUNCTUATION and role != "void" and inner_space:  # The text is tokenised.
            parts += [" " * bool(gap or parts), mark.code]
            space = " " * (gap < len(words))
            continue
        is_single = role not in ("open", "close") or (mark.space_before and mark.space_after)
        if role == "open" or (is_single and mark.space_before):
            follows_mark = parts and (previous != "open" or mark.code.kind not in PUNCTUATION)
            parts.append(space or (" " if mark.space_before and (follows_mark or (is_single and gap)) else ""))
            space = ""
        parts.append(mark.code)
        if (is_single or role == "close") and mark.space_after and may_add_space:
            space = space or " "
        elif mark.is_separator and role == "break":
            space = ""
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
        stack.append(_Element(mark, range(gap, gap)))
    return stack


def _walk(elements: list[_Element]) -> Iterator[_Element]:
    for element in elements:
        yield element
        yield from _walk(element.children)


def _place(
    elements: list[_Element], alignment: SoftAlignment, source: range, target: range, hints: _Hints
) -> Iterator[_Placed]:
    """Place sibling elements from the `source` words into the `target` words, and yield their marks in order."""
    zone: list[_Element] = []
    for element in elements:
        if not element.is_unpaired:
            zone.append(element)
            continue
        source_gap = element.words.start
        gap = _best_cut(alignment, source_gap, source, target)
        yield from _place_freely(zone, alignment, range(source.start, source_gap), range(target.start, gap), hints)
        yield gap, element.first
        zone = []
        source = range(source_gap, source.stop)
        target = range(gap, target.stop)
    yield from _place_freely(zone, alignment, source, target, hints)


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
    elements: list[_Element], alignment: SoftAlignment, source: range, target: range, hints: _Hints
) -> Iterator[_Placed]:
    """Place elements that may change their order."""
    spans = _choose_spans(elements, alignment, source, target, hints)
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
            yield from _place(element.children, alignment, element.words, spans[index], hints)
            yield spans[index].stop, element.last


def _choose_spans(
    elements: list[_Element], alignment: SoftAlignment, source: range, target: range, hints: _Hints
) -> dict[int, range]:
    """Return the target words of each pair by its index, as far as words are left. The surest pair chooses first."""
    all_shares = alignment.shares_of(range(len(alignment.source)))
    gains = {}
    for index, element in enumerate(elements):
        if element.words and element.words == source and not _rewards(element, hints, len(all_shares)).any():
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
            element = elements[index]
            rewards = _rewards(element, hints, len(is_free))
            spans[index] = _best_span(gains[index], rewards, is_free)
            # If the words are lost in the translation, a link is of more use on another word than on a comma.
            has_words = alignment.source.count_punctuation(element.words) < len(element.words)
            if has_words and not is_word[spans[index]].any() and (is_free & is_word).any():
                spans[index] = _best_span(gains[index], rewards, is_free & is_word)
            is_free[spans[index].start : spans[index].stop] = False
            _claim_hints(element, spans[index], hints)
    return spans


def _can_be(hint: Mark, mark: Mark) -> bool:
    """Return whether a bracket or quote of the translation can stand for a mark."""
    if hint.code.kind != "quote":
        return hint.code.kind == mark.code.kind and (hint.code.text in CLOSERS) == (mark.code.role == "open")
    before, after = hint.space_before or hint.start == 0, hint.space_after
    outside, inside = (before, after) if mark.code.role == "open" else (after, before)
    return mark.code.kind == "quote" and (outside or not inside)


def _rewards(element: _Element, hints: _Hints, words: int) -> NDArray[Any]:
    """Return what a pair gains by beginning in each gap, and by ending there. A pair at its edge counts too."""
    rewards = np.zeros((2, words + 1))
    for inner in [element, *element.children[:1], *element.children[1:][-1:]] if hints else ():
        ends = (
            (inner.first, inner.words.start == element.words.start),
            (inner.last, inner.words.stop == element.words.stop),
        )
        for end, (mark, is_at_edge) in enumerate(ends):
            for gap, marks in hints.items() if mark and is_at_edge else ():
                rewards[end, gap] += _HINT_REWARD * any(mark and _can_be(hint, mark) for hint in marks)
    return rewards


def _claim_hints(element: _Element, span: range, hints: _Hints) -> None:
    """Give a pair the marks that the model has written at its ends. One mark alone gets its usual partner."""
    assert element.last
    found = []
    for mark, gap in ((element.first, span.start), (element.last, span.stop)):
        fitting = [hint for hint in hints.get(gap, []) if _can_be(hint, mark)]
        found.append(fitting[-1 if mark is element.last else 0] if fitting else None)
        if fitting:
            hints[gap] = [hint for hint in hints[gap] if hint is not found[-1]]
    opening, closing = (hint.code.text if hint else None for hint in found)
    marks = element.first, element.last
    written = marks[0].code.text, marks[1].code.text
    pairs = [(first, last) for first, lasts in CLOSERS.items() for last in lasts]
    preferred = [(opening, closing)] + [written] * (written[0] != "'")  # Few languages write that one.
    fitting_pairs = [pair for pair in preferred if pair in pairs] + pairs
    if pair := next((pair for pair in fitting_pairs if opening == pair[0] or closing == pair[1]), None):
        element.first, element.last = (
            (hint or mark)._replace(code=replace(mark.code, text=text))
            for hint, mark, text in zip(found, marks, pair, strict=True)
        )


def _gloss_gains(gloss: str, target: Words) -> NDArray[Any]:
    """Return a reward for each target word that is spelt like a word of the gloss, and a cost for each other one."""
    gloss_words = regex.findall(r"\w+|\S", gloss.lower())
    gains = []
    for index, word in enumerate(map(str.lower, target)):
        is_alike = any(spelt_alike(word, other) for other in gloss_words)
        gains.append(0.0 if is_alike and target.is_punctuation(index) else _GLOSS_REWARD if is_alike else -_GLOSS_COST)
    return np.array(gains)


def _best_span(gains: NDArray[Any], rewards: NDArray[Any], is_free: NDArray[np.bool_]) -> range:
    """Return the run of free words, at least one, with the highest sum of its gains and the rewards of its ends."""
    best = range(0)
    best_total = total = -np.inf
    start = 0
    words = zip(gains.tolist(), rewards[0].tolist(), rewards[1, 1:].tolist(), is_free.tolist(), strict=False)
    for index, (gain, start_reward, end_reward, free) in enumerate(words):
        if total <= start_reward:
            start, total = index, start_reward
        total = total + gain if free else -np.inf
        if total + end_reward > best_total:
            best, best_total = range(start, index + 1), total + end_reward
    return best
