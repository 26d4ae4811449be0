"""Reads Java's `.properties`, whose values with arguments are patterns of `MessageFormat`."""

import re
from collections.abc import Iterator
from functools import partial

import javaproperties

from nmt.corpus.formats.software.entries import Catalogue, Entry, Markup, Parts, joined, line_at, syntax_error

# The library's `parse` gives no positions, and its time is quadratic in the lines of one value.
_BLANKS = r"(?:[ \t\f]|\\\n)*+"
_LINE = re.compile(
    rf"{_BLANKS}(?:[#!][^\n]*+|(?P<key>(?:[^\\=: \t\f\n]|\\\n[ \t\f]*+|\\.)*+)(?P<gap>{_BLANKS}[=:]?{_BLANKS})"
    r"(?P<value>(?:[^\\\n]++|\\.)*+)\\?)(?:\n|\Z)",
    re.DOTALL,
)
_CONTINUATION = re.compile(r"(\\[^\n])|\\\n[ \t\f]*+")
_NEEDS_ESCAPE = re.compile("^[ =:]| $|[\\\\\0-\x1f\x7f\ud800-\udfff]")
_ARGUMENT = re.compile(r"(?<![{$])\{(?:\d{1,3}[,}]|\w{1,99}, ?(?:plural|select))")
_QUOTED = r"'[{}][^']{0,200}+'(?!')"
_CHOICE_START = r"\{\d{1,3}, ?choice, ?-?[\d.]{1,20}[#<≤]"
_MESSAGE_SYNTAX = re.compile(rf"(''|{_QUOTED}|{_CHOICE_START}|\| ?-?[\d.]{{1,20}}[#<≤]|[{{}}])")
_LOOKALIKES = dict(zip("'|#<≤", "’¦＃＜⩽", strict=True))


def read(name: str, text: str) -> Catalogue:
    values = []
    for line in _LINE.finditer(text):
        if line["key"] or line["value"]:
            try:
                key, value = (
                    javaproperties.unescape(_CONTINUATION.sub(r"\1", line[part])) for part in ("key", "value")
                )
            except javaproperties.InvalidUEscapeError as error:
                remedy = r"write four hexadecimal digits after \u, or double the backslash"
                raise syntax_error(name, line_at(text, line.start()), "in Java", error.escape, remedy) from error
            values.append((key, value, line))
    # Some programs format every value, and others only those with arguments.
    plain = [value for _, value, _ in values if "'" in value and not _ARGUMENT.search(value)]
    formats_all = bool(plain) and not any(map(_has_lone_apostrophe, plain))
    # Only ASCII is read alike by every loader of Java, so an ASCII file stays one.
    escape = partial(_escape, text.isascii())
    entries = []
    for key, value, line in values:
        has_arguments = bool(_ARGUMENT.search(value))
        is_pattern = (has_arguments or formats_all or "''" in value) and not _has_lone_apostrophe(value)
        parts = list(_parts(value, is_pattern)) if is_pattern or has_arguments else [value]
        apostrophe = "''" if is_pattern else "’" if has_arguments else "'"
        write = partial(_write, escape, "" if line["gap"] else "=", apostrophe)
        entries.append(Entry(key, parts, *line.span("value"), write))
    return Catalogue(entries)


def _has_lone_apostrophe(value: str) -> bool:
    return "'" in re.sub(f"''|{_QUOTED}", "", value)


def _parts(value: str, is_pattern: bool) -> Iterator[str | Markup]:
    """Make markup of quoted braces, and of the syntax of `{0,choice,0#no files|1<{0} files}`."""
    braces: list[bool] = []  # For each open brace, this says whether it began a choice.
    for index, piece in enumerate(_MESSAGE_SYNTAX.split(value)):
        is_choice = False
        if index % 2 and piece[0] == "{":
            braces.append(is_choice := piece != "{")
        elif index % 2 and braces and piece[0] in "|}":
            is_choice = braces.pop() if piece == "}" else braces[-1]
        if is_choice:
            yield Markup("stop", piece, piece)
        elif index % 2 and piece[0] == "'":
            yield Markup("word", piece, piece) if piece != "''" else "'" if is_pattern else piece
        else:
            yield piece


def _write(escape: partial[str], separator: str, apostrophe: str, parts: Parts) -> str:
    pieces = []
    depth = 0
    for part in parts:
        if isinstance(part, Markup):
            depth += {"{": 1, "}": -1}.get(part.written[0], 0)
        elif depth:
            # A branch may be parsed once or twice, so no quoting is right for all.
            part = re.sub(r"\{[^{}]*+\}|['|#<≤]", lambda match: _LOOKALIKES.get(match[0], match[0]), part)
        else:
            part = re.sub("''?", apostrophe, part) if apostrophe == "’" else part.replace("'", apostrophe)
        pieces.append(part)
    return separator + escape(joined(pieces))


def _escape(only_ascii: bool, text: str) -> str:
    text = _NEEDS_ESCAPE.sub(lambda match: javaproperties.escape(match[0]), text)
    return re.sub(r"[^\0-\x7f]+", lambda match: javaproperties.escape(match[0]), text) if only_ascii else text
