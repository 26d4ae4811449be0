"""Translates a document, or a folder of them, into another of the same format."""

import os
import re
import shutil
from collections import ChainMap, Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from filecmp import cmp
from os import fspath
from pathlib import Path
from typing import Any, NamedTuple

from nmt.base.errors import UserError, describe_error, required
from nmt.base.logs import log, show_logs
from nmt.base.outputs import (
    Location,
    OutputSettings,
    holds_something,
    inputs_of,
    refuse_writing_over,
    require_free,
    writing,
)
from nmt.base.progress import progress_bar
from nmt.base.settings import build_settings, described, given_names
from nmt.base.unused import warn_unused
from nmt.corpus.settings import ReadSettings
from nmt.documents.distinct import DistinctSegments
from nmt.documents.document import PROGRAM_CODE, AnnotatedDocument, Document, SourceFile, looks_like_prose
from nmt.documents.folders import FolderContent, list_folder, reason_to_copy
from nmt.documents.formats import FORMATS, MAX_BYTES, SUFFIXES, DocumentFormat, format_of, open_document
from nmt.documents.markdown_anchors import linked_fragments
from nmt.llm.errors import file_named
from nmt.segments.plain_text import without_markup
from nmt.segments.spans import CODE, Segment, codes_of, text_of, written
from nmt.translation.hypothesis import Provenance
from nmt.translation.memory.entries import Memory
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import Translator, clean_line
from nmt.workflows.aids import AidSettings
from nmt.workflows.load import open_model
from nmt.workflows.summary import Summary
from nmt.workflows.unused import ALIGNMENT_NOT_SHOWN, NO_EMPTY_LINES, unused_by_command

_SEGMENTS_AT_ONCE = 256  # Progress is shown after this many.


@dataclass(frozen=True)
class TranslateFileSettings(OutputSettings, AidSettings, DecodingSettings):
    checkpoint: list[str] = described([], "run or model folder; several for an ensemble")
    input: str | None = described(None, "document, or folder of documents")
    input_format: DocumentFormat | None = described(None, "format; by default from each file's extension")
    encoding: str | None = described(None, "encoding of text without a byte-order mark, such as cp1252")
    search: SearchSettings = SearchSettings()
    src_lang: str | None = described(None, "source language, for a multilingual model")
    tgt_lang: str | None = described(None, "target language, for a multilingual model")


def translate_file(
    checkpoint: Location | Sequence[Location], input: Location, output: Location, **settings: Any
) -> list[Path]:
    """Translate a file or a folder, and return the translated files. The settings are those of `nmt translate-file`.

    In a folder, a broken file does not stop the others. The error is raised when they have been written.
    """
    paths = {"checkpoint": checkpoint, "input": input and fspath(input), "output": output and fspath(output)}
    options = build_settings(TranslateFileSettings, settings | paths)
    required(options.checkpoint, "checkpoint=RUN_FOLDER")
    source = Path(required(options.input, "input=FILE")).expanduser()
    target = Path(required(options.output, "output=FILE")).expanduser()
    show_logs()
    content = _plan_folder(source, target, options) if source.is_dir() else None
    if content is None:
        target = _plan_file(source, target, options)

    reading = ReadSettings(options.src_lang, options.tgt_lang)
    translator = open_model(options.checkpoint, options, options.aids, reading.languages)
    unused = unused_by_command(options, options.checkpoint, translator=translator) | ALIGNMENT_NOT_SHOWN
    unused["search.protect"] = "on documents, whose markup is always kept"
    warn_unused(given_names(settings), unused | NO_EMPTY_LINES)
    files = _FileTranslator(translator, options)
    if content:
        return _translate_folder(files, content, source, target, options)
    files.translate(source, target)
    files.log_summary()
    return [target]


class _Translation(NamedTuple):
    segment: Segment
    provenance: Provenance


