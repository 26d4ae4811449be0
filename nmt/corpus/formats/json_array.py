"""Reads the items of a file that is one JSON array, without holding the whole file in memory."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from nmt.base.errors import UserError
from nmt.corpus import limits
from nmt.corpus.encoding import decode_stream
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream

JSON_ARRAY_START = re.compile(r'\s*\[\s*\{\s*"')
_BEFORE_ITEM = re.compile(r"[\s,]*")
_OPENING = re.compile(r"[\s\ufeff]*\[")


def array_items(stream: Stream, reading: ReadSettings) -> Iterator[tuple[int, Any]]:
    """Yield each item with the number of the line on which it begins."""
    parser = json.JSONDecoder(strict=False)
    text = ""
    line = 1  # This is the line on which `text[position]` is.
    position = 0
    has_begun = False
    for block in chain(decode_stream(stream, reading), [""]):
        text = text[position:] + block
        position = 0
        if not has_begun and (opening := _OPENING.match(text)):
            has_begun = True
            position = opening.end()
            line += opening[0].count("\n")
        while has_begun:
            separator = _BEFORE_ITEM.match(text, position)
            assert separator is not None
            line += separator[0].count("\n")
            position = separator.end()
            if text.startswith("]", position):
                _require_end(stream, text[position + 1 :], line)
                return
            try:
                item, end = parser.raw_decode(text, position)
            except (ValueError, RecursionError) as error:
                # The rest of the item may be in the next block.
                if block and len(text) - position <= limits.LINE_CHARACTERS:
                    break
                raise _syntax_error(stream.name, line + text.count("\n", position, getattr(error, "pos", 0))) from error
            yield line, item
            line += text.count("\n", position, end)
            position = end


def _require_end(stream: Stream, rest: str, line: int) -> None:
    if rest.strip(" \t\r\n\x1a"):
        raise UserError(f"{stream.name} goes on after its array ends in line {line}; make it one array, or JSON Lines")


def _syntax_error(name: str, line: int) -> UserError:
    return UserError(f"{name} line {line} is not valid JSON, or the file is cut short; correct it or write it again")
