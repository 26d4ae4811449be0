"""Translates the files in which programs keep their texts by key. Only values change, each in its place."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import regex

from nmt.base.errors import UserError
from nmt.corpus.formats.software.catalogues import SoftwareFormat, read_catalogue, require_source_form
from nmt.corpus.formats.software.entries import (
    CATEGORIES,
    NOT_TEXT,
    PRINTF,
    Catalogue,
    Entry,
    Parts,
    is_text,
    line_at,
)
from nmt.corpus.formats.xml_parser import ENCODING_DECLARATION
from nmt.corpus.languages import different_languages
from nmt.documents.document import Document, SourceFile
from nmt.documents.text_file import TextFile
from nmt.segments.choices import form_to_translate, plural_numbers, with_example
from nmt.segments.parser import parse
from nmt.segments.spans import Code, Segment, apply_edits, merged, text_of

# These are i18next's `$t(key, {...})`, Vue's `@:key` and `{'@'}`, Laravel's `:name`, Ruby's `<%= name %>`, and
# Counterpart's `%(name)s` right before a word.
_OF_FRAMEWORKS = (
    r"\$t\([^()]{1,200}\)|@(?:\.[a-z]{1,12})?:(?:\([\w.-]{1,200}\)|[\w.-]{0,200}\w)|\{ ?'[^']{1,40}' ?\}"
    r"|(?<![^\s(\"'>]):[A-Za-z][A-Za-z_]{1,40}+(?![:\d])|<%.{1,200}?%>|%\(\w{1,60}\)[sd]"
)
_CATEGORY = re.compile("|".join(CATEGORIES))


class _Edit(NamedTuple):
    start: int
    end: int
    written: str
    rank: int = 0  # among new forms at the same place


class _Place(NamedTuple):
    """Where a value is written: in the place of an entry, or as a new plural form before it."""

    entry: Entry
    source: Entry
    new_category: str = ""

    @property
    def id(self) -> str:
        return self.entry.key + self.new_category if self.new_category else self.entry.id

    def edit(self, written: str) -> _Edit:
        form = self.entry.form
        if form and self.new_category:
            member = form.head + self.new_category + form.middle + written + form.tail
            return _Edit(form.start, form.start, member, CATEGORIES.index(self.new_category))
        return _Edit(self.entry.start, self.entry.end, written)


def open_catalogue(file: SourceFile, file_format: SoftwareFormat) -> tuple[TextFile, Catalogue]:
    require_source_form(file.name, file.content)
    text_file = TextFile.of(file, ENCODING_DECLARATION)
    return text_file, read_catalogue(file_format, file.name, text_file.text)


class SoftwareDocument(Document):
    file_format: SoftwareFormat
    directives = ""  # a pattern for the placeholders that only this format has

    def __init__(self, file: SourceFile) -> None:
        self._file, catalogue = open_catalogue(file, self.file_format)
        if different_languages(catalogue.language, file.src_lang):
            raise UserError(
                f"{file.name} line {line_at(self._file.text, catalogue.languages[0].start)} says that it is in "
                f"{catalogue.language}, but the model translates from {file.src_lang}; give the file of that language"
            )
        self._edits = [_Edit(e.start, e.end, e.write([file.tgt_lang])) for e in catalogue.languages if file.tgt_lang]
        if (declared := re.match(ENCODING_DECLARATION, self._file.text)) and declared[1].lower() != "utf-8":
            self._edits.append(_Edit(*declared.span(1), "utf-8"))
        self._places: list[_Place] = []
        self.segments, skipped = [], []
        places = list(self._places_of(catalogue.entries, file))
        earlier = self._earlier_values(file, catalogue, [place for place, _ in places])
        for place, segment in places:
            source = place.source
            if place.id in earlier:
                self._edits.append(place.edit(earlier[place.id]))
            elif reason := source.kept or ("" if is_text(source) else NOT_TEXT):
                skipped.append((reason, source.text))
                self._edits += [self._edit(place, source.parts)] if place.new_category else []
            elif source.text:
                self._places.append(place)
                self.segments.append(segment)
            elif " " in source.key:
                skipped.append(("keys without a value", source.key))
        self.contexts = [place.id for place in self._places]
        self.skipped = skipped

    def write(self, translations: Sequence[Segment]) -> bytes:
        edits = list(self._edits)
        for place, segment, translation in zip(self._places, self.segments, translations, strict=True):
            if translation != segment or place.new_category or place.source is not place.entry:
                edits.append(self._edit(place, _as_parts(translation)))
        edits.sort(key=lambda edit: edit.rank)
        return self._file.encode(apply_edits(self._file.text, (edit[:3] for edit in edits)))

    def _edit(self, place: _Place, parts: Parts) -> _Edit:
        return place.edit(place.source.write(parts))

    def _places_of(self, entries: Sequence[Entry], file: SourceFile) -> Iterator[tuple[_Place, Segment]]:
        plurals: dict[str, dict[str, Entry]] = defaultdict(dict)
        for entry in entries:
            if entry.form:
                plurals[entry.key][entry.form.category] = entry
        for entry in entries:
            forms = plurals[entry.key] if entry.form else {}
            if entry.form and "other" in forms and forms[entry.form.category] is entry and not entry.kept:
                yield from self._plural_places(forms, file) if entry is forms["other"] else ()
            else:
                yield _Place(entry, entry), self._segment(entry.parts)

    def _plural_places(self, forms: dict[str, Entry], file: SourceFile) -> Iterator[tuple[_Place, Segment]]:
        """Yield the forms that the file has, and those that only the target language has."""
        is_ordinal = any(entry.form and entry.form.is_ordinal for entry in forms.values())
        numbers = plural_numbers(file.tgt_lang, is_ordinal)
        segments = {category: parse(self._segment(entry.parts)) for category, entry in forms.items()}
        for index, category in enumerate(CATEGORIES):
            if category in forms or category in numbers:
                origin = (
                    category
                    if is_ordinal and category in forms
                    else form_to_translate(category, segments, file.tgt_lang)
                )
                following = next(forms[name] for name in CATEGORIES[index:] if name in forms)
                needs_example = (len(numbers) > 2 or category not in forms) and forms[
                    origin
                ].text not in file.remembered
                example = next(iter(numbers.get(category, [])), None) if needs_example else None
                place = _Place(following, forms[origin], "" if category in forms else category)
                if not forms[origin].kept or category in forms:
                    yield place, with_example(segments[origin], example)

    def _segment(self, parts: Parts) -> Segment:
        segment: Segment = []
        openers: list[Code] = []
        for part in parts:
            if isinstance(part, str):
                segment.append(part)
                continue
            segment.append(code := Code(part.role, part, openers.pop() if part.role == "close" else None))
            openers += [code] if part.role == "open" else []
        has_directives = self.directives and regex.search(self.directives, text_of(segment))
        return parse(segment, self.directives) if has_directives else merged(segment)

    def _earlier_values(self, file: SourceFile, catalogue: Catalogue, places: list[_Place]) -> dict[str, str]:
        """Return what is written for each value of the earlier output. Refuse one that has more than values to lose."""
        if not file.earlier:
            return {}
        text_file, earlier = open_catalogue(file.earlier, self.file_format)
        text, name = text_file.text, file.earlier.name
        remedy = "choose another output=, or add overwrite=true"
        if different_languages(earlier.language, file.tgt_lang):
            raise UserError(f"{name} is in {earlier.language}, not in {file.tgt_lang}; {remedy}")
        by_id = {place.id: place for place in places}
        known = {piece for _, piece in _surroundings(self._file.text, catalogue)}
        lost = [line for line, piece in _surroundings(text, earlier) if piece not in known]
        unknown = next((entry for entry in earlier.entries if entry.id not in by_id), None)
        if lost or unknown:
            raise UserError(
                f"{name} line {line_at(text, unknown.start) if unknown else lost[0]} has a key, a comment or a setting "
                f"that {file.name} lacks, and that merging would lose; remove it, {remedy}"
            )
        return {
            entry.id: self._as_taken_over(text[entry.start : entry.end], entry, by_id[entry.id].entry)
            for entry in earlier.entries
            if any(entry.parts)
        }

    def _as_taken_over(self, written: str, earlier: Entry, entry: Entry) -> str:
        return written if written and entry.start < entry.end else entry.write(earlier.parts)


class JsonDocument(SoftwareDocument):
    file_format = "json"
    directives = _OF_FRAMEWORKS


class PropertiesDocument(SoftwareDocument):
    file_format = "properties"


class AndroidDocument(SoftwareDocument):
    file_format = "android"
    directives = rf"(?<!\d){PRINTF}|\^\d"


class StringsDocument(SoftwareDocument):
    file_format = "strings"
    directives = rf"(?<!\d){PRINTF}"


class YamlDocument(SoftwareDocument):
    """What is written here depends on its indentation and on what follows it, so it suits only its own place."""

    file_format = "yaml"
    directives = _OF_FRAMEWORKS

    def _edit(self, place: _Place, parts: Parts) -> _Edit:
        return place.edit(place.entry.write(parts))

    def _as_taken_over(self, written: str, earlier: Entry, entry: Entry) -> str:
        is_number_or_symbol = earlier.kept and "\n" not in written
        return " " * (entry.start == entry.end) + written if is_number_or_symbol else entry.write(earlier.parts)


def _as_parts(segment: Segment) -> Parts:
    parts = merged(part.text or part if isinstance(part, Code) else part for part in segment)
    return [part.content if isinstance(part, Code) else part for part in parts]


def _surroundings(text: str, catalogue: Catalogue) -> Iterator[tuple[int, str]]:
    """Yield the words around the values, such as keys and comments, in short pieces with their lines."""
    spans = sorted((e.start, e.end) for e in (*catalogue.entries, *catalogue.languages))
    pieces, position = [], 0
    for start, end in spans:
        pieces += [text[position:start], "\n" * text.count("\n", start, end)]
        position = end
    for number, line in enumerate("".join([*pieces, text[position:]]).split("\n"), 1):
        for piece in re.split("[,{}<>;]", line) if not line.startswith("<?xml") else ():
            if words := re.findall(r"\w+", _CATEGORY.sub("other", piece)):
                yield number, " ".join(words)
