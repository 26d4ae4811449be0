"""Finds the tags of HTML and XML in a line, and the marks of Markdown that work as tags do."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from nmt.translation.terms import VERBATIM

Role = Literal["open", "close", "void"]

_ATTRIBUTE = r"""\s+[\w:.@-]+(?:\s*=\s*(?:"[^"]*"|'[^']*'|[^\s"'<>]*[^\s"'<>/]))?"""
_MARKUP = re.compile(
    rf"(?P<verbatim>{VERBATIM.pattern})"
    rf"|(?P<tag><(?P<closes>/?)(?P<name>[A-Za-z][\w:.-]*|\d+)(?P<attributes>(?:{_ATTRIBUTE})*)\s*(?P<is_empty>/?)>)"
    r"|(?P<comment><!--.{0,1000}?-->)"
    r"|(?P<link_start>!?\[(?=[^\[\]]*\]\())"
    r"""|(?P<link_end>\]\((?:[^()\s]|\([^()\s]*\))*(?: "[^"]*")?\))"""
    r"|(?P<prefix>^(?:#{1,6}|[*•>])(?= ))"
    r"|(?P<emphasis>\*+|_+|~~)"
)
_MAY_HAVE_MARKUP = re.compile(r"[<*_~]|\]\(|^[#•>]")

VOID_ELEMENTS = frozenset(
    ("area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "source", "track", "wbr")
)
# The text on the two sides of such a tag is never one sentence.
BLOCK_ELEMENTS = frozenset(
    (
        *("article", "aside", "blockquote", "body", "caption", "dd", "div", "dl", "dt", "figcaption", "footer"),
        *("h1", "h2", "h3", "h4", "h5", "h6", "head", "header", "hr", "html", "li", "main", "nav", "ol", "p"),
        *("section", "table", "tbody", "td", "th", "thead", "tr", "ul"),
    )
)
_INLINE_ELEMENTS = frozenset(("a", "b", "em", "font", "i", "s", "small", "span", "strong", "sub", "sup", "u"))


class Tag(NamedTuple):
    """A piece of markup, from `start` up to `end` in its line. The two tags of a pair have the same name."""

    start: int
    end: int
    role: Role
    name: str = ""


def find_tags(line: str) -> list[Tag]:
    """Return the tags of a line from left to right. What only looks like one, such as `<None>` or `2 * 3`, is text."""
    if not _MAY_HAVE_MARKUP.search(line):
        return []
    matches = list(_MARKUP.finditer(line))
    closed_names = {match["name"].lower() for match in matches if match["closes"]}
    tags = list(_markdown_pairs(line, matches))
    for match in matches:
        if match["comment"] or match["prefix"]:
            tags.append(Tag(*match.span(), "void"))
        elif match["tag"] and (role := _role_of(match, closed_names)):
            tags.append(Tag(*match.span(), role, match["name"].lower()))
    return sorted(tags)


def _role_of(match: re.Match[str], closed_names: set[str]) -> Role | None:
    name = match["name"].lower()
    if match["closes"]:
        return "close"
    if match["is_empty"]:
        return "void"
    if name in closed_names:
        return "open"
    is_html = name in VOID_ELEMENTS | BLOCK_ELEMENTS | _INLINE_ELEMENTS and not match["attributes"]
    if is_html or "=" in match["attributes"]:
        return "void" if name in VOID_ELEMENTS else "open"
    return None


def _markdown_pairs(line: str, matches: list[re.Match[str]]) -> Iterator[Tag]:
    """Yield both marks of each link and each emphasis. A mark without a partner is text."""
    openers: dict[str, re.Match[str]] = {}
    for match in matches:
        if match["emphasis"]:
            name = match[0]
            before = line[match.start() - 1 : match.start()]
            after = line[match.end() : match.end() + 1]
            # Only bold text may begin or end inside a word, as it must in Japanese.
            can_open = bool(after.strip()) and (name == "**" or not before.isalnum())
            can_close = bool(before.strip()) and (name == "**" or not after.isalnum())
        else:
            name = "[]"
            can_open = bool(match["link_start"])
            can_close = bool(match["link_end"])
        if can_close and name in openers:
            opener = openers.pop(name)
            if any(map(str.isalnum, line[opener.end() : match.start()])) or name == "[]":
                yield Tag(*opener.span(), "open", name)
                yield Tag(*match.span(), "close", name)
        elif can_open:
            openers[name] = match
