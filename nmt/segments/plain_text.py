"""Turns a segment into the plain text that a model reads, and notes where each code stands in it."""

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from nmt.segments.accelerators import with_accelerator
from nmt.segments.parser import parse
from nmt.segments.patterns import PUNCTUATION
from nmt.segments.spans import CODE, Code, Segment, Span, written

_CLOSING_PUNCTUATION = frozenset(".,;:!?)]")
_MARKUP = ("tag", "link", "emphasis", "key")
_MAY_HAVE_MARKUP = re.compile(r"[<*_~&]|\]\(")


class Mark(NamedTuple):
    """A code that the plain text has from `start` up to `end`. These are equal if the model does not see it."""

    code: Code
    start: int
    end: int
    space_before: bool = False
    space_after: bool = False
    is_separator: bool = False  # Only markup kept two words apart here, so the plain text was given a space.

    @property
    def span(self) -> Span:
        return self.start, self.end

    @property
    def is_hidden(self) -> bool:
        return self.start == self.end


class PlainText(NamedTuple):
    """A text with single spaces, and none at its ends."""

    text: str
    marks: list[Mark]
    origins: Sequence[int]  # For each character, this is its offset in the `flat` segment.

    @property
    def atoms(self) -> list[Mark]:
        return [mark for mark in self.marks if mark.code.role == "word"]


def plain_text(segment: Segment, reading_of: Callable[[Code], str]) -> PlainText:
    """Write each code as its reading. One that has none is hidden."""
    if len(segment) == 1 and isinstance(text := segment[0], str) and "  " not in text and text == text.strip(" "):
        return PlainText(text, [], range(len(text)))
    # Each item is a character or a code, with its reading.
    items = [
        item
        for part in segment
        for item in (zip(part, part, strict=True) if isinstance(part, str) else [(part, reading_of(part))])
    ]
    characters: list[str] = []
    origins: list[int] = []
    marks: list[Mark] = []

    def reading_at(index: int) -> str:
        return items[index][1] if 0 <= index < len(items) else ""

    def add(reading: str, index: int) -> None:
        if reading != " " or characters[-1:] not in ([], [" "]):
            characters.extend(reading)
            origins.extend([index] * len(reading))

    for is_seen, group in groupby(range(len(items)), lambda index: bool(items[index][1])):
        indices = list(group)
        is_separator = False
        if not is_seen:
            following = reading_at(indices[-1] + 1)[:1]
            if characters[-1:] == [" "] and following in _CLOSING_PUNCTUATION:
                del characters[-1], origins[-1]
            run = [item for item, _ in items[indices[0] : indices[-1] + 1] if isinstance(item, Code)]
            is_separator = characters[-1:] not in ([], [" "]) and _separates(run, "".join(characters[-3:]), following)
        for index in indices:
            item, reading = items[index]
            if isinstance(item, str):
                add(item, index)
                continue
            # An atom must not become a part of its neighbour, least of all as the number that stands in for it.
            is_stand_in = reading.isdecimal() and reading != item.text
            add(" " * (is_stand_in and "".join(characters[-1:]).isalnum()), index)
            spaces = reading_at(index - 1) == " ", reading_at(index + 1) == " "
            marks.append(Mark(item, len(characters), len(characters) + len(reading), *spaces, is_separator))
            add(reading, index)
            following = reading_at(index + 1)[:1]
            runs_on = item.role == "word" and reading[-1:].isalnum() and following.isascii() and following.isalpha()
            add(" " * (runs_on or (is_stand_in and following.isalnum())), index)
        add(" " * is_separator, indices[0])
    text = "".join(characters).rstrip(" ")
    return PlainText(text, _in_order(marks, len(text)), origins[: len(text)])


def as_written(code: Code) -> str:
    """Return the reading in which a memory or a corpus has a code: atoms, brackets and quotes stay, and markup goes."""
    return code.text or CODE if code.role == "word" or code.kind in (*PUNCTUATION, "angle") else ""


def without_markup(line: str, is_one_word: Callable[[str, str], bool]) -> str:
    """Return a line without its tags, its Markdown and its accelerator. `is_one_word` is that of `with_accelerator`."""
    if not _MAY_HAVE_MARKUP.search(line):
        return line
    segment = with_accelerator(parse([line]), is_one_word)
    return plain_text(segment, lambda code: "" if code.kind in _MARKUP else written([code])).text


def pair_without_markup(pair: tuple[str, str]) -> tuple[str, str]:
    """Return a source and its translation `without_markup`. An identifier such as `user_name` is on both sides."""

    def plain(text: str, other_side: str) -> str:
        return without_markup(text, lambda before, after: f"{before}_{after}" not in other_side)

    return plain(*pair), plain(*pair[::-1])


def _separates(run: list[Code], before: str, after: str) -> bool:
    """Return whether codes stand between two words, as in `one<br>two`, and not inside one, as in `<b>F</b>ile`."""
    run = [code for code in run if code.role != "key"]
    if not (run and after.strip()):
        return False
    if any(code.role in ("break", "stop") for code in run):
        return True
    if not after.isalnum() or run[0].name == "wbr":
        return False
    if after.isdecimal() and len(before) == 3 and before.isalpha() and before[1:].islower():
        return True  # This is the number of a footnote.
    has_void = any(code.role == "void" for code in run)
    changes_element = len(run) > 1 and after.isupper()
    return (has_void and (before[-1].isalnum() or before[-1] in _CLOSING_PUNCTUATION)) or changes_element


def _in_order(marks: list[Mark], length: int) -> list[Mark]:
    """Correct the offsets that a deleted space has left beyond a later mark, or beyond the end of the text."""
    for index in reversed(range(len(marks))):
        if marks[index].start > length:
            marks[index] = marks[index]._replace(start=length, end=length)
        length = marks[index].start
    return marks
