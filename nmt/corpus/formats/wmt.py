"""WMT's test sets: XML since 2021, and before that SGML with a file for each side."""

import re
from collections.abc import Iterable, Iterator
from html import unescape
from itertools import chain
from xml.etree.ElementTree import Element

from nmt.base.errors import UserError
from nmt.corpus import limits
from nmt.corpus.formats.markup import Found, inline_text, read_elements
from nmt.corpus.lines import lines_of
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import UNTRANSLATED, Corpus, Unit, directed

_TAG = re.compile(r"<(/?)(srcset|refset|tstset|doc|seg)\b([^<>]*)>", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S+))""")
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")


def read_wmt(stream: Stream, reading: ReadSettings, tag: str = "ref") -> Corpus:
    """The targets are the references, or with `tag="hyp"` a system's output."""
    documents = read_elements(stream, reading, {"doc"})
    if (first := next(documents, None)) is None:
        return Corpus(stream.name, (None, None), iter([]))
    if tag == "hyp" and len(systems := first.element.findall("hyp")) != 1:
        if systems:
            raise UserError(f"{stream.name} has the output of {len(systems)} systems; give a file for each")
        tag = "ref"
    source, target = (
        part if part is None else part.get("lang", part.get("language"))
        for part in map(first.element.find, ("src", tag))
    )
    return directed(Corpus(stream.name, (source, target), _xml_units(chain([first], documents), tag)), reading)


def _xml_units(documents: Iterable[Found], tag: str) -> Iterator[Unit]:
    def segments(parts: Iterable[Element]) -> list[dict[str, str]]:
        return [{seg.get("id", str(n)): inline_text(seg) for n, seg in enumerate(part.iter("seg"))} for part in parts]

    for document, line, _ in documents:
        references = segments(sorted(document.iterfind(tag), key=lambda part: part.get("translator", "")))
        for sources in segments(document.iterfind("src")):
            for number, source in sources.items():
                target, *more = [text for reference in references if (text := reference.get(number))] or [""]
                # A system's empty line is a translation, if a poor one.
                problem = None if target or (references and tag == "hyp") else UNTRANSLATED
                yield Unit(source, target, line, problem, False, tuple(more), document.get("origlang"))


def read_sgml(stream: Stream, reading: ReadSettings) -> Corpus:
    """One side. Its references may lie far apart, so the file is held in memory."""
    units: dict[str, Unit] = {}
    language = None
    for line, text, context in _sgml_segments(stream, reading):
        language = language or context.get("language")
        key = f"{context.get('docid')} segment {context.get('id', len(units))}"
        first = units.get(key)
        units[key] = (
            first._replace(more_targets=(*first.more_targets, text))
            if first
            else Unit(text, text, line, original_language=context.get("origlang"), id=key)
        )
    language = None if language == "any" else language
    return Corpus(stream.name, (language, language), iter(units.values()), one_side=True)


def _sgml_segments(stream: Stream, reading: ReadSettings) -> Iterator[tuple[int, str, dict[str, str]]]:
    """It is not XML: `&` and `<` stand bare in the text."""
    context: dict[str, str] = {}
    parts: list[str] | None = None
    start = size = 0
    for number, line in enumerate(lines_of(stream, reading.encoding, reading.key("encoding")), 1):
        position = 0
        for match in _TAG.finditer(line):
            closing, tag = match[1], match[2].lower()
            if tag == "seg" and closing and parts is not None:
                text = " ".join([*parts, line[position : match.start()]]).strip()
                yield start, _ENTITY.sub(lambda entity: unescape(entity[0]), text), context
                parts = None
            elif not closing and parts is None:
                given = {key.lower(): "".join(value) for key, *value in _ATTRIBUTE.findall(match[3])}
                if tag.endswith("set"):
                    context = {"language": given.get("srclang" if tag == "srcset" else "trglang", "any")}
                elif tag == "doc":
                    context = {"language": context.get("language", "any")} | given
                else:
                    context, parts, start, size, position = context | given, [], number, 0, match.end()
            elif tag == "seg" and not closing:
                raise UserError(f"{stream.name} line {start} has a <seg> with no </seg>; close it")
        if parts is not None:
            parts.append(line[position:])
            if (size := size + len(line)) > limits.LINE_CHARACTERS:
                raise limits.too_long(stream.name, start, "segment")
    if parts is not None:
        raise UserError(f"{stream.name} line {start} has a <seg> with no </seg>; the file may be cut short")
