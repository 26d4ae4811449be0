"""Decodes a text file, and encodes its translation in UTF-8 with the same line ends."""

from dataclasses import dataclass

from nmt.base.errors import UserError
from nmt.corpus.encoding import decode_stream, encoding_of
from nmt.corpus.lines import require_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.documents.document import SourceFile


@dataclass(frozen=True)
class TextFile:
    """The text of a file, in which every line ends in LF."""

    text: str
    line_end: str = "\n"
    has_byte_order_mark: bool = False
    encoding: str = "utf-8"  # The file was read in this.

    @classmethod
    def of(cls, file: SourceFile, declaration: str | None = None) -> "TextFile":
        """Decode a file. The first group of the pattern `declaration` finds the encoding that the file names."""
        require_text(file.name, file.content)
        encoding = encoding_of(file.name, file.content, ReadSettings(encoding=file.encoding), declaration)
        text = "".join(decode_stream(Stream(file.name, iter([file.content])), ReadSettings(encoding=encoding)))
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise UserError(f"{file.name} line {line} has a zero byte, so it is not text; save it as UTF-8 text")
        has_mark = text.startswith("\ufeff")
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
