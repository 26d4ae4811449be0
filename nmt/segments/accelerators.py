"""Handles the marks that give a menu item its key: `_Open` in GTK, `&Open` in Qt, and `~Open` in LibreOffice."""

from collections.abc import Callable

import regex

from nmt.segments.spans import Code, Segment, codes_of, flat, spliced

_MARKED_WORD = regex.compile(
    r"(?P<before>(?<![\p{L}\d])[\p{L}\d]*+)(?P<mark>(?<![_&~])[_&~])(?P<after>\p{L}++)(?P<end>;?)"
)
# Where a script has no keys of its own, the key follows the label in brackets.
_KEY_IN_BRACKETS = regex.compile(r" ?\([_&~][A-Za-z0-9]\)")
_KEY_LETTER = regex.compile(r"[\p{Latin}\p{Greek}\p{Cyrillic}\p{Arabic}\p{Hebrew}]")
_LABEL_END = ".…:： "
_LONGEST_LABEL = 15  # This is counted in words.


def with_accelerator(segment: Segment, is_one_word: Callable[[str, str], bool]) -> Segment:
    """Return a parsed label with a "key" code for its mark, if it has exactly one. The code's name is the key.

    `is_one_word` gets the letters before and after a mark, and tells `wi_dth` from an identifier such as `user_name`.
    """
    line = flat(segment)
    if line.count(" ") >= _LONGEST_LABEL or not ("_" in line or "&" in line or "~" in line):
        return segment
    if match := _KEY_IN_BRACKETS.search(line):
        return spliced(segment, [(*match.span(), [Code("key", text=match[0], kind="key", name=match[0][-2])])])
    matches = [match for match in _MARKED_WORD.finditer(line) if not (match["mark"] == "&" and match["end"])]
    if len(matches) != 1:
        return segment
    [match] = matches
    before, mark, after = match.group("before", "mark", "after")
    if line.startswith(mark, match.end("after")) or (mark == "&" and before.isupper() and after[0].isupper()):
        return segment
    if not before or ((before + after).istitle() and before.isalpha()) or is_one_word(before, after):
        return spliced(segment, [(*match.span("mark"), [Code("key", text=mark, kind="key", name=after[0])])])
    return segment


def accelerator_of(segment: Segment) -> Code | None:
    return next((code for code in codes_of(segment) if code.role == "key"), None)


def mark_of(accelerator: Code) -> str:
    return accelerator.text.lstrip(" (")[0]


def place_accelerator(accelerator: Code, translation: Segment) -> Segment:
    """Mark a letter of the text. The key stays the same if a word begins with it, and else it is the first letter."""
    text = flat(translation)
    offsets = [match.start() for match in _KEY_LETTER.finditer(text)]

    def preference(offset: int) -> tuple[bool, ...]:
        letter = text[offset]
        begins_word = not text[offset - 1 : offset].isalpha()
        return begins_word, letter.lower() == accelerator.name.lower(), letter.isascii()

    offset = max(offsets, key=preference, default=len(text.rstrip(_LABEL_END)))
    mark = mark_of(accelerator)
    return spliced(translation, [(offset, offset, [mark if offsets else f"({mark}{accelerator.name.upper()})"])])
