"""Reads Android's string resources, with the escapes, quotes and white space that its compiler aapt2 applies."""

import html
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from xml.parsers import expat

from nmt.base.errors import UserError
from nmt.corpus.formats.software.entries import (
    CATEGORIES,
    LONGEST_GROUP_KEY,
    NOT_TEXT,
    PRINTF,
    Catalogue,
    Entry,
    Markup,
    Parts,
    PluralForm,
    joined,
    line_at,
    space_before,
    syntax_error,
    with_percent_doubled,
)
from nmt.corpus.formats.xml_parser import check_limits
from nmt.corpus.streams import Stream

_TAG = re.compile(r"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_PIECE = re.compile(
    rf"<!\[CDATA\[(?P<data>.*?)\]\]>|<!--.*?-->|<\?.*?\?>|{_TAG.pattern}"
    r"|(?P<text>(?:[^<&]++|&(?:#\w++|amp|lt|gt|quot|apos);)++)|&[^;]++;",
    re.DOTALL,
)
_CHARACTERS = re.compile(r'\\u[0-9A-Fa-f]{4}|\\.?|"|[ \t\n\r]++|[^\\" \t\n\r]++', re.DOTALL)
_PROTECTED_TAG = re.compile(r"</?[\w.-]+:g[\s>]")
_REFERENCE = re.compile(r"@(?:null|empty)|@\*?[\w.:]++/[\w.]++|\?[\w.:/]++")
_ESCAPES = {"\n": r"\n", "\t": r"\t", **{character: "\\" + character for character in "\\'\"@?"}}
# The compiler drops or joins white space of every kind, apart from one space between other characters.
_NEEDS_ESCAPE = re.compile("[\\\\'\"\0-\x1f\ufffe\uffff]|(?<= ) |[^\\S \xa0\u202f]")


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    start: int
    end: int = 0  # where its closing tag begins
    children: list["_Element"] = field(default_factory=list)


def read(name: str, text: str) -> Catalogue:
    root = _parse(name, text)
    if root.tag != "resources":
        raise UserError(
            f"{name} line {line_at(text, root.start)} begins <{root.tag}>, and not Android's <resources>; "
            "give a strings.xml, or convert this file to XLIFF"
        )
    entries: list[Entry] = []
    for element in root.children:
        key = element.attributes.get("name", "")
        if element.attributes.get("product", "default") != "default":
            key += ":" + element.attributes["product"]
        if element.tag == "string" or (element.tag == "item" and element.attributes.get("type") == "string"):
            entries += _entries(text, key, element, root)
        elif element.tag in ("string-array", "plurals"):
            key = key[:LONGEST_GROUP_KEY]
            for index, item in enumerate(element.children):
                entries += _entries(
                    text, f"{key}." if element.tag == "plurals" else f"{key}.{index}", item, element, root
                )
    locale = re.compile(r"""tools:locale\s*=\s*["']([\w-]+)""").search(text, root.start, _content_start(text, root))
    return Catalogue(entries, [Entry("", [locale[1]], *locale.span(1), joined)] if locale else [])


def _parse(name: str, text: str) -> _Element:
    content = text.encode()
    check_limits(Stream(name, iter([re.sub(r"\A<\?xml\s[^>\n]*\?>", "", text).encode()])), unit_tags=())
    parser = expat.ParserCreate("utf-8")
    stack = [_Element("", {}, 0)]
    bytes_read = characters_read = 0

    def position() -> int:
        nonlocal bytes_read, characters_read
        characters_read += len(content[bytes_read : parser.CurrentByteIndex].decode())
        bytes_read = parser.CurrentByteIndex
        return characters_read

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        stack[-1].children.append(element := _Element(tag, attributes, position()))
        stack.append(element)

    def on_end(tag: str) -> None:
        stack.pop().end = position()

    parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
    parser.DefaultHandler = lambda data: None  # With this, the file's own entities are not expanded.
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise syntax_error(name, error.lineno, "XML", expat.ErrorString(error.code)) from error
    return stack[0].children[0]


def _content_start(text: str, element: _Element) -> int:
    return _TAG.match(text, element.start).end()  # type: ignore[union-attr]


