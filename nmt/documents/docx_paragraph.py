"""Turns a paragraph of WordprocessingML into a segment, and fills it with a translation.

Word cuts text into runs at will. Here the commonest formatting of a paragraph is its plain text, and each stretch of
another formatting is a pair of codes, as a link is.
"""

import copy
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from lxml import etree

from nmt.documents.xml_file import XML_NAMESPACE, Element, local_name, sibling_tag
from nmt.translation.spans import Code, Role, Segment, merged

_CONTAINERS = ("hyperlink", "ins", "moveTo", "smartTag", "customXml", "sdt", "sdtContent", "dir", "bdo")
_PROPERTIES = ("pPr", "rPr", "sdtPr", "sdtEndPr", "smartTagPr", "customXmlPr")
# Word works these out again.
_DROPPED = ("proofErr", "lastRenderedPageBreak", "softHyphen")
_INVISIBLE_FORMATTING = ("lang", "noProof")
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("tab", "ptab"), "stop"),
    **dict.fromkeys(("br", "cr"), "break"),
    **dict.fromkeys(("fldSimple", "oMath"), "word"),
}
_RANGES = ("bookmark", "commentRange", "perm", "moveFromRange", "moveToRange")


class _Piece(NamedTuple):
    """A child of a run with that run's formatting, or a child of a paragraph that is not a run."""

    element: Element
    is_in_run: bool = False
    formatting: Element | None = None

    @property
    def name(self) -> str:
        return local_name(self.element)

    @property
    def text(self) -> str | None:
        return {"t": self.element.text or "", "noBreakHyphen": "\u2011"}.get(self.name)

    def attribute(self, name: str) -> str | None:
        return self.element.get(sibling_tag(self.element, name))


class _Scope(NamedTuple):
    """The content of a pair of codes. Text with this formatting goes into `container`, or where it went before."""

    container: Element | None
    formatting: Element | None


class Paragraph:
    """A paragraph and its segment. A code's content is a `_Scope`, or a list of pieces that are put back unchanged."""

    def __init__(self, element: Element) -> None:
        self._element = element
        self._range_starts: dict[tuple[str, str | None], Code] = {}
        pieces = list(_pieces(element))
        self._formatting = _commonest_formatting(pieces)
        self.segment = merged(self._read(pieces, self._formatting))

    def fill(self, translation: Segment) -> None:
        """Replace the content of the paragraph."""
        _empty(self._element)
        scopes = [(self._element, self._formatting)]
        for part in translation:
            parent, formatting = scopes[-1]
            if isinstance(part, str):
                text = etree.SubElement(self._add_run(parent, formatting), sibling_tag(self._element, "t"))
                text.text = part
                text.set(f"{XML_NAMESPACE}space", "preserve")
            elif not isinstance(part.content, _Scope):
                for piece in part.content:
                    (self._add_run(parent, piece.formatting) if piece.is_in_run else parent).append(piece.element)
            elif part.role == "close":
                scopes.pop()
            elif part.content.container is None:
                scopes.append((parent, part.content.formatting))
            else:
                _empty(part.content.container)
                parent.append(part.content.container)
                scopes.append((part.content.container, part.content.formatting))

    def _add_run(self, parent: Element, formatting: Element | None) -> Element:
        run = etree.SubElement(parent, sibling_tag(self._element, "r"))
        if formatting is not None:
            run.append(copy.deepcopy(formatting))
        return run

    def _read(self, pieces: list[_Piece], usual: Element | None) -> Iterator[str | Code]:
        open_fields: list[Code] = []
        for key, group in groupby(
            _group_fields(pieces), lambda item: None if item[0].text is None else _key(item[0].formatting)
        ):
            items = list(group)
            if key is None:
                for item in items:
                    yield from self._read_code(item, open_fields)
                continue
            text = "".join(item[0].text or "" for item in items)
            if key == _key(usual):
                yield text
            else:
                opener = Code("open", _Scope(None, items[0][0].formatting))
                yield from (opener, text, Code("close", opener.content, opener))

    def _read_code(self, pieces: list[_Piece], open_fields: list[Code]) -> Iterator[str | Code]:
        first = pieces[0]
        if first.name in _CONTAINERS:
            inner_pieces = list(_pieces(first.element))
            opener = Code("open", _Scope(first.element, _commonest_formatting(inner_pieces)))
            yield opener
            yield from self._read(inner_pieces, opener.content.formatting)
            yield Code("close", opener.content, opener)
        elif first.name == "fldChar" and _field_mark(first) == "end":
            yield Code("close", pieces, open_fields.pop() if open_fields else None)
        elif first.name in ("fldChar", "instrText") and _field_mark(pieces[-1]) != "end":
            open_fields.append(Code("open", pieces))
            yield open_fields[-1]
        elif first.name == "fldChar":
            yield Code("word", pieces)
        elif first.name.removesuffix("Start") in _RANGES:
            opener = Code("open", pieces)
            self._range_starts[first.name.removesuffix("Start"), first.attribute("id")] = opener
            yield opener
        elif first.name.removesuffix("End") in _RANGES:
            yield Code("close", pieces, self._range_starts.get((first.name.removesuffix("End"), first.attribute("id"))))
        else:
            yield Code(_ROLES.get(first.name, "void"), pieces)


def _pieces(parent: Element) -> Iterator[_Piece]:
    for child in parent:
        if child.tag == sibling_tag(parent, "r"):
            formatting = child.find(sibling_tag(child, "rPr"))
            yield from (
                _Piece(item, True, formatting) for item in child if local_name(item) not in (*_PROPERTIES, *_DROPPED)
            )
        elif local_name(child) not in (*_PROPERTIES, *_DROPPED):
            yield _Piece(child)


def _group_fields(pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    """Yield each piece by itself, but a whole field together, or only the start of a link or a long field."""
    start = 0
    while start < len(pieces):
        end = start + 1
        if _field_mark(pieces[start]) == "begin":
            depth = 1
            instruction_end = None
            while depth and end < len(pieces):
                mark = _field_mark(pieces[end])
                depth += (mark == "begin") - (mark == "end")
                end += 1
                if mark == "separate" and depth == 1:
                    instruction_end = end
            is_link = any(
                piece.name == "instrText" and "HYPERLINK" in (piece.element.text or "") for piece in pieces[start:end]
            )
            if instruction_end and (depth or is_link):
                end = instruction_end
        yield pieces[start:end]
        start = end


def _field_mark(piece: _Piece) -> str | None:
    return piece.attribute("fldCharType") if piece.name == "fldChar" else None


def _key(formatting: Element | None) -> tuple[object, ...]:
    """Return a value that is equal for formattings that look the same."""
    elements = [] if formatting is None else list(formatting.iterdescendants())
    return tuple(
        (element.tag, *sorted(element.items()))
        for element in elements
        if local_name(element) not in _INVISIBLE_FORMATTING
    )


def _commonest_formatting(pieces: list[_Piece]) -> Element | None:
    """Return the formatting of the plain text. That is none at all if any word has none."""
    lengths: Counter[tuple[object, ...]] = Counter()
    formattings = {}
    for piece in pieces:
        if piece.text and piece.text.strip():
            lengths[_key(piece.formatting)] += len(piece.text)
            formattings[_key(piece.formatting)] = piece.formatting
    if not lengths:
        return None
    # The plainest of the formattings must win, or the words that a translation adds would be bold.
    commonest = max(lengths, key=lambda key: (all(set(key) <= set(other) for other in lengths), lengths[key]))
    return formattings[commonest]


def _empty(element: Element) -> None:
    for child in list(element):
        if local_name(child) not in _PROPERTIES:
            element.remove(child)
