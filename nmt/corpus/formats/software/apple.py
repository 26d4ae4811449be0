"""Reads Apple's `.strings`, which are property lists in the old style of OpenStep."""

import re
from functools import partial

import openstep_plist

from nmt.corpus.formats.software.entries import (
    Catalogue,
    Entry,
    Parts,
    joined,
    line_at,
    syntax_error,
    with_percent_doubled,
)

# The library gives no positions, so it only decodes the strings.
_GAP = r"(?:\s++|//[^\n]*+|/\*.*?\*/)*+"
_STRING = r""""(?:[^"\\]++|\\.)*+"|'(?:[^'\\]++|\\.)*+'|[A-Za-z0-9_$/:.-]++"""
_SKIP = re.compile(_GAP, re.DOTALL)
_PAIR = re.compile(rf"(?!/\*)(?P<key>{_STRING}){_GAP}(?:={_GAP}(?P<value>{_STRING}){_GAP})?;", re.DOTALL)
_ESCAPES = {'"': r"\"", "\\": r"\\", "\n": r"\n", "\r": r"\r", "\t": r"\t"}
_NEEDS_ESCAPE = re.compile('["\\\\\0-\x1f\ud800-\udfff]')


def read(name: str, text: str) -> Catalogue:
    entries = []
    position = 0
    while (position := _SKIP.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        pair = _PAIR.match(text, position)
        if not pair:
            remedy = 'write "key" = "text"; with a backslash before each quote in the text'
            raise syntax_error(name, line_at(text, position), "in a .strings file", "no key and value", remedy)
        # A key that stands alone is its own value.
        key, value = (openstep_plist.loads(string) for string in (pair["key"], pair["value"] or pair["key"]))
        span = pair.span("value") if pair["value"] else (pair.end("key"),) * 2
        entries.append(Entry(key, [value], *span, partial(_write, "" if pair["value"] else " = ", value)))
        position = pair.end()
    return Catalogue(entries)


def _write(separator: str, source: str, parts: Parts) -> str:
    text = with_percent_doubled(joined(parts), source)
    return separator + '"' + _NEEDS_ESCAPE.sub(lambda m: _ESCAPES.get(m[0], rf"\U{ord(m[0]):04X}"), text) + '"'
