"""Parses XML one element at a time, within the limits of `limits`. Nothing outside the file is ever loaded."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from html.entities import html5
from itertools import chain
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from nmt.base.errors import UserError
from nmt.base.text import normalize_spaces, to_single_line
from nmt.corpus import limits
from nmt.corpus.encoding import decode_stream
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream

ENCODING_DECLARATION = r"""^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)"""
# XML forbids control characters, but translation tools write them, both literally and as references.
_CONTROL_CHARACTER = re.compile(
    "[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#(?:x0*(?:[0-8bcef]|1[0-9a-f])|0*(?:[0-8]|1[124-9]|2[0-9]|3[01]));", re.I
)
_MAX_REFERENCE_LENGTH = 12
# Each element counts as this many characters towards the limit on the size of a unit.
_ELEMENT_SIZE = 50
# In TMX and XLIFF, these inline elements hold the original document's markup, and not text.
_INLINE_CODES = {"bpt", "ept", "it", "ph", "ut", "x", "bx", "ex", "sc", "ec"}
# An inline code of one of these types separates words.
_SPACE_CODE = re.compile(
    r"(x-)?(lb|br|tab|linebreak|softreturn)|xlf:[lp]b|<(w:)?(br|tab) ?/?>|(\s|\\[nt]|&nbsp;)+", re.IGNORECASE
)
_TRACKED_DELETIONS = ("x-sdl-deleted", "x-mq-tc-del")


class ParsedElement(NamedTuple):
    """An element with all its content. The names of tags and attributes have no namespace prefix."""

    element: Element
    line: int
    inherited: dict[str, str]  # These are the attributes of its ancestors. An inner one overrides an outer one.


def read_elements(stream: Stream, reading: ReadSettings, tags: Collection[str]) -> Iterator[ParsedElement]:
    """Yield the outermost elements that have one of `tags`."""
    parser = _Parser(stream.name, tags)
    carried_over = ""
    has_started = False
    for block in chain(decode_stream(stream, reading, ENCODING_DECLARATION), [""]):
        text = carried_over + block
        carried_over = ""
        # A reference such as `&#x1e;` may be cut by the end of the block, so it waits for the next block.
        reference_start = text.rfind("&", max(0, len(text) - _MAX_REFERENCE_LENGTH))
        if block and reference_start >= 0:
            carried_over = text[reference_start:]
            text = text[:reference_start]
        if not has_started:
            text = text.lstrip("\ufeff \t\r\n")
            has_started = bool(text)
        yield from parser.feed(_CONTROL_CHARACTER.sub(" ", text), is_last=not block)


def check_limits(stream: Stream, unit_tags: Collection[str]) -> None:
    """Refuse XML that exceeds a limit, before a library parses it."""
    for _ in read_elements(stream, ReadSettings(), unit_tags):
        pass


def inline_text(element: Element, original_data: Mapping[str, str] | None = None) -> str:
    """Return the text of an element, without its inline tags and without what tracked changes have deleted.

    In XLIFF 2, `original_data` holds the markup that the inline tags stand for, by its id.
    """
    return normalize_spaces(to_single_line("".join(_text_pieces(element, original_data or {}))))


def separates_words(attributes: Mapping[str, str], content: str | None, original_data: Mapping[str, str]) -> bool:
    """Return whether an inline code of TMX or XLIFF stands for a line break or for other white space."""
    descriptions = [attributes.get(name) for name in ("ctype", "type", "subType", "equiv-text", "equiv")]
    descriptions += [content, original_data.get(attributes.get("dataRef", ""))]
    return any(description and _SPACE_CODE.fullmatch(description) for description in descriptions)


def _code_point(hexadecimal: str) -> str:
    """Return what stands for a character that XML cannot hold. Such control characters are white space or nothing."""
    with suppress(ValueError, OverflowError):
        character = chr(int(hexadecimal, 16))
        if character.isspace() or character.isprintable():
            return character
    return ""


def _text_pieces(element: Element, original_data: Mapping[str, str]) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        if child.tag in _INLINE_CODES:
            if separates_words(child.attrib, child.text, original_data):
                yield " "
        elif child.tag == "cp":
            yield _code_point(child.get("hex", ""))
        elif child.get("mtype") not in _TRACKED_DELETIONS:
            yield from _text_pieces(child, original_data)
        yield child.tail or ""


class _Parser:
    """An expat parser that builds a tree only for the wanted elements, which are called units here."""

    def __init__(self, name: str, tags: Collection[str]) -> None:
        self._name = name
        self._tags = tags
        self._finished: list[ParsedElement] = []
        self._inherited: list[dict[str, str]] = [{}]  # This has an entry for each open element outside a unit.
        self._depth = 0
        self._builder: TreeBuilder | None = None  # This is None outside a unit.
        self._unit_line = 0
        self._unit_size = 0
        self._entity_sizes: dict[str, int] = dict.fromkeys(("amp", "lt", "gt", "quot", "apos"), 1)
        self._characters_in = 0
        self._characters_out = 0
        self._characters_since_event = 0

        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.UseForeignDTD(True)  # With this, an undeclared entity such as &nbsp; is skipped and is no error.
        self._expat.StartElementHandler = self._on_start
        self._expat.EndElementHandler = self._on_end
        self._expat.CharacterDataHandler = self._on_text
        self._expat.EntityDeclHandler = self._on_entity_declaration
        self._expat.SkippedEntityHandler = self._on_skipped_entity

    def feed(self, text: str, is_last: bool) -> list[ParsedElement]:
        """Parse more text, and return the units that end in it."""
        self._characters_in += len(text)
        self._characters_since_event += len(text)
        try:
            self._expat.Parse(text, is_last)
        except expat.ExpatError as error:
            remedy = "it may be cut short" if is_last else "correct that place, or export the file again"
            problem = expat.ErrorString(error.code)
            raise UserError(f"{self._name} line {error.lineno} is not valid XML ({problem}); {remedy}") from error
        if self._characters_since_event > limits.LINE_CHARACTERS:
            raise limits.too_long_error(self._name, self._expat.CurrentLineNumber, "tag")
        finished = self._finished
        self._finished = []
        return finished

    def _on_start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise limits.too_deep_error(self._name, self._expat.CurrentLineNumber)
        tag = tag.rpartition(":")[2]
        attributes = {name.rpartition(":")[2]: value for name, value in attributes.items()}
        if self._builder is None and tag in self._tags:
            self._builder = TreeBuilder()
            self._unit_line = self._expat.CurrentLineNumber
            self._unit_size = 0
        self._count_output(1 + sum(map(len, attributes.values())), _ELEMENT_SIZE)
        if self._builder is None:
            self._inherited.append(self._inherited[-1] | attributes)
        else:
            self._builder.start(tag, attributes)

    def _on_end(self, tag: str) -> None:
        self._depth -= 1
        if self._builder is None:
            self._inherited.pop()
            return
        element = self._builder.end(tag.rpartition(":")[2])
        if self._depth == len(self._inherited) - 1:
            self._finished.append(ParsedElement(element, self._unit_line, self._inherited[-1]))
            self._builder = None

    def _on_text(self, text: str) -> None:
        self._count_output(len(text))
        if self._builder is not None:
            self._builder.data(text)

    def _on_skipped_entity(self, entity: str, is_parameter: bool) -> None:
        """Give an undeclared entity the meaning that it has in HTML, or else keep it as text."""
        self._on_text(html5.get(f"{entity};", f"&{entity};"))

    def _on_entity_declaration(self, entity: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value is None:
            raise self._limit_error(f"takes the entity {entity} from outside the file, which is never loaded")
        size = len(value)
        for inner_entity in re.findall(r"&([^#;\s]+);", value):
            # An entity that is not declared yet could have any size.
            size += self._entity_sizes.get(inner_entity, limits.ENTITY_CHARACTERS)
        self._entity_sizes[entity] = size
        if size > limits.ENTITY_CHARACTERS:
            raise self._limit_error(
                f"expands the entity {entity} past {limits.ENTITY_CHARACTERS:,} characters, which is the limit"
            )

    def _count_output(self, characters: int, overhead: int = 0) -> None:
        """Count characters that the parser has produced, and check the limits on the file and on the unit."""
        self._characters_out += characters
        self._characters_since_event = 0
        if self._characters_out > 1_000_000 + limits.ENTITY_GROWTH * self._characters_in:
            raise self._limit_error(
                f"has entities that make it {limits.ENTITY_GROWTH} times as long, which is the limit"
            )
        if self._builder is not None:
            self._unit_size += characters + overhead
            if self._unit_size > limits.LINE_CHARACTERS:
                raise limits.too_long_error(self._name, self._unit_line, "unit")

    def _limit_error(self, cause: str) -> UserError:
        return UserError(f"{self._name} line {self._expat.CurrentLineNumber} {cause}; export it again as plain XML")
