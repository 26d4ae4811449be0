"""Word's DOCX. The text, its tables, headers, footers and notes are translated, and all else is copied."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace

from nmt.base.errors import UserError
from nmt.base.text import language_tag
from nmt.corpus import limits
from nmt.corpus.languages import same_language
from nmt.documents.document import Document, SourceFile
from nmt.documents.docx_paragraph import Paragraph
from nmt.documents.xml_file import XmlFile, sibling_tag
from nmt.translation.spans import Segment

_CONTENT_TYPES = "[Content_Types].xml"
_TEXT_PART = re.compile(r"(?:wordprocessingml\.(?:header|footer|footnotes|endnotes|styles)|\.main)\+xml$")
_MOST_MEMBERS = 10_000


class DocxDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._file = file
        self._members = _read_members(file)
        contents = {member.filename: content for member, content in self._members}

        def parse(name: str) -> XmlFile:
            return XmlFile(replace(file, name=f"{file.name}/{name}", content=contents[name], encoding=None))

        content_types = list(parse(_CONTENT_TYPES).root) if _CONTENT_TYPES in contents else []
        names = [
            entry.get("PartName", "").lstrip("/")
            for entry in content_types
            if _TEXT_PART.search(entry.get("ContentType", ""))
        ]
        self._parts = {name: parse(name) for name in dict.fromkeys([*names, "word/document.xml"]) if name in contents}
        if not any(part.root.find("{*}body") is not None for part in self._parts.values()):
            raise UserError(f"{file.name} is a zip file with no Word document in it; save it as DOCX again")
        roots = [part.root for part in self._parts.values()]
        self._paragraphs = [Paragraph(element) for root in roots for element in root.iter(sibling_tag(root, "p"))]
        self.segments = [paragraph.segment for paragraph in self._paragraphs]

    def write(self, translations: Sequence[Segment]) -> bytes:
        for paragraph, translation in zip(self._paragraphs, translations, strict=True):
            if translation != paragraph.segment:
                paragraph.fill(translation)
        self._set_language()
        output = io.BytesIO()
        with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in self._members:
                part = self._parts.get(member.filename)
                archive.writestr(member, part.encode() if part else content)
        return output.getvalue()

    def _set_language(self) -> None:
        """Have the spelling checked in the target language wherever it was checked in the source language."""
        for part in self._parts.values():
            value = sibling_tag(part.root, "val")
            for element in part.root.iter(sibling_tag(part.root, "lang")):
                if self._file.tgt_lang and same_language(element.get(value), self._file.src_lang):
                    element.set(value, language_tag(self._file.tgt_lang))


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
