"""Translates a document, or a folder of them, into another of the same format."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import fspath
from pathlib import Path
from typing import Any

from nmt.base.atomic import atomic_write, write_bytes
from nmt.base.errors import UserError, describe_error, required
from nmt.base.logs import log, show_logs
from nmt.base.progress import progress_bar
from nmt.base.settings import build_settings, given_names
from nmt.base.unused import Unused, warn_unused
from nmt.corpus.settings import ReadSettings
from nmt.documents.document import SourceFile
from nmt.documents.formats import MAX_BYTES, SUFFIXES, DocumentFormat, format_of, open_document
from nmt.documents.lines import DocumentLines
from nmt.runs.checkpoint_paths import Location
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import Translator
from nmt.workflows.load import GlossarySettings, open_model, read_memory, unused_glossary_settings
from nmt.workflows.unused import ALIGNMENT_NOT_SHOWN, unused_by_models, unused_languages

_LINES_AT_ONCE = 256  # Progress is shown after this many.


@dataclass(frozen=True)
class TranslateFileSettings(GlossarySettings, DecodingSettings):
    checkpoint: list[str] = field(default_factory=list)
    input: str | None = None
    output: str | None = None
    input_format: DocumentFormat | None = None  # Without it, the extension of each file decides.
    encoding: str | None = None
    memory: str | None = None
    memory_encoding: str | None = None
    search: SearchSettings = SearchSettings()
    # These choose the direction of a multilingual model.
    src_lang: str | None = None
    tgt_lang: str | None = None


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
    destinations = _plan_folder(source, target) if source.is_dir() else _plan_file(source, target, options)
    _refuse_overwriting(destinations, [options.memory, options.glossary])

    reading = ReadSettings(options.src_lang, options.tgt_lang)
    translator = open_model(options.checkpoint, options, options.glossary, options.glossary_encoding, reading.languages)
    unused = _unused_settings(options, translator) | unused_languages([], reading, options.checkpoint)
    warn_unused(given_names(settings), unused)
    if options.memory:
        given_memory = read_memory(options.memory, options.memory_encoding, translator.info)
        translator.memory = {**translator.memory, **given_memory}
    files = _FileTranslator(translator, options)
    if source.is_dir():
        return _translate_folder(files, destinations, source)
    [(file, destination)] = destinations.items()
    files.translate(file, destination)
    return [destination]


class _FileTranslator:
    """Translates files, and remembers each line, so that none is translated twice."""

    def __init__(self, translator: Translator, settings: TranslateFileSettings) -> None:
        self._translator = translator
        self._settings = settings
        self._search = replace(settings.search, protect=True, align=False)
        if translator.searches:
            translator.searches.require(self._search)
        self._translations: dict[str, str] = {}

    def format_of(self, file: Path) -> DocumentFormat | None:
        return self._settings.input_format or format_of(file.name)

    def translate(self, file: Path, destination: Path) -> None:
        if file.stat().st_size > MAX_BYTES:
            raise UserError(f"{file} has more than {MAX_BYTES >> 20} MB, which is the limit; split it")
        info = self._translator.info
        languages = ReadSettings(info.src_lang, info.tgt_lang).languages
        document_format = self.format_of(file)
        assert document_format is not None
        document = open_document(
            SourceFile(str(file), file.read_bytes(), *languages, self._settings.encoding), document_format
        )
        lines = DocumentLines(document.segments)
        new_lines = [line for line in lines.lines if line not in self._translations]
        with progress_bar(file.name) as show_progress:
            for start in range(0, len(new_lines), _LINES_AT_ONCE):
                show_progress(start / len(new_lines), f"{start:,} of {len(new_lines):,} segments")
                block = new_lines[start : start + _LINES_AT_ONCE]
                self._translations.update(zip(block, self._translator.translate(block, self._search), strict=True))
        write_bytes(destination, document.write(lines.translated(self._translations)))
        log.info(f"Wrote {destination}; segments translated: {len(lines.lines):,}")


def _plan_file(source: Path, target: Path, settings: TranslateFileSettings) -> dict[Path, Path]:
    if not source.is_file():
        raise UserError(f"input={source} is not a file or a folder; check its path")
    if not (settings.input_format or format_of(source.name)):
        raise UserError(
            f"input={source} has none of the extensions {' '.join(SUFFIXES)}; convert it, or set input_format="
        )
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise UserError(f"output={target} is not a regular file; name a file")
    return {source: target / source.name if target.is_dir() else target}


def _plan_folder(source: Path, target: Path) -> dict[Path, Path]:
    """Return where each file goes. Hidden files are left out, and so is an output folder inside the input folder."""
    if target.is_file():
        raise UserError(f"input={source} is a folder but output={target} is a file; name a folder")
    is_inside = source.resolve() in target.resolve().parents
    destinations = {}
    for file in sorted(source.rglob("*")):
        relative = file.relative_to(source)
        is_hidden = any(part.startswith((".", "~$")) for part in relative.parts)
        if file.is_file() and not is_hidden and not (is_inside and target.resolve() in file.resolve().parents):
            destinations[file] = target / relative
    return destinations


def _refuse_overwriting(destinations: dict[Path, Path], other_inputs: list[str | None]) -> None:
    def identity(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_dev, status.st_ino

    inputs = [*destinations, *(Path(path).expanduser() for path in other_inputs if path)]
    identities = {identity(path) for path in inputs if path.exists()}
    for destination in destinations.values():
        if destination.exists() and identity(destination) in identities:
            raise UserError(f"writing {destination} would overwrite an input; choose another output=")


def _translate_folder(files: _FileTranslator, destinations: dict[Path, Path], folder: Path) -> list[Path]:
    documents = [file for file in destinations if files.format_of(file)]
    if not documents:
        raise UserError(
            f"input={folder} has no file with one of the extensions {' '.join(SUFFIXES)}; set input_format="
        )
    written = []
    failures = 0
    for file, destination in destinations.items():
        try:
            if files.format_of(file):
                files.translate(file, destination)
                written.append(destination)
            else:
                # Pages need their pictures and style sheets.
                with atomic_write(destination) as temporary:
                    shutil.copyfile(file, temporary)
        except (UserError, OSError) as error:
            log.warning(describe_error(error))
            failures += 1
    if len(documents) < len(destinations):
        log.info(f"Other files, copied unchanged: {len(destinations) - len(documents):,}")
    if failures:
        raise UserError(
            f"{failures:,} of the {len(destinations):,} files in {folder} failed, as named; the others are written"
        )
    return written


def _unused_settings(settings: TranslateFileSettings, translator: Translator) -> Unused:
    unused = unused_by_models(settings.checkpoint) | translator.unused_search_settings(settings.search)
    unused |= unused_glossary_settings(settings.glossary) | ALIGNMENT_NOT_SHOWN
    unused["search.protect"] = "on documents, whose markup is always kept"
    if not settings.memory:
        unused["memory_encoding"] = "without memory="
    return unused
