"""Handles the marks that give a menu item its key: `_Open` in GTK, `&Open` in Qt, and `~Open` in LibreOffice."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import regex

from nmt.translation.terms import Span, overlaps, verbatim_spans

_MARKED_WORD = regex.compile(
    r"(?P<before>(?<![\p{L}\d])[\p{L}\d]*+)(?P<mark>(?<![_&~])[_&~])(?P<after>\p{L}++)(?P<end>;?)"
)
# Where a script has no keys of its own, the key follows the label in brackets.
_KEY_IN_BRACKETS = regex.compile(r" ?\([_&~][A-Za-z0-9]\)")
_KEY_LETTER = regex.compile(r"[\p{Latin}\p{Greek}\p{Cyrillic}\p{Arabic}\p{Hebrew}]")
_LABEL_END = regex.compile(r"[.…:： ]*$")
_LONGEST_LABEL = 15  # This is counted in words.


class Accelerator(NamedTuple):
    """A mark and its key. The text from `start` up to `end` in the line is no part of the label."""

    start: int
    end: int
    mark: str
    key: str


def find_accelerator(line: str, kept: Sequence[Span], is_one_word: Callable[[str, str], bool]) -> Accelerator | None:
    """Return the accelerator of a line, if it has exactly one outside its placeholders and the `kept` spans.

    `is_one_word` gets the letters before and after a mark, and tells `wi_dth` from an identifier such as `user_name`.
    """
    if line.count(" ") >= _LONGEST_LABEL or not ("_" in line or "&" in line or "~" in line):
        return None
    if match := _KEY_IN_BRACKETS.search(line):
        return Accelerator(*match.span(), match[0][-3], match[0][-2])
    kept = [*kept, *verbatim_spans(line)]
    matches = [
        match
        for match in _MARKED_WORD.finditer(line)
        if not (overlaps(match.span("mark"), kept) or (match["mark"] == "&" and match["end"]))
    ]
    if len(matches) != 1:
        return None
    [match] = matches
    before, mark, after = match.group("before", "mark", "after")
    if line.startswith(mark, match.end("after")) or (mark == "&" and before.isupper() and after[0].isupper()):
        return None
    if not before or ((before + after).istitle() and before.isalpha()) or is_one_word(before, after):
        return Accelerator(*match.span("mark"), mark, after[0])
    return None


def place_accelerator(accelerator: Accelerator, translation: str, kept: Sequence[Span]) -> tuple[int, str]:
    """Return an offset in the translation, outside the `kept` spans, and the text to put there.

    The key stays the same if a word begins with it. Otherwise it is the first letter.
    """
    offsets = [match.start() for match in _KEY_LETTER.finditer(translation) if not overlaps(match.span(), kept)]
    if not offsets:
        label_end = _LABEL_END.search(translation)
        assert label_end is not None
        return label_end.start(), f"({accelerator.mark}{accelerator.key.upper()})"

    def preference(offset: int) -> tuple[bool, ...]:
        letter = translation[offset]
        begins_word = not translation[offset - 1 : offset].isalpha()
        return begins_word, letter.lower() == accelerator.key.lower(), letter.isascii()

    return max(offsets, key=preference), accelerator.mark
