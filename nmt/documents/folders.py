"""Sorts out what a folder holds: documents to translate, files to copy, links to keep, and what is left out."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from nmt.base.errors import UserError
from nmt.corpus.encoding import decode_head
from nmt.corpus.formats.software.catalogues import MODULES, SoftwareFormat
from nmt.corpus.formats.software.entries import is_text
from nmt.corpus.languages import different_languages, language_in_path
from nmt.documents.document import SourceFile
from nmt.documents.formats import MAX_BYTES, format_of
from nmt.documents.software import open_catalogue

# Each of these ends the words "Not translated, as they are".
_FOR_PROGRAMS = "for programs"
_OTHER_LANGUAGES = "in other languages"
_NOT_CATALOGUES = "settings or data, it seems (give a catalogue by itself as input=)"

_NAME_FOR_PROGRAMS = re.compile(
    r"(robots|ads|app-ads|security|sitemap|runtime|packages|cmakelists|cmakecache|conanfile|vocab|merges)\.txt"
    r"|(.*[-_.])?(requirements|constraints)([-_.].*)?\.txt|google[0-9a-f]{16}\.html",
    re.IGNORECASE,
)
_FOLDER_FOR_PROGRAMS = re.compile(r"requirements|.*\.(egg|dist)-info")
_CODE_IN_WORD = re.compile(r"[=/\\_${}@]|[a-z]\d|\d[a-z]")
_NAME_OF_SETTINGS = re.compile(
    r"(package|composer|[tj]sconfig|manifest|contents|appsettings|docker-compose|mkdocs|pubspec|openapi|swagger|l10n"
    r"|crowdin|application|log4j2?|gradle|donottranslate)([-_.].*)?\.\w+|(.*[-_.])?(config|lock|schema)\.\w+",
    re.IGNORECASE,
)
_NAME_OF_CATALOGUE = re.compile(r"(messages|strings|labels|bundle|translations?)([-_.][\w-]+)?\.\w+$", re.IGNORECASE)
_FOLDER_OF_CATALOGUES = re.compile(r"_?(locales?|i18n|l10n|intl|lang|languages|translations?|messages)", re.IGNORECASE)
_MARK_OF_CATALOGUE = {
    "json": re.compile(r'"(@@locale|defaultMessage)"'),
    "yaml": re.compile(r"""\A(?:\s|#.*+|---)*+["']?[a-z]{2}(?:[-_]\w{2,4})?["']?:\s"""),
    "android": re.compile(r"<resources[\s>]"),
}
_LIKE_SETTING = re.compile(r"[!-@\[-~]*")
_SAMPLE_BYTES = 1 << 14


@dataclass
class FolderContent:
    """All paths are relative to the folder."""

    files: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    links: dict[Path, Path] = field(default_factory=dict)  # This maps each link to what it leads to.
    left_out: dict[Path, str] = field(default_factory=dict)  # This gives the reason for each.


def list_folder(folder: Path, output: Path) -> FolderContent:
    """Return what is in a folder, apart from the folder `output`. No link is followed."""
    root = folder.resolve()
    content = FolderContent()

    def visit(parent: Path) -> None:
        for path in sorted((root / parent).iterdir()):
            relative = parent / path.name
            destination = Path(os.path.realpath(path))
            if destination == output.resolve() and not path.is_symlink():
                continue
            if path.name.startswith((".", "~$")):
                content.left_out[relative] = "hidden"
            elif not destination.is_relative_to(root):
                content.left_out[relative] = "a link out of the folder"
            elif path.is_symlink():
                content.links[relative] = destination.relative_to(root)
            elif path.is_dir():
                content.folders.append(relative)
                visit(relative)
            elif path.is_file():
                content.files.append(relative)
            else:
                content.left_out[relative] = "not a regular file"

    visit(Path())
    return content


def reason_to_copy(folder: Path, file: Path, src_lang: str | None, encoding: str | None) -> str | None:
    """Say what a file is, if it has the extension of a document but must not be translated."""
    file_format = format_of(file.name)
    if file_format not in MODULES:
        return _FOR_PROGRAMS if _is_for_programs(folder, file) else None
    if _NAME_OF_SETTINGS.fullmatch(file.name) or "node_modules" in file.parts:
        return _FOR_PROGRAMS
    return _doubt_about_catalogue(folder / file, file, file_format, src_lang, encoding)


def _doubt_about_catalogue(
    path: Path, file: Path, file_format: SoftwareFormat, src_lang: str | None, encoding: str | None
) -> str | None:
    """Settings and data have the formats of catalogues too. So both a file's name and its content must speak for it."""
    full_path = path.parent.resolve() / path.name
    with path.open("rb") as stream:
        head = decode_head(stream.read(_SAMPLE_BYTES))
    folders = full_path.parts[-len(file.parts) - 2 : -1]
    language = language_in_path(str(full_path))
    is_named = _NAME_OF_CATALOGUE.search(file.name) or any(map(_FOLDER_OF_CATALOGUES.fullmatch, folders))
    is_own_format = file_format == "strings" or file.suffix == ".arb"
    is_marked = _MARK_OF_CATALOGUE[file_format].search(head) if file_format in _MARK_OF_CATALOGUE else None
    if head.startswith("bplist") or not (
        is_marked or (file_format != "android" and (is_named or is_own_format or language))
    ):
        return _NOT_CATALOGUES
    if different_languages(language, src_lang) and (is_named or is_own_format or is_marked):
        return _OTHER_LANGUAGES
    if different_languages(language, src_lang) or path.stat().st_size > MAX_BYTES:
        return _NOT_CATALOGUES
    try:
        _, catalogue = open_catalogue(SourceFile(str(path), path.read_bytes(), None, None, encoding), file_format)
    except UserError:
        if is_named or is_own_format or file_format == "android" or language_in_path(file.name):
            raise
        return _NOT_CATALOGUES
    if different_languages(catalogue.language, src_lang):
        return _OTHER_LANGUAGES
    entries = [entry for entry in catalogue.entries if entry.text and not entry.kept]
    texts = [entry.text for entry in entries if is_text(entry)]
    if catalogue.language or is_own_format or file_format == "android":
        return None if texts else _NOT_CATALOGUES
    # A site's folder for a language holds data too, so there the content must be beyond doubt.
    share = 0.5 if is_named or language_in_path(file.name) else 0.8
    # A setting is mostly one word in lower case.
    prose = sum(not _LIKE_SETTING.fullmatch(text) for text in texts)
    return None if prose and prose >= share * (len(entries) + catalogue.other_values) else _NOT_CATALOGUES


def _is_for_programs(folder: Path, file: Path) -> bool:
    is_plain = format_of(file.name) == "text"
    if _NAME_FOR_PROGRAMS.fullmatch(file.name) or (is_plain and _FOLDER_FOR_PROGRAMS.fullmatch(file.parent.name)):
        return True
    if not is_plain:
        return False
    with (folder / file).open("rb") as stream:
        words = decode_head(stream.read(_SAMPLE_BYTES)).split()
    return 2 * sum(word.isascii() and bool(_CODE_IN_WORD.search(word)) for word in words) >= max(1, len(words))