class _FileTranslator:
    """Translates files, and remembers each segment, so that none is translated twice."""

    def __init__(self, translator: Translator, settings: TranslateFileSettings) -> None:
        self._translator = translator
        self.src_lang = ReadSettings(translator.info.src_lang).languages[0]
        self._memory = translator.memory
        self._settings = settings
        self._search = replace(settings.search, protect=True, align=False)
        if translator.searches:
            translator.searches.require(self._search)
        self._translations: dict[Hashable, _Translation] = {}
        self._summary = Summary(translator, self._search)
        self._would_show_confidence = False
        self.linked: set[str] = set()  # the fragments in links between the files

    def translate(self, file: Path, destination: Path) -> None:
        document_format = _format_of(file, self._settings)
        assert document_format is not None
        source = self._read(file, self._settings.encoding)
        if merges := holds_something(destination) and not self._settings.overwrite:
            source = replace(source, earlier=self._read(destination, None))
        document = open_document(source, document_format)
        segments = DistinctSegments(document.segments)
        new = [key for key in segments.by_key if key not in self._translations]
        with progress_bar(file.name) as show_progress, file_named(str(file), source.content):
            for start in range(0, len(new), _SEGMENTS_AT_ONCE):
                show_progress(start / len(new), f"{start:,} of {len(new):,} segments")
                block = new[start : start + _SEGMENTS_AT_ONCE]
                self._translations.update(self._translate({key: segments.by_key[key] for key in block}))
        finished = self._in_their_contexts(document, _assembled(segments, self._translations))
        translations = [translation.segment for translation in finished]
        content = document.write_with(translations, [translation.provenance for translation in finished])
        with writing(destination, like=file) as temporary:
            temporary.write_bytes(content)
        log.info(f"{'Merged into' if merges else 'Wrote'} {destination}; segments translated: {len(segments.by_key):,}")
        pairs = zip(document.segments, translations, strict=True)
        unchanged = [("returned unchanged by the model", text_of(old)) for old, new in pairs if old == new]
        codes = (code for key in segments.by_key for code in codes_of(self._translations[key].segment))
        in_codes = (code.text for code in codes if code.kind in ("code", "placeholder", "tag"))
        as_code = [(PROGRAM_CODE, re.sub(r"<code>|</code>|`", "", text)) for text in in_codes]
        _report_untranslated(destination, [*document.skipped, *as_code, *unchanged])
        summary = Summary(self._translator, self._search)
        for key, segment in segments.by_key.items():
            summary.add(segment, self._translations[key].provenance)
        summary.warn_if_far(str(file))
        self._summary.add_file(summary)
        self._would_show_confidence |= isinstance(document, AnnotatedDocument) and bool(segments.by_key)

    def log_summary(self) -> None:
        if self._would_show_confidence and (reason := self._translator.why_no_confidence(self._search)):
            log.info(f"Note: {reason}")
        self._summary.log_origins()

    def _read(self, file: Path, encoding: str | None) -> SourceFile:
        if file.stat().st_size > MAX_BYTES:
            raise UserError(f"{file} has more than {MAX_BYTES >> 20} MB, which is the limit; split it")
        info = self._translator.info
        languages = ReadSettings(info.src_lang, info.tgt_lang).languages
        return SourceFile(
            str(file), file.read_bytes(), *languages, encoding, linked=self.linked, remembered=self._memory.translations
        )

    def _in_their_contexts(self, document: Document, translations: list[_Translation]) -> list[_Translation]:
        """Translate those segments again for whose context the memory has translations of its own."""
        indices_by_context: dict[str | None, list[int]] = {}
        for index, context in enumerate(document.contexts):
            indices_by_context.setdefault(context, []).append(index)
        for context, indices in indices_by_context.items():
            if own := self._memory.in_context(context):
                segments = DistinctSegments([document.segments[index] for index in indices])
                by_key = self._with_memory(segments.by_key, own)
                for index, translation in zip(indices, _assembled(segments, by_key), strict=True):
                    translations[index] = translation
        return translations

    def _with_memory(
        self, segments: Mapping[Hashable, Segment], preferred: Mapping[str, str]
    ) -> Mapping[Hashable, _Translation]:
        def is_matched(line: str) -> bool:
            return line in preferred or without_markup(line.replace(CODE, ""), lambda *_: True) in preferred

        self._translator.memory = Memory(preferred)
        try:
            matched = {key: segment for key, segment in segments.items() if is_matched(clean_line(written(segment)))}
            return ChainMap(self._translate(matched), self._translations)
        finally:
            self._translator.memory = self._memory

    def _translate(self, segments: Mapping[Hashable, Segment]) -> dict[Hashable, _Translation]:
        nbest_lists = self._translator.translate_segments(segments.values(), 1, self._search)
        found = (_Translation(best.segment, best.hypothesis.provenance) for (best,) in nbest_lists)
        return dict(zip(segments, found, strict=True))


def _assembled(segments: DistinctSegments, by_key: Mapping[Hashable, _Translation]) -> list[_Translation]:
    """Return a translation for each of a document's segments, from those of the distinct ones."""
    texts = segments.translated({key: by_key[key].segment for key in segments.by_key})
    provenances = segments.provenances({key: by_key[key].provenance for key in segments.by_key})
    return list(map(_Translation, texts, provenances))


def _report_untranslated(destination: Path, skipped: Iterable[tuple[str, str]]) -> None:
    """Count the texts that look like prose by the reason for which they are not translated."""
    counts = Counter(reason for reason, text in skipped if looks_like_prose(text))
    if counts:
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in counts.most_common())
        log.info(f"Texts left untranslated in {destination}: {counts.total():,} ({reasons})")


def _format_of(file: Path, settings: TranslateFileSettings) -> DocumentFormat | None:
    return settings.input_format or format_of(file.name)