def _entries(text: str, key: str, element: _Element, *parents: _Element) -> Iterator[Entry]:
    """Yield the entry of an element, unless that is a single tag."""
    start = _content_start(text, element)
    if text[start - 2] == "/":
        return
    written = text[start : element.end]
    value = written.strip(" \t\n")
    if value.endswith("\\"):
        value = written.lstrip(" \t\n")
    start += written.index(value)
    marks = (each.attributes.get(name) for each in (element, *parents) for name in ("translatable", "translate"))
    kept = 'translatable="false"' if "false" in marks else NOT_TEXT if _REFERENCE.fullmatch(value) else ""
    form = None
    if parents[0].tag == "plurals" and (category := element.attributes.get("quantity")) in CATEGORIES:
        tail = "</item>" + space_before(text, element.start)
        form = PluralForm(str(category), element.start, '<item quantity="', '">', tail)
    parts, wrappers = _with_protected(_decoded(value))
    source = "".join(part for part in parts if isinstance(part, str))
    is_formatted = element.attributes.get("formatted") != "false"
    write = partial(_write, source if is_formatted else "", wrappers, "<![CDATA[" in value)
    yield Entry(key, parts, start, start + len(value), write, kept, form)


def _decoded(value: str) -> Iterator[str | Markup]:
    is_quoted = False
    space, has_begun = "", False
    for piece in _PIECE.finditer(value):
        if piece["data"] is None and piece["text"] is None:
            tag = piece[0]
            is_single = tag[1] in "!?" or tag.endswith("/>")
            role = "word" if tag[0] == "&" else "void" if is_single else "close" if tag[1] == "/" else "open"
            is_quoted &= role in ("word", "void") or bool(_PROTECTED_TAG.match(tag))
            yield from (space, Markup(role, tag, tag if role == "word" else " " * tag.startswith("<br")))  # type: ignore[arg-type]
            space, has_begun = "", True
            continue
        for token in _CHARACTERS.findall(html.unescape(piece["text"]) if piece["text"] else piece["data"]):
            if token == '"':
                is_quoted = not is_quoted
            elif token[0] in " \t\n\r" and not is_quoted:
                space = " " * has_begun
            else:
                if token[0] == "\\":
                    token = chr(int(token[2:], 16)) if token[2:] else {"n": "\n", "t": "\t"}.get(token[1:], token[1:])
                yield space + token
                space, has_begun = "", True


def _with_protected(pieces: Iterator[str | Markup]) -> tuple[Parts, list[tuple[str, str]]]:
    """Make one piece of markup of each <xliff:g>. A placeholder in one stays text, and is wrapped again later."""
    parts: list[str | Markup] = []
    wrappers = []
    for piece in pieces:
        if isinstance(piece, Markup) and piece.role == "open" and _PROTECTED_TAG.match(piece.written):
            inner: list[str | Markup] = []
            depth = 1
            while True:
                inner.append(last := next(pieces))
                depth += {"open": 1, "close": -1}.get(last.role, 0) if isinstance(last, Markup) else 0
                if not depth:
                    break
            content = "".join(part for part in inner if isinstance(part, str))
            written = _write("", [], False, [piece, *_merged(inner)])
            if is_placeholder := re.fullmatch(PRINTF, content):
                wrappers.append((content, written))
            piece = content if is_placeholder else Markup("word", written, content)
        parts.append(piece)
    return _merged(parts), wrappers


def _merged(parts: Parts) -> Parts:
    merged: list[str | Markup] = []
    for is_text, group in groupby(filter(None, parts), lambda part: isinstance(part, str)):
        run = list(group)
        # Two escapes can make one character.
        merged += [joined(run).encode("utf-16", "surrogatepass").decode("utf-16", "replace")] if is_text else run
    return merged


def _write(source: str, wrappers: list[tuple[str, str]], has_cdata: bool, parts: Parts) -> str:
    unused: dict[str, deque[str]] = defaultdict(deque)
    for placeholder, written in wrappers:
        unused[placeholder].append(written)
    pieces = []
    for index, part in enumerate(parts):
        if isinstance(part, Markup):
            pieces.append(part.written)
            continue
        text = _NEEDS_ESCAPE.sub(_escape, with_percent_doubled(part, source))
        text = re.sub(r"\A[@? ]", _escape, text) if index == 0 else text
        text = re.sub(r" \Z", _escape, text) if index == len(parts) - 1 else text
        for piece in re.split(f"({PRINTF})", text) if wrappers else [text]:
            if unused.get(piece):
                pieces.append(unused[piece].popleft())
            elif has_cdata and piece:
                pieces.append(f"<![CDATA[{piece.replace(']]>', ']]]]><![CDATA[>')}]]>")
            else:
                pieces.append(html.escape(piece, quote=False))
    return "".join(pieces)


def _escape(match: re.Match[str]) -> str:
    return _ESCAPES.get(match[0], rf"\u{ord(match[0]):04X}")
