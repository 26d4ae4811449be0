"""Parses gettext's PO files one entry at a time, as `msgfmt` reads them.

The libraries for PO hold a whole file in memory, misread octal escapes, and lay out every entry anew when they write.
"""

import gettext
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.corpus import limits

CHARSET = r"(?i)Content-Type: .{0,40}?charset=([\w-]+)"
_STRING = re.compile(r'"((?:[^"\\]++|\\.)*+)"')
# A keyword is followed by any number of strings, on its own line and on the next ones. A comment may end a line.
_ITEM = re.compile(rf"\s*+(?:(msgctxt|msgid_plural|msgid|msgstr(?:\s*\[\s*\d+\s*\])?)(?!\w)|{_STRING.pattern}|#.*)")
_ESCAPE = re.compile(r"((?:\\[0-7]{1,3}|\\x[0-9A-Fa-f]+)+)|\\(.)")
_ESCAPED = {"n": "\n", "r": "\r", "f": "\f", "v": "\v", "t": "\t", "a": "\a", "b": "\b", '"': '"', "\\": "\\"}
_ESCAPES = str.maketrans({character: f"\\{letter}" for letter, character in _ESCAPED.items()})


@dataclass
class PoEntry:
    """One message. The entry with no source and no context is the header. Lines are counted from 1."""

    strings: dict[str, str] = field(default_factory=dict)  # This maps each keyword to its text.
    first_line: int = 0  # This is the line of the first keyword.
    target_line: int = 0  # This is the line of the first msgstr.
    last_line: int = 0
    flags_line: int | None = None
    is_fuzzy: bool = False

    @property
    def context(self) -> str:
        return self.strings.get("msgctxt", "")

    @property
    def sources(self) -> list[str]:
        """The singular, and then the plural if there is one."""
        return [text for keyword, text in self.strings.items() if keyword.startswith("msgid")] or [""]

    @property
    def targets(self) -> list[str]:
        """The translation for each plural form."""
        return [text for keyword, text in self.strings.items() if keyword.startswith("msgstr")]


class PluralRule(NamedTuple):
    """How many plural forms a language has, and which of them a number takes."""

    forms: int
    form_of: Callable[[int], int]


def parse_po(name: str, lines: Iterable[str], encoding: str) -> Iterator[PoEntry]:
    """Yield the entries that are not obsolete. Escaped bytes are read in `encoding`."""
    entry = PoEntry()
    parts: dict[str, list[str]] = {}
    keyword = ""
    size = 0
    # A comment is added after the last line, so that the last entry ends as the others do.
    for number, line in enumerate(chain(map(str.strip, lines), ["#"]), 1):
        if line.startswith(("#", "msgctxt", "msgid")) and keyword.startswith("msgstr"):
            try:
                entry.strings = {keyword: _unescape(strings, encoding) for keyword, strings in parts.items()}
            except UnicodeError as error:
                raise UserError(
                    f"{name} line {entry.first_line} has escaped bytes that are not {encoding}; correct its charset"
                ) from error
            yield entry
            entry = PoEntry()
            parts = {}
            keyword = ""
            size = 0
        if line.startswith("#,"):
            entry.flags_line = number
            entry.is_fuzzy = entry.is_fuzzy or "fuzzy" in line
        elif line.startswith("#~") and not parts:
            entry = PoEntry()  # The flags belonged to this obsolete entry.
        elif line and not line.startswith("#"):
            for new_keyword, string in _items(name, number, line):
                keyword = new_keyword or keyword
                if not keyword or new_keyword in parts:
                    raise _syntax_error(name, number)
                parts.setdefault(keyword, []).append(string)
            entry.first_line = entry.first_line or number
            entry.last_line = number
            if keyword.startswith("msgstr"):
                entry.target_line = entry.target_line or number
            size += len(line)
            if size > limits.LINE_CHARACTERS:
                raise limits.too_long_error(name, entry.first_line, "message")
    if parts:
        raise UserError(f"{name} line {entry.first_line} has a msgid with no msgstr; the file may be cut short")


def context_key(context: str, form: int | None) -> str:
    """Return what tells a translation from others of its source: the entry's context, and the plural form."""
    return context if form is None else f"{context}[{form}]"


def quote(text: str) -> str:
    """Return a text as one string of a PO file."""
    return f'"{text.translate(_ESCAPES)}"'


def header_language(header: str, name: str) -> str | None:
    """Return the language code in a field of the header."""
    match = re.search(rf"^{name}: *(\w[\w-]*)(@latin|@cyrillic)?", header, re.MULTILINE)
    return match[1] + {"@latin": "_Latn", "@cyrillic": "_Cyrl", None: ""}[match[2]] if match else None


def plural_rule(header: str) -> PluralRule | None:
    """Return the rule of the header's Plural-Forms, if it has a valid one."""
    count = re.search(r"\bnplurals *= *([1-9])\b", header)
    expression = re.search(r"\bplural *=([^;\n]+)", header)
    if not (count and expression):
        return None
    try:
        form_of = gettext.c2py(expression[1])
        is_valid = all(0 <= form_of(number) < int(count[1]) for number in range(200))
    except (ValueError, ZeroDivisionError):
        return None
    return PluralRule(int(count[1]), form_of) if is_valid else None


def _items(name: str, number: int, line: str) -> Iterator[tuple[str, str]]:
    """Yield a keyword with an empty string, or no keyword with a string, for each item of a line."""
    position = 0
    while position < len(line):
        match = _ITEM.match(line, position)
        if not match:
            raise _syntax_error(name, number)
        yield re.sub(r"\s", "", match[1] or ""), match[2] or ""
        position = match.end()


def _syntax_error(name: str, line: int) -> UserError:
    return UserError(f'{name} line {line} is not valid PO; it should be like msgstr "text", with \\" for a quote')


def _unescape(strings: list[str], encoding: str) -> str:
    """Join strings and resolve their escapes. The escaped bytes of one character may be in two strings."""
    if not any("\\" in string for string in strings):
        return "".join(strings)

    def resolve(match: re.Match[str]) -> str:
        if match[2]:
            return _ESCAPED.get(match[2], match[2])
        codes = match[1].split("\\")[1:]
        values = [(int(code[1:], 16) if code[0] == "x" else int(code, 8)) % 256 for code in codes]
        return bytes(values).decode("ascii", "surrogateescape")

    def decode(match: re.Match[str]) -> str:
        return match[0].encode("ascii", "surrogateescape").decode(encoding)

    return re.sub("[\udc80-\udcff]+", decode, "".join(_ESCAPE.sub(resolve, string) for string in strings))
