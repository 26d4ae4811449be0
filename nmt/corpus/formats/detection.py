"""Detects the format of a file by its content. A table looks like any other text, so there the name counts too."""

import json
import re

from nmt.corpus.encoding import decode_head
from nmt.corpus.formats.delimited import find_separator
from nmt.corpus.formats.records import JSON_ARRAY_START
from nmt.corpus.formats.registry import FORMATS
from nmt.corpus.languages import language_in_name
from nmt.corpus.settings import InputFormat
from nmt.corpus.streams import Stream

# This skips the XML declaration, comments and a document type, and captures the name of the first element.
_XML_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^[>]*+(?:\[.*?\]\s*)?>)*+<(?:[\w-]+:)?(\w+)[\s>]", re.DOTALL
)
_OBJECT_START = re.compile(r"\s*(?:\{|/[/*])")


def detect_format(stream: Stream) -> InputFormat:
    """Return the format of a stream, from its first block and its name.

    Every zip file is called "xlsx" here, because a workbook differs from an archive only inside. A file that is not
    recognised is "text".
    """
    for name, file_format in FORMATS.items():
        if stream.head.startswith(file_format.magic):
            return name
    text = decode_head(stream.head)
    root = _XML_ROOT.match(text)
    for name, file_format in FORMATS.items():
        if root and root[1].lower() in file_format.xml_roots:
            return name
        if file_format.start and file_format.start.match(text):
            return name
    suffix = stream.suffix
    if suffix in ("tsv", "tab", "csv") and find_separator(_first_lines(text), expect_table=suffix == "csv"):
        return "table"
    for name, file_format in FORMATS.items():
        if suffix in file_format.suffixes:
            return name
    # A catalogue is one object, even if it has only one line. A text in Arabic may have the extension `arb` too.
    is_one_object = _OBJECT_START.match(text) and not (_looks_like_json_lines(text) and _first_lines(text)[1:])
    if suffix in ("json", "arb") and is_one_object:
        return "json"
    if (_looks_like_json_lines(text) or JSON_ARRAY_START.match(text)) and not language_in_name(stream.name):
        return "jsonl"
    return "text"


def holds_both_sides(stream: Stream, input_format: InputFormat | None = None) -> bool:
    """Return whether a file is a corpus by itself. `input_format` is the format that the user gave, if any."""
    if input_format:
        return FORMATS[input_format].has_both_sides
    detected = detect_format(stream)
    if detected != "text":
        return FORMATS[detected].has_both_sides
    if language_in_name(stream.name):
        return False
    lines = _first_lines(decode_head(stream.head))
    lines_with_tab = sum("\t" in line.strip() for line in lines)
    return lines_with_tab > 0.9 * len(lines)


def _first_lines(text: str) -> list[str]:
    """Return those of the first thousand lines that are not blank."""
    return [line for line in re.split(r"\r\n?|\n", text)[:1000] if line.strip()]


def _looks_like_json_lines(text: str) -> bool:
    if not text.lstrip().startswith("{"):
        return False
    lines = _first_lines(text)[:2]
    try:
        return all(line.lstrip().startswith("{") for line in lines) and bool(json.loads(lines[0]))
    except (ValueError, IndexError, RecursionError):
        return False
