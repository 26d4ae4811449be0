"""Reads the test sets of WMT. They are XML since 2021. Before that they were SGML, with a file for each side."""

import re
from collections.abc import Iterable, Iterator
from html import unescape
from itertools import chain
from typing import NoReturn
from xml.etree.ElementTree import Element

from nmt.base.errors import UserError
from nmt.corpus import limits
from nmt.corpus.direction import apply_direction
from nmt.corpus.formats.xml_parser import ParsedElement, inline_text, read_elements
from nmt.corpus.lines import lines_of
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import UNTRANSLATED, Corpus, Side, Unit, empty_corpus

_SGML_TAG = re.compile(r"<(/?)(srcset|refset|tstset|doc|seg)\b([^<>]*)>", re.IGNORECASE)
_SGML_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S+))""")
_SGML_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")


def read_xml(stream: Stream, reading: ReadSettings) -> Corpus:
    """Read the sources and the references."""
    return read_xml_side(stream, "target", reading)


def read_xml_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read the sources and the references. For a "hypothesis", take a system's output instead if the file has one."""
    documents = read_elements(stream, reading, {"doc"})
    first = next(documents, None)
    if first is None:
        return empty_corpus(stream.name)
    target_tag = "ref"
    if side == "hypothesis":
        system_count = len(first.element.findall("hyp"))
        if system_count > 1:
            raise UserError(f"{stream.name} has the output of {system_count} systems; give a file for each")
        if system_count == 1:
            target_tag = "hyp"
    languages = (_language(first.element.find("src")), _language(first.element.find(target_tag)))
    units = _xml_units(chain([first], documents), target_tag)
    return apply_direction(Corpus(stream.name, languages, units), reading)


def _language(element: Element | None) -> str | None:
    return None if element is None else element.get("lang", element.get("language"))


def _xml_units(documents: Iterable[ParsedElement], target_tag: str) -> Iterator[Unit]:
    for document, line, _ in documents:
        target_elements = sorted(document.iterfind(target_tag), key=lambda element: element.get("translator", ""))
        translations = [_segments_by_id(element) for element in target_elements]
        # A system's empty segment counts as a translation, though a poor one.
        allow_empty = target_tag == "hyp" and bool(translations)
        for source_element in document.iterfind("src"):
            for segment_id, source in _segments_by_id(source_element).items():
                targets = [segments[segment_id] for segments in translations if segments.get(segment_id)]
                target, *more_targets = targets or [""]
                problem = None if target or allow_empty else UNTRANSLATED
                unit_id = f"{document.get('id')} segment {segment_id}"
                yield Unit(source, target, line, problem, False, tuple(more_targets), document.get("origlang"), unit_id)


def _segments_by_id(element: Element) -> dict[str, str]:
    return {segment.get("id", str(index)): inline_text(segment) for index, segment in enumerate(element.iter("seg"))}


def refuse_lone_sgml(stream: Stream, reading: ReadSettings) -> NoReturn:
    """Raise the error for an SGML file that was given as a whole corpus."""
    raise UserError(f"{stream.name} holds one side of a test set; give both files, as [source.sgm,reference.sgm]")


def read_sgml_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read one side of a test set. The references of a sentence may lie far apart, so the file is held in memory."""
    units: dict[str, Unit] = {}
    language = None
    for line, text, attributes in _sgml_segments(stream, reading):
        language = language or attributes.get("language")
        unit_id = f"{attributes.get('docid')} segment {attributes.get('id', len(units))}"
        if unit_id in units:
            unit = units[unit_id]
            units[unit_id] = unit._replace(more_targets=(*unit.more_targets, text))
        else:
            units[unit_id] = Unit(text, text, line, original_language=attributes.get("origlang"), id=unit_id)
    if language == "any":
        language = None
    return Corpus(stream.name, (language, language), iter(units.values()), one_side=True)


def _sgml_segments(stream: Stream, reading: ReadSettings) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Yield each segment's first line, its text, and its attributes together with those of its document.

    An XML parser cannot read these files, because `&` and `<` are not escaped in the text.
    """
    attributes: dict[str, str] = {}
    segment_lines: list[str] | None = None  # This is None outside a segment.
    first_line = 0
    size = 0
    for number, line in enumerate(lines_of(stream, reading), 1):
        text_start = 0
        for match in _SGML_TAG.finditer(line):
            is_end_tag = bool(match[1])
            tag = match[2].lower()
            if segment_lines is None:
                if is_end_tag:
                    continue
                attributes = _update_attributes(attributes, tag, match[3])
                if tag == "seg":
                    segment_lines = []
                    first_line = number
                    size = 0
                    text_start = match.end()
            elif tag == "seg":
                if not is_end_tag:
                    raise UserError(f"{stream.name} line {first_line} has a <seg> with no </seg>; close it")
                text = " ".join([*segment_lines, line[text_start : match.start()]]).strip()
                yield first_line, _SGML_ENTITY.sub(lambda entity: unescape(entity[0]), text), attributes
                segment_lines = None
        if segment_lines is not None:
            segment_lines.append(line[text_start:])
            size += len(line)
            if size > limits.LINE_CHARACTERS:
                raise limits.too_long_error(stream.name, first_line, "segment")
    if segment_lines is not None:
        raise UserError(f"{stream.name} line {first_line} has a <seg> with no </seg>; the file may be cut short")


def _update_attributes(attributes: dict[str, str], tag: str, attribute_text: str) -> dict[str, str]:
    """Return the attributes that hold after a start tag. A new document keeps only the language of its set."""
    new = {name.lower(): "".join(values) for name, *values in _SGML_ATTRIBUTE.findall(attribute_text)}
    if tag == "seg":
        return attributes | new
    if tag == "doc":
        return {"language": attributes.get("language", "any")} | new
    return {"language": new.get("srclang" if tag == "srcset" else "trglang", "any")}