def _would_lose_work(file: Path, destination: Path, settings: TranslateFileSettings) -> bool:
    """Return whether the destination holds something that can be neither merged nor replaced."""
    document_format = _format_of(file, settings)
    is_alike = destination.suffix == file.suffix or format_of(destination.name) == document_format
    can_merge = is_alike and document_format and FORMATS[document_format].is_bilingual
    return holds_something(destination) and not (can_merge or settings.overwrite)


def _plan_file(source: Path, target: Path, settings: TranslateFileSettings) -> Path:
    """Return the file to write."""
    if not source.is_file():
        raise UserError(f"input={source} is not a file or a folder; check its path")
    if not _format_of(source, settings):
        raise UserError(
            f"input={source} has none of the extensions {' '.join(SUFFIXES)}; convert it, or set input_format="
        )
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise UserError(f"output={target} is not a regular file; name a file")
    destination = target / source.name if target.is_dir() else target
    require_free(destination, replace(settings, overwrite=not _would_lose_work(source, destination, settings)))
    return destination


def _plan_folder(source: Path, target: Path, settings: TranslateFileSettings) -> FolderContent:
    if target.is_file():
        raise UserError(f"input={source} is a folder but output={target} is a file; name a folder")
    content = list_folder(source, target)
    if not any(_format_of(file, settings) for file in content.files):
        raise UserError(
            f"input={source} has no file with one of the extensions {' '.join(SUFFIXES)}; set input_format="
        )
    inputs = [*(source / file for file in content.files), *inputs_of(replace(settings, input=None))]
    refuse_writing_over((target / file for file in content.files), inputs, "output")
    for path in (*content.folders, *content.files):
        if not Path(os.path.realpath(target / path)).is_relative_to(target.resolve()):
            raise UserError(f"{target / path} is a link out of output={target}; remove it, or choose another output=")
    return content


def _translate_folder(
    files: _FileTranslator, content: FolderContent, source: Path, target: Path, settings: TranslateFileSettings
) -> list[Path]:
    for folder in (Path(), *content.folders):
        # Files must still be written into the copy of a read-only folder.
        (target / folder).mkdir((source / folder).stat().st_mode & 0o777 | 0o700, parents=True, exist_ok=True)
    for page in (source / file for file in content.files if _format_of(file, settings) in ("markdown", "html")):
        with suppress(OSError), page.open(encoding="utf-8", errors="replace") as stream:  # It is reported below.
            files.linked |= linked_fragments(stream.read(MAX_BYTES), in_other_files=True)
    translated, copied, occupied = [], [], []
    not_translated: dict[str, list[Path]] = {}
    failures = 0
    for file in content.files:
        original, destination = source / file, target / file
        try:
            reason = not settings.input_format and reason_to_copy(source, file, files.src_lang, settings.encoding)
            if reason:
                not_translated.setdefault(reason, []).append(file)
            elif _format_of(file, settings):
                if _would_lose_work(file, destination, settings):
                    occupied.append(destination)
                else:
                    files.translate(original, destination)
                    translated.append(destination)
                continue
            # Pages need their pictures and style sheets.
            if holds_something(destination) and not settings.overwrite and not cmp(original, destination, False):
                occupied.append(destination)
            else:
                with writing(destination, like=original) as temporary:
                    shutil.copyfile(original, temporary)
                copied.append(file)
        except (UserError, OSError) as error:
            log.warning(describe_error(error))
            failures += 1
    left_out = content.left_out | _make_links(content.links, target)

    if copied:
        log.info(f"Other files, copied unchanged: {len(copied):,}")
    for reason, names in not_translated.items():
        log.info(f"Not translated, as they are {reason}: {', '.join(map(str, names))}")
    if left_out:
        log.info(f"Left out: {', '.join(f'{path} ({reason})' for path, reason in left_out.items())}")
    files.log_summary()
    problems = [f"{failures:,} of the {len(content.files):,} files in {source} failed, as named"] if failures else []
    if occupied:
        more = f" and {len(occupied) - 1:,} more were" if len(occupied) > 1 else " was"
        problems.append(f"{occupied[0]}{more} there already, and only overwrite=true replaces a file")
    if problems:
        raise UserError("; ".join([*problems, "the others are written"]))
    return translated


def _make_links(links: Mapping[Path, Path], target: Path) -> dict[Path, str]:
    """Let each link lead to the translation of what it led to. Return those that cannot be made, with the reason."""
    failed = {}
    for link, destination in links.items():
        relative = Path(os.path.relpath(destination, link.parent))
        try:
            if not ((target / link).is_symlink() and (target / link).readlink() == relative):
                (target / link).symlink_to(relative, (target / destination).is_dir())
        except OSError as error:
            failed[link] = f"a link: {error.strerror}"
    return failed
