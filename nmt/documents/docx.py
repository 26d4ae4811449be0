"""Word's DOCX. The text, its tables, headers, footers and notes are translated, and all else is copied."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nmt.base.errors import UserError
from nmt.corpus import limits
from nmt.documents.document import COMMENTS, Document, SourceFile
from nmt.documents.docx_controls import bound_values, list_items
from nmt.documents.docx_language import WordLanguage
from nmt.documents.docx_paragraph import Paragraph, paragraphs_of
from nmt.documents.xml_file import Element, XmlFile, local_name, sibling_tag
from nmt.segments.spans import Segment, text_of

_CONTENT_TYPES = "[Content_Types].xml"
_TEXT_PART = re.compile(
    r"(?:wordprocessingml\.(?:header|footer|footnotes|endnotes|styles|settings)|\.main|\.glossary)\+xml$"
)
_OTHER_PARTS = {
    "wordprocessingml.comments+xml": COMMENTS,
    "wordprocessingml.numbering+xml": "labels of lists",
    "drawingml.chart+xml": "charts and diagrams",
    "drawingml.diagramData+xml": "charts and diagrams",
    "core-properties+xml": "properties of the file",
}
# These are the names of elements, with an attribute that holds text.
_OTHER_ATTRIBUTES = {
    "alternative texts": (("docPr", "descr"), ("docPr", "title"), ("tblCaption", "val"), ("tblDescription", "val")),
    "screen tips": (("hyperlink", "tooltip"),),
    "watermarks": (("textpath", "string"),),
    "labels of lists": (("lvlText", "val"),),
}
_MOST_MEMBERS = 10_000


class DocxDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._language = WordLanguage(file.src_lang, file.tgt_lang)
        self._members = _read_members(file)
        contents = {member.filename: content for member, content in self._members}
        self._parts: dict[str, XmlFile] = {}  # These are written anew.

        def parse(name: str) -> XmlFile:
            return XmlFile(replace(file, name=f"{file.name}/{name}", content=contents[name], encoding=None))

        def part(name: str) -> XmlFile:
            return self._parts.get(name) or self._parts.setdefault(name, parse(name))

        entries = list(parse(_CONTENT_TYPES).root) if _CONTENT_TYPES in contents else []
        types = {entry.get("PartName", "").lstrip("/"): entry.get("ContentType", "") for entry in entries}
        types = {name: types.get(name, "") for name in contents}
        names = [name for name in types if _TEXT_PART.search(types[name]) or name == "word/document.xml"]
        self._roots = [part(name).root for name in names]
        if not any(root.find("{*}body") is not None for root in self._roots):
            raise UserError(f"{file.name} is a zip file with no Word document in it; save it as DOCX again")
        self._paragraphs = [Paragraph(element) for root in self._roots for element in paragraphs_of(root)]
        self._values = [item for root in self._roots for item in list_items(root)]
        self._values += bound_values(self._roots, contents, part)
        self.segments = [paragraph.segment for paragraph in self._paragraphs]
        self.segments += [[value.text] for value in self._values]

        self.skipped: list[tuple[str, str]] = [item for paragraph in self._paragraphs for item in paragraph.skipped()]
        self.skipped += [item for root in self._roots for item in _other_attributes(root)]
        bound = {value.element for value in self._values}
        for name, content_type in types.items():
            for reason in (reason for ending, reason in _OTHER_PARTS.items() if content_type.endswith(ending)):
                root = (self._parts.get(name) or parse(name)).root
                self.skipped += [*_other_attributes(root), *((reason, text) for text in _texts(root, bound))]

    def write(self, translations: Sequence[Segment]) -> bytes:
        for value, translation in zip(self._values, translations[len(self._paragraphs) :], strict=True):
            if text_of(translation) != value.text:
                value.set(text_of(translation))
        # What lies inside a paragraph is filled first, since that paragraph may have to copy it.
        for paragraph, translation in reversed(list(zip(self._paragraphs, translations, strict=False))):
            if translation != paragraph.segment:
                paragraph.fill(translation, self._language)
        for root in self._roots:
            self._language.mark_part(root)
        output = io.BytesIO()
        with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in self._members:
                part = self._parts.get(member.filename)
                archive.writestr(member, part.encode() if part else content)
        return output.getvalue()


def _other_attributes(root: Element) -> Iterator[tuple[str, str]]:
    for reason, places in _OTHER_ATTRIBUTES.items():
        for name, attribute in places:
            for element in root.iter(f"{{*}}{name}"):
                yield reason, element.get(attribute) or element.get(sibling_tag(element, attribute), "")


def _texts(root: Element, translated: set[Element]) -> Iterator[str]:
    """Yield the paragraphs, the labels of a chart, and the properties that describe the file."""
    for element in root.iter("{*}p", "{*}v", "{*}title", "{*}subject", "{*}description", "{*}keywords"):
        if element not in translated:
            texts = element.iter("{*}t") if local_name(element) == "p" else [element]
            yield "".join(text.text or "" for text in texts)


def _read_members(file: SourceFile) -> list[tuple[zipfile.ZipInfo, bytes]]:
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            members = archive.infolist()
            if len(members) > _MOST_MEMBERS:
                raise UserError(f"{file.name} holds more than {_MOST_MEMBERS:,} files, which is the limit; split it")
            limits.check_unpacked_size(file.name, sum(member.file_size for member in members), len(file.content))
            contents = []
            for member in members:
                with archive.open(member) as stream:
                    # With a size, no more is unpacked than the archive has declared.
                    contents.append(stream.read(member.file_size + 1))
            return list(zip(members, contents, strict=True))
    except UserError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise UserError(
            f"{file.name} is damaged, has a password, or is not DOCX ({error}); open it and save it as DOCX again"
        ) from error
