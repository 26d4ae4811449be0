"""Reads a software file of any format, and pairs a source file with its translation by key."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from importlib import import_module
from typing import Literal

from nmt.base.errors import UserError
from nmt.base.text import to_single_line
from nmt.corpus.encoding import decode_stream
from nmt.corpus.formats.software.entries import NOT_TEXT, Catalogue, is_text
from nmt.corpus.formats.xml_parser import ENCODING_DECLARATION
from nmt.corpus.languages import language_in_path
from nmt.corpus.lines import require_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import NO_SOURCE, UNTRANSLATED, Corpus, Side, Unit

SoftwareFormat = Literal["json", "properties", "android", "strings", "yaml"]
# Each of these modules has a function `read(name, text)`.
MODULES: dict[SoftwareFormat, str] = {
    "json": "json_file",
    "properties": "properties",
    "android": "android",
    "strings": "apple",
    "yaml": "yaml_file",
}
_PARAGRAPH_END = re.compile(r"(?<=[.!?:。！？：]) ?\n|\n\n")
_FORM_ID = re.compile(r"(.*[._]|)(?:zero|one|two|few|many)", re.DOTALL)


def read_catalogue(file_format: SoftwareFormat, name: str, text: str) -> Catalogue:
    """Read a text whose lines end in LF."""
    return import_module(f"nmt.corpus.formats.software.{MODULES[file_format]}").read(name, text)


def require_source_form(name: str, head: bytes) -> None:
    if head.startswith((b"bplist00", b"\x03\x00\x08\x00")):
        raise UserError(f"{name} has been compiled for an app; give the file from the app's source code")


def refuse_lone_file(stream: Stream, reading: ReadSettings) -> Corpus:
    raise UserError(f"{stream.name} holds one language; give it with its translation, as [source,target]")


def read_side(file_format: SoftwareFormat, stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    require_text(stream.name, stream.head)
    require_source_form(stream.name, stream.head)
    text = re.sub(r"\r\n?", "\n", "".join(decode_stream(stream, reading, ENCODING_DECLARATION)).lstrip("\ufeff"))
    catalogue = read_catalogue(file_format, stream.name, text)
    line_ends = [match.start() for match in re.finditer("\n", text)]
    units = {}  # Of two values with one key, programs take the later.
    for entry in catalogue.entries:
        if not entry.kept:
            value = to_single_line(entry.text)
            problem = NOT_TEXT if side == "source" and not is_text(entry) else None
            line = bisect_left(line_ends, entry.start) + 1
            paragraphs = tuple(map(to_single_line, filter(str.strip, _PARAGRAPH_END.split(entry.text))))
            units[entry.id] = Unit(value, value, line, problem, id=entry.id, context=entry.id, paragraphs=paragraphs)
    language = catalogue.language or language_in_path(stream.name)
    language = language and language.replace("_", "-")
    return Corpus(stream.name, (language, language), iter(units.values()), one_side=True, has_keys=True)


def join_by_key(source: Corpus, target: Corpus) -> Iterator[Unit]:
    """Yield the pairs in the order of the source. A key that one side lacks gives a unit with a problem."""
    sources = {unit.id: unit for unit in source.units}
    translations: dict[str | None, list[Unit]] = {key: [] for key in sources}
    surplus: list[Unit] = []
    for unit in target.units:
        translations.get(_source_id(unit, sources), surplus).append(unit)
    translated = {unit.id for units in translations.values() for unit in units}
    for key, unit in sources.items():
        for translation in translations[key]:
            problem = unit.problem or (None if translation.target.strip() else UNTRANSLATED)
            pairs = [(unit.source, translation.target)]
            # A model gets each paragraph by itself, and so does a memory.
            if not problem and 1 < len(unit.paragraphs) == len(translation.paragraphs):
                pairs = list(zip(unit.paragraphs, translation.paragraphs, strict=True))
            yield from (Unit(*pair, unit.line, problem, id=translation.id, context=translation.id) for pair in pairs)
        if key not in translated:
            yield unit._replace(target="", problem=UNTRANSLATED)
    yield from (unit._replace(source="", problem=NO_SOURCE) for unit in surplus)


def _source_id(translation: Unit, sources: dict[str | None, Unit]) -> str | None:
    """A plural form goes with the source's "other" if the source lacks it, or has no number in it, as in "One file"."""
    form = _FORM_ID.fullmatch(translation.id or "")
    if not form or f"{form[1]}other" not in sources:
        return translation.id
    own = sources.get(translation.id)
    fits = own and (re.search("[%{]", own.source) or not re.search("[%{]", translation.target))
    return translation.id if fits else f"{form[1]}other"
