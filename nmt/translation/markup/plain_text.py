"""Separates a line into the plain text that a model reads, and the marks that were taken out of it."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from nmt.translation.markup.accelerators import Accelerator, find_accelerator
from nmt.translation.markup.tags import BLOCK_ELEMENTS, Role, Tag, find_tags

_CLOSING_PUNCTUATION = frozenset(".,;:!?)]")


class Mark(NamedTuple):
    """A tag or a symbol that stood at `offset` in the plain text."""

    offset: int
    text: str
    role: Role
    name: str
    space_before: bool
    space_after: bool
    # This is true if only markup kept two words apart here, so that the plain text was given a space.
    is_separator: bool = False
    origin: int = 0  # This is its offset in the line.


class PlainText(NamedTuple):
    """A line without its markup."""

    text: str
    marks: list[Mark]
    origins: Sequence[int]  # For each character of `text`, this is its offset in the line.


def take_out(line: str, tags: Sequence[Tag], accelerator: Accelerator | None) -> PlainText:
    """Remove the tags and the accelerator from a line with single spaces. The text that is left has single spaces."""
    if not (tags or accelerator):
        return PlainText(line, [], range(len(line)))
    dropped = range(accelerator.start, accelerator.end) if accelerator else range(0)
    origins: list[int] = []
    characters: list[str] = []
    marks: list[Mark] = []

    def copy_text(start: int, end: int) -> None:
        for offset in range(start, end):
            is_extra_space = line[offset] == " " and characters[-1:] in ([], [" "])
            if not (is_extra_space or offset in dropped):
                characters.append(line[offset])
                origins.append(offset)

    position = 0
    for run in _runs(tags):
        copy_text(position, run[0].start)
        position = run[-1].end
        following = line[position : position + 1]
        if characters[-1:] == [" "] and following in _CLOSING_PUNCTUATION:
            del characters[-1], origins[-1]
        is_separator = characters[-1:] not in ([], [" "]) and _separates(run, "".join(characters[-3:]), following)
        for tag in run:
            spaces = line[tag.start - 1 : tag.start] == " ", line[tag.end : tag.end + 1] == " "
            written = line[tag.start : tag.end]
            marks.append(Mark(len(characters), written, tag.role, tag.name, *spaces, is_separator, tag.start))
        if is_separator:
            characters.append(" ")
            origins.append(run[0].start)
    copy_text(position, len(line))
    text = "".join(characters).rstrip(" ")
    return PlainText(text, _in_order(marks, len(text)), origins[: len(text)])


def without_markup(line: str, is_one_word: Callable[[str, str], bool]) -> str:
    """Return the plain text of a line. `is_one_word` is passed to `find_accelerator`."""
    tags = find_tags(line)
    return take_out(line, tags, find_accelerator(line, [tag[:2] for tag in tags], is_one_word)).text


def _runs(tags: Iterable[Tag]) -> list[list[Tag]]:
    """Group the tags that touch each other."""
    runs: list[list[Tag]] = []
    for tag in tags:
        if runs and runs[-1][-1].end == tag.start:
            runs[-1].append(tag)
        else:
            runs.append([tag])
    return runs


def _separates(run: list[Tag], before: str, after: str) -> bool:
    """Return whether the tags stand between two words, as in `one<br>two`, and not inside one, as in `<b>F</b>ile`."""
    if not after.strip():
        return False
    if any(tag.name == "br" or tag.name in BLOCK_ELEMENTS for tag in run):
        return True
    if not after.isalnum() or run[0].name == "wbr":
        return False
    if after.isdecimal() and len(before) == 3 and before.isalpha() and before[1:].islower():
        return True  # This is the number of a footnote.
    has_void = any(tag.role == "void" for tag in run)
    changes_element = len(run) > 1 and after.isupper()
    return (has_void and (before[-1].isalnum() or before[-1] in _CLOSING_PUNCTUATION)) or changes_element


def _in_order(marks: list[Mark], length: int) -> list[Mark]:
    """Correct the offsets that a deleted space has left beyond a later mark, or beyond the end of the text."""
    for index in reversed(range(len(marks))):
        length = min(length, marks[index].offset)
        marks[index] = marks[index]._replace(offset=length)
    return marks
