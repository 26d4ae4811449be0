"""Gets an alignment from a model that has none: it is shown numbered tags where its sentence has hidden pairs.

The tags of its answer are only evidence. They are taken out, and the real codes are put in as for any other model.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from nmt.base.text import normalize_spaces
from nmt.segments.plain_text import PlainText
from nmt.segments.spans import Code, apply_edits
from nmt.translation.word_alignment import TokenLinks

_TAG = re.compile(r"< ?(/?) ?g ?(\d{1,9}) ?/?>", re.IGNORECASE)
_LEAST_SIMILARITY = 0.8  # between an answer and what mending has made of it


class _Run(NamedTuple):
    """The text between two tags, and the numbers of the pairs around it."""

    text: str
    pairs: frozenset[str]

    @property
    def size(self) -> int:
        return len(self.text.replace(" ", "").encode())


class Markup:
    """What is known about the pairs of some sentences. A sentence is named by its plain text."""

    def __init__(self, sentences: Iterable[PlainText] = ()) -> None:
        self._shown = {plain.text: shown for plain in sentences if (shown := _with_tags(plain)) != plain.text}
        self._answers: dict[str, list[_Run]] = {}
        self.contents: dict[str, str] = {}  # the translation of what is inside each pair

    def shown(self, source: str) -> str:
        return self._shown.get(source, source)

    def without_tags(self, source: str, answer: str) -> str:
        return normalize_spaces(_TAG.sub("", answer)) if source in self._shown else answer

    def learn(self, source: str, answer: str) -> None:
        """Note where an answer has its tags, if it has all of them."""
        if source in self._shown and sorted(_TAG.findall(answer)) == sorted(_TAG.findall(self._shown[source])):
            sides = _runs(self._shown[source]), _runs(answer)
            self._answers[source] = sides[1]
            for _, pair in _TAG.findall(answer):
                content, translation = (_text_of(run for run in runs if pair in run.pairs) for runs in sides)
                self.contents |= {content: translation} if translation else {}

    def links(self, source: str, translation: str) -> TokenLinks | None:
        """Link the runs that are inside the same pairs."""
        target = self._answers.get(source)
        if not target or Indel.normalized_similarity(_text_of(target), translation) < _LEAST_SIMILARITY:
            return None
        runs = _runs(self._shown[source])
        weights = np.array([[run.size * (run.pairs == own.pairs) for run in runs] for own in target])
        shares = weights / weights.sum(1, keepdims=True).clip(1)
        return TokenLinks([run.size for run in runs], [run.size for run in target], shares)


def _with_tags(plain: PlainText) -> str:
    """A pair that is empty, or around the whole sentence, needs no evidence."""
    if _TAG.search(plain.text):
        return plain.text
    hidden = [mark for mark in plain.marks if mark.is_hidden]
    ends = {mark.code.opener: mark.start for mark in hidden if mark.code.opener}
    numbers: dict[Code | None, int] = {}
    edits = []
    for mark in hidden:
        if mark.code in ends and 0 < ends[mark.code] - mark.start < len(plain.text):
            numbers[mark.code] = len(numbers) + 1
            edits.append((mark.start, mark.start, f"<g{numbers[mark.code]}>"))
        elif mark.code.opener in numbers:
            edits.append((mark.start, mark.start, f"</g{numbers[mark.code.opener]}>"))
    return apply_edits(plain.text, edits)


def _runs(text: str) -> list[_Run]:
    first, *rest = _TAG.split(text)
    runs = [_Run(first, frozenset())]
    for closes, pair, following in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        runs.append(_Run(following, runs[-1].pairs - {pair} if closes else runs[-1].pairs | {pair}))
    return [run for run in runs if run.text]


def _text_of(runs: Iterable[_Run]) -> str:
    return normalize_spaces("".join(run.text for run in runs))
