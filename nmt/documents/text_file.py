"""Decodes a text file, and encodes its translation in UTF-8 with the same line ends."""

import codecs
from dataclasses import dataclass

from nmt.base.errors import UserError
from nmt.corpus.charset import Decoder, declared_encoding
from nmt.corpus.lines import require_text
from nmt.documents.document import SourceFile


@dataclass(frozen=True)
class TextFile:
    """The text of a file, in which every line ends in LF."""

    text: str
    line_end: str = "\n"
    has_byte_order_mark: bool = False
    encoding: str | None = None  # This is the encoding that was given or declared, if it is not one of Unicode's.

    @classmethod
    def of(cls, file: SourceFile, declaration: str | None = None) -> "TextFile":
        """Decode a file. The first group of the pattern `declaration` finds the encoding that the file names."""
        require_text(file.name, file.content)
        encoding = file.encoding or (declared_encoding(file.content, declaration) if declaration else None)
        decoder = Decoder(file.name, encoding, "encoding")
        text = decoder.decode(file.content) + decoder.decode(b"")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise UserError(f"{file.name} line {line} has a zero byte, so it is not text; save it as UTF-8 text")
        has_mark = text.startswith("\ufeff") or file.content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        line_end = "\n"
        if "\n" not in text and "\r" in text:
            line_end = "\r"
        elif 2 * text.count("\r\n") > text.count("\n"):
            line_end = "\r\n"
        text = text.lstrip("\ufeff").replace("\r\n", "\n").replace(line_end, "\n")
        return cls(text, line_end, has_mark, encoding)

    def encode(self, text: str) -> bytes:
        """Return a new text as the bytes of such a file."""
        return text.replace("\n", self.line_end).encode("utf-8-sig" if self.has_byte_order_mark else "utf-8")
