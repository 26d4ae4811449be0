"""Cuts HTML into tokens that together are exactly its text, so that what is not translated keeps every character.

It follows the tokeniser of the HTML standard. Python's own parser takes quadratic time on tags that are never closed.
"""

import html
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from nmt.segments.spans import Span

Kind = Literal["text", "space", "start", "end", "empty", "other"]

_ATTRIBUTE = r"""([^\s/>][^\s/>=]*+)(?:\s*+=\s*+("[^"]*+"|'[^']*+'|[^\s>]*+))?"""
_ATTRIBUTES = re.compile(_ATTRIBUTE, re.ASCII)
# These are a tag, a comment, a block of PHP, and whatever else a browser takes for a comment.
_MARKUP = re.compile(
    rf"<(?P<slash>/?)(?P<name>[A-Za-z][^\s/>]*+)(?>[\s/]*+{_ATTRIBUTE})*+(?P<end>[\s/]*+>?)"
    r"|<!--(?:-?>|.*?(?:--!?>|\Z))|<\?(?:php|=).*?(?:\?>|\Z)|<\?(?:(?!<\?).)*?\?>|<[!?/][^>]*+>?",
    re.ASCII | re.DOTALL,
)
# These elements hold no tags.
_END_OF_RAW_TEXT = {name: re.compile(rf"(?i)</{name}[\s/>]|\Z") for name in ("script", "style", "textarea", "title")}
_NO_BREAK_SPACES = re.compile(r"((?:&nbsp;|&#160;|&#[xX][aA]0;|\u00a0)+)")
_TAG_NAME = re.compile(r"<[^\s/>]+")


class Token(NamedTuple):
    """A tag, a text, or something else such as a comment. An "empty" tag closes itself.

    No-break spaces are tokens of their own, because a model would make plain spaces of them.
    """

    kind: Kind
    raw: str
    line: int
    name: str
    attributes: dict[str, str]


def tokenize_html(text: str) -> list[Token]:
    """Return the tokens of a page or of a part of one."""
    tokens = []
    line = 1
    for kind, raw, name in _cut(text):
        values = reversed(list(attribute_values(raw))) if kind in ("start", "empty") else ()
        attributes = {key: unescape(_unquoted(raw[start:end])) for key, (start, end) in values}
        for index, piece in enumerate(_NO_BREAK_SPACES.split(raw) if kind == "text" else [raw]):
            if piece:
                tokens.append(Token("space" if index % 2 else kind, piece, line, name, attributes))
        line += raw.count("\n")
    return tokens


def attribute_values(tag: str) -> Iterator[tuple[str, Span]]:
    """Yield the name of each attribute, and where its value is with its quotes. Without a value, that span is empty."""
    name = _TAG_NAME.match(tag)
    for match in _ATTRIBUTES.finditer(tag, name.end() if name else 0):
        yield match[1].lower(), (match.end(), match.end()) if match[2] is None else match.span(2)


def unescape(text: str) -> str:
    """Resolve references to characters. Python refuses to read a number of thousands of digits."""
    return html.unescape(re.sub(r"&#\d{100,};?", "\ufffd", text))


def _cut(text: str) -> Iterator[tuple[Kind, str, str]]:
    position = search_start = 0
    while match := _MARKUP.search(text, search_start):
        name = (match["name"] or "").lower()
        if name and not match["end"].endswith(">"):
            break  # What only begins like a tag, as in "if a<b", is text.
        kind: Kind = "other" if not name else "end" if match["slash"] else "start"
        if kind == "start" and match["end"].endswith("/>"):
            kind = "empty"
        yield from (("text", text[position : match.start()], ""), (kind, match[0], name))
        position = search_start = match.end()
        if kind == "start" and name in _END_OF_RAW_TEXT and (end := _END_OF_RAW_TEXT[name].search(text, position)):
            search_start = end.start()
    yield "text", text[position:], ""


def _unquoted(value: str) -> str:
    return value[1:-1] if value[:1] in "\"'" and value.endswith(value[:1]) else value
