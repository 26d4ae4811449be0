"""Reads XLIFF 1.2 and 2, and the dialects of Trados, memoQ and Phrase. Each segment of a unit gives one pair."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import chain
from xml.etree.ElementTree import Element

from nmt.base.errors import UserError
from nmt.base.text import normalize_spaces
from nmt.corpus.direction import is_reversed, swap_sides
from nmt.corpus.formats.xliff_rules import State, lacks_translation, segments_of, state_of
from nmt.corpus.formats.xml_parser import ParsedElement, inline_text, read_elements
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import UNTRANSLATED, Corpus, Languages, Unit, empty_corpus

# Phrase's .mxliff files have this namespace, and write inline tags as text, such as `{1>bold<1}`.
_PHRASE_NAMESPACE = "http://www.memsource.com/mxlf/2.0"
_PHRASE_TAG = re.compile(r"\{(\d+|[biu^_]{1,4})>|<(\d+|[biu^_]{1,4})\}|\{(\d+|j)\}")


def read_xliff(stream: Stream, reading: ReadSettings) -> Corpus:
    """Read the pairs in the user's languages. A language that is not given is taken from the first unit."""
    elements = read_elements(stream, reading, {"trans-unit", "unit"})
    first = next(elements, None)
    if first is None:
        return empty_corpus(stream.name)
    if all(reading.languages):
        # The first unit is not checked here, because a later <file> may be the one in these languages.
        languages = reading.languages
    else:
        languages = _unit_languages(first)
        if is_reversed(stream.name, languages, reading):
            languages = languages[::-1]
        reading = reading.with_default_languages(*languages)
    return Corpus(stream.name, languages, _read_units(stream.name, chain([first], elements), reading))


def _unit_languages(unit: ParsedElement) -> Languages:
    inherited = unit.inherited
    source = inherited.get("source-language") or inherited.get("srcLang") or _child_language(unit.element, "source")
    target = inherited.get("target-language") or inherited.get("trgLang") or _child_language(unit.element, "target")
    return source, target


def _child_language(element: Element, tag: str) -> str | None:
    child = element.find(tag)
    return None if child is None else child.get("lang")


def _read_units(name: str, elements: Iterable[ParsedElement], reading: ReadSettings) -> Iterator[Unit]:
    """Yield the pairs in the wanted direction. Other languages are an error only if the file has nothing else."""

    @cache
    def is_reversed_or_error(languages: Languages) -> bool | UserError:
        try:
            return is_reversed(name, languages, reading)
        except UserError as error:
            return error

    language_error = None
    has_wanted_languages = False
    for element in elements:
        reverse = is_reversed_or_error(_unit_languages(element))
        for unit in _segment_units(element):
            if isinstance(reverse, UserError):
                language_error = reverse
                yield unit._replace(problem="in other languages")
            else:
                has_wanted_languages = True
                yield swap_sides(unit) if reverse else unit
    if language_error and not has_wanted_languages:
        raise language_error


def _segment_units(parsed: ParsedElement) -> Iterator[Unit]:
    is_locked = parsed.element.get("translate", parsed.inherited.get("translate")) == "no"
    has_phrase_tags = parsed.inherited.get("m") == _PHRASE_NAMESPACE
    original_data = {
        data.get("id", ""): inline_text(data) or " "
        for data in parsed.element.iterfind("originalData/data")
        if data.text or len(data)
    }
    for source_element, target_element, state in _segments(parsed.element):
        source = _segment_text(source_element, has_phrase_tags, original_data)
        target = _segment_text(target_element, has_phrase_tags, original_data)
        if not (source or target):
            continue
        problem = None
        if is_locked:
            problem = "marked as not to be translated"
        elif lacks_translation(source, target, state):
            # In that state, even a target with a text of its own may belong to an earlier source.
            problem = UNTRANSLATED
        attributes = parsed.element.attrib
        context = attributes.get("resname", attributes.get("name"))
        yield Unit(source, target, parsed.line, problem, id=attributes.get("id"), context=context)


def _segment_text(element: Element | None, has_phrase_tags: bool, original_data: Mapping[str, str]) -> str:
    if element is None:
        return ""
    text = inline_text(element, original_data)
    return normalize_spaces(_PHRASE_TAG.sub("", text)) if has_phrase_tags else text


def _segments(unit: Element) -> Iterator[tuple[Element | None, Element | None, State]]:
    """Yield the source, the target and the state of each segment of a unit."""
    for owner in unit.findall("segment") if unit.tag == "unit" else [unit]:
        state = state_of(owner)
        for source, target in segments_of(owner, inline_text):
            yield source, target, state
