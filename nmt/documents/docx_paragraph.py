"""Turns a paragraph of WordprocessingML into a segment, and fills it with a translation.

Word cuts text into runs at will. Here the commonest formatting of a paragraph is its plain text, and each stretch of
another formatting is a pair of codes, as a link is.
"""

import copy
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from lxml import etree

from nmt.documents.docx_language import WordLanguage
from nmt.documents.xml_file import XML_NAMESPACE, Element, local_name, sibling_tag
from nmt.segments.spans import Code, Role, Segment, codes_of, merged

_CONTAINERS = ("hyperlink", "ins", "moveTo", "smartTag", "customXml", "sdt", "sdtContent", "dir", "bdo")
_PROPERTIES = ("pPr", "rPr", "sdtPr", "sdtEndPr", "smartTagPr", "customXmlPr", "fldData")
# A control with one of these shows a value, which must not depend on the sentence around it.
_VALUE_PROPERTIES = ("dataBinding", "dropDownList", "comboBox", "date")
# Word leaves the text of such a field alone. It works out that of the others, and of a reference to a number.
_LINK_FIELD = re.compile(r"\s*(?:HYPERLINK\b|REF\b(?!.*\\[nprw]))", re.IGNORECASE)
# Word works these out again.
_DROPPED = ("proofErr", "lastRenderedPageBreak", "softHyphen")
_INVISIBLE_FORMATTING = ("lang", "noProof", "rtl", "cs")
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("tab", "ptab"), "stop"),
    **dict.fromkeys(("br", "cr"), "break"),
    **dict.fromkeys(("fldSimple", "oMath", "sdt"), "word"),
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

    def skipped(self) -> Iterator[tuple[str, str]]:
        """Yield the texts inside its codes that are no paragraphs of their own, each after its reason."""
        for code in codes_of(self.segment):
            pieces = [] if isinstance(code.content, _Scope) else code.content
            for name, reason in (("t", "fields"), ("delText", "tracked deletions")):
                kept = (piece.element for piece in pieces if piece.name != "sdt")
                texts = (text for item in kept if item.find(".//{*}p") is None for text in item.iter(f"{{*}}{name}"))
                if text := "".join(element.text or "" for element in texts):
                    yield reason, text

    def fill(self, translation: Segment, language: WordLanguage) -> None:
        """Replace the content of the paragraph."""
        _empty(self._element)
        scopes = [(self._element, self._formatting)]
        used: set[Code] = set()
        for part in translation:
            parent, formatting = scopes[-1]
            if isinstance(part, str):
                for stretch in language.stretches(part):
                    language.mark_run(run := self._add_run(parent, formatting), stretch)
                    text = etree.SubElement(run, sibling_tag(self._element, "t"))
                    text.text = stretch
                    text.set(f"{XML_NAMESPACE}space", "preserve")
                continue
            if not isinstance(part.content, _Scope):
                # A bookmark can be in one place only.
                repeatable = (piece for piece in part.content if not piece.name.startswith(_RANGES))
                for piece in map(_repeat_of, repeatable) if part in used else part.content:
                    (self._add_run(parent, piece.formatting) if piece.is_in_run else parent).append(piece.element)
            elif part.role == "close":
                scopes.pop()
            elif part.content.container is None:
                scopes.append((parent, part.content.formatting))
            else:
                container = part.content.container
                container = _repeat_of(_Piece(container)).element if part in used else container
                _empty(container)
                parent.append(container)
                scopes.append((container, part.content.formatting))
            used.add(part)

    def _add_run(self, parent: Element, formatting: Element | None) -> Element:
        run = etree.SubElement(parent, sibling_tag(self._element, "r"))
        if formatting is not None:
            run.append(copy.deepcopy(formatting))
        return run

    def _read(self, pieces: list[_Piece], usual: Element | None) -> Iterator[str | Code]:
        open_fields: list[Code] = []
        usual_key = _key(usual)
        for key, group in groupby(
            _group_fields(pieces), lambda item: None if item[0].text is None else _key(item[0].formatting)
        ):
            items = list(group)
            if key is None:
                for item in items:
                    yield from self._read_code(item, open_fields)
                continue
            text = "".join(item[0].text or "" for item in items)
            if key == usual_key:
                yield text
            else:
                opener = Code("open", _Scope(None, items[0][0].formatting))
                yield from (opener, text, Code("close", opener.content, opener))

    def _read_code(self, pieces: list[_Piece], open_fields: list[Code]) -> Iterator[str | Code]:
        first = pieces[0]
        if _is_container(first):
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


def paragraphs_of(root: Element) -> Iterator[Element]:
    """Yield the paragraphs, and the content of each control inside one that is translated by itself."""
    for element in root.iter(sibling_tag(root, "p"), sibling_tag(root, "sdtContent")):
        control = next(element.iterancestors(sibling_tag(root, "sdt")), None)
        if control is None or _is_container(_Piece(control)):
            yield from [element] if local_name(element) == "p" else []
        elif control.find("{*}sdtPr/{*}date") is None and (local_name(element) == "p" or _is_inline(control)):
            yield element


def _is_inline(control: Element) -> bool:
    return local_name(next(control.iterancestors("{*}p", "{*}txbxContent"), control)) == "p"


def _is_container(piece: _Piece) -> bool:
    if piece.name == "fldSimple":
        return bool(_LINK_FIELD.match(piece.attribute("instr") or ""))
    if piece.name == "sdt":
        return not any(local_name(item) in _VALUE_PROPERTIES for item in piece.element.iterfind("{*}sdtPr/*"))
    return piece.name in _CONTAINERS


def _repeat_of(piece: _Piece) -> _Piece:
    """Return a copy for another branch of a plural. Word gives a control without an id a new one."""
    element = copy.deepcopy(piece.element)
    for number in element.findall(".//{*}sdtPr/{*}id"):
        next(number.iterancestors()).remove(number)
    return piece._replace(element=element)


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
    ends: dict[int, int] = {}  # for the begin of each field
    instruction_ends: dict[int, int] = {}
    open_fields: list[int] = []
    for index, mark in enumerate(map(_field_mark, pieces)):
        if mark == "begin":
            open_fields.append(index)
        elif mark == "separate" and open_fields:
            instruction_ends[open_fields[-1]] = index + 1
        elif mark == "end" and open_fields:
            ends[open_fields.pop()] = index + 1
    start = 0
    while start < len(pieces):
        end = ends.get(start, len(pieces)) if _field_mark(pieces[start]) == "begin" else start + 1
        if start in instruction_ends:
            instruction = pieces[start : instruction_ends[start]]
            text = "".join(piece.element.text or "" for piece in instruction if piece.name == "instrText")
            if start not in ends or _LINK_FIELD.match(text):
                end = instruction_ends[start]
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
    shared = set.intersection(*map(set, lengths))
    commonest = max(lengths, key=lambda key: (set(key) == shared, lengths[key]))
    return formattings[commonest]


def _empty(element: Element) -> None:
    for child in list(element):
        if local_name(child) not in _PROPERTIES:
            element.remove(child)
