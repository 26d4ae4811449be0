"""The table of document formats. To add one, write a subclass of `Document` and add a line here."""

from importlib import import_module
from pathlib import PurePath
from typing import Literal, NamedTuple

from nmt.base.errors import UserError
from nmt.corpus.formats.software.catalogues import SoftwareFormat
from nmt.documents.document import Document, SourceFile

DocumentFormat = Literal["po", "xliff", "subtitles", "html", "markdown", "docx", "text", SoftwareFormat]
# A document is held in memory several times over.
MAX_BYTES = 256 << 20


class _Format(NamedTuple):
    suffixes: tuple[str, ...]
    document_class: str  # This is a module of this package and a class in it. Some need the extra `documents`.
    is_bilingual: bool = False  # It reads `SourceFile.earlier`, and so can be merged into.


FORMATS: dict[DocumentFormat, _Format] = {
    "po": _Format((".po", ".pot"), "po.PoDocument", is_bilingual=True),
    "xliff": _Format((".xlf", ".xliff", ".sdlxliff", ".mqxliff"), "xliff.XliffDocument", is_bilingual=True),
    "subtitles": _Format((".srt", ".vtt"), "subtitles.SubtitleDocument"),
    "html": _Format((".html", ".htm", ".xhtml"), "html.HtmlDocument"),
    "markdown": _Format((".md", ".markdown"), "markdown.MarkdownDocument"),
    "docx": _Format((".docx",), "docx.DocxDocument"),
    "text": _Format((".txt", ".text"), "plain_text.PlainTextDocument"),
    "json": _Format((".json", ".arb"), "software.JsonDocument", is_bilingual=True),
    "properties": _Format((".properties",), "software.PropertiesDocument", is_bilingual=True),
    "android": _Format((".xml",), "software.AndroidDocument", is_bilingual=True),
    "strings": _Format((".strings",), "software.StringsDocument", is_bilingual=True),
    "yaml": _Format((".yml", ".yaml"), "software.YamlDocument", is_bilingual=True),
}
SUFFIXES = [suffix for entry in FORMATS.values() for suffix in entry.suffixes]


def format_of(name: str) -> DocumentFormat | None:
    """Return the format that a file's name stands for."""
    suffix = PurePath(name).suffix.lower()
    return next((key for key, entry in FORMATS.items() if suffix in entry.suffixes), None)


def open_document(file: SourceFile, document_format: DocumentFormat) -> Document:
    """Read a file of this format."""
    module_name, _, class_name = FORMATS[document_format].document_class.partition(".")
    try:
        module = import_module(f"nmt.documents.{module_name}")
    except ModuleNotFoundError as error:
        raise UserError(
            f"{file.name} needs {error.name}; in the project's folder, pip install '.[documents]'"
        ) from error
    return getattr(module, class_name)(file)
