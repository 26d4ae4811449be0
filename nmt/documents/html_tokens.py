"""Cuts HTML into tokens that together are exactly its text, so that what is not translated keeps every character."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

from nmt.translation.spans import Span

Kind = Literal["text", "space", "start", "end", "empty", "other"]

_NO_BREAK_SPACES = re.compile(r"((?:&nbsp;|&#160;|&#[xX][aA]0;|\u00a0)+)")
_TAG_NAME = re.compile(r"<[^\s/>]+")
_ATTRIBUTE = re.compile(r"""([^\s/>=]+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s>]*))?""")


class Token(NamedTuple):
    """A tag, a text, or something else such as a comment. An "empty" tag closes itself.

    No-break spaces are tokens of their own, because a model would make plain spaces of them.
    """

    kind: Kind
    raw: str
    line: int
    name: str
    attributes: dict[str, str]


class _Recorder(HTMLParser):
    """Notes where each token begins."""

    def __init__(self) -> None:
        super().__init__()
        self.events: list[tuple[tuple[int, int], Kind, str, dict[str, str]]] = []

    def _note(self, kind: Kind, name: str = "", attributes: list[tuple[str, str | None]] | None = None) -> None:
        values = {key: value or "" for key, value in reversed(attributes or [])}
        self.events.append((self.getpos(), kind, name, values))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._note("start", tag, attrs)

    def handle_startendtag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._note("empty", tag, attrs)

    def handle_endtag(self, tag: str) -> None:
        self._note("end", tag)

    def handle_data(self, data: str) -> None:
        self._note("text")

    def handle_comment(self, data: str) -> None:
        self._note("other")

    def handle_decl(self, decl: str) -> None:
        self._note("other")

    def handle_pi(self, data: str) -> None:
        self._note("other")

    def unknown_decl(self, data: str) -> None:
        self._note("other")

    def parse_pi(self, i: int) -> int:
        """Read a block of PHP up to its own end. The base class stops at the first `>`."""
        end = self.rawdata.find("?>", i)
        if end < 0:
            return super().parse_pi(i)
        self._note("other")
        return end + 2

    def parse_marked_section(self, i: int, report: bool = True) -> int:
        """Read `<![...]>` as a browser does. The base class fails on a section that it does not know."""
        return self.parse_bogus_comment(i)


def tokenize_html(text: str) -> list[Token]:
    """Return the tokens of a page or of a part of one."""
    recorder = _Recorder()
    recorder.feed(text)
    recorder.close()
    line_starts = [0, *accumulate(len(line) + 1 for line in text.split("\n"))]
    events = [((1, 0), "other", "", {}), *recorder.events]
    offsets = [line_starts[line - 1] + column for (line, column), *_ in events]
    tokens = []
    for (start, end), ((line, _), kind, name, attributes) in zip(pairwise([*offsets, len(text)]), events, strict=True):
        pieces = _NO_BREAK_SPACES.split(text[start:end]) if kind == "text" else [text[start:end]]
        for index, piece in enumerate(pieces):
            if piece:
                tokens.append(Token("space" if index % 2 else kind, piece, line, name, attributes))
    return tokens


def attribute_values(tag: str) -> Iterator[tuple[str, Span]]:
    """Yield the name of each attribute that has a value, and where that value is with its quotes."""
    name = _TAG_NAME.match(tag)
    for match in _ATTRIBUTE.finditer(tag, name.end() if name else 0):
        if match[2]:
            yield match[1].lower(), match.span(2)
