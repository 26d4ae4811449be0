"""Splits a stream into lines of text. No other module decides what a line is.

A line ends at LF or CRLF, or at CR in a file that has no LF. No other character ends a line, so the two sides of a
corpus cannot drift apart. Every line is passed through `to_single_line`.
"""

from collections.abc import Iterator
from itertools import chain

from nmt.base.errors import UserError
from nmt.base.text import to_single_lines
from nmt.corpus import limits
from nmt.corpus.encoding import decode_stream
from nmt.corpus.settings import ReadSettings, SideFileSettings
from nmt.corpus.streams import BLOCK_BYTES, ZIP_MAGIC, Stream, open_stream

# These are the first bytes of zip, Zstandard, PDF, Parquet, old Microsoft Office, 7-Zip and RAR files.
_BINARY_MAGIC = (ZIP_MAGIC, b"\x28\xb5\x2f\xfd", b"%PDF-", b"PAR1\x15", b"\xd0\xcf\x11\xe0", b"7z\xbc\xaf", b"Rar!\x1a")


def read_lines(path: str, encoding: str | None = None, setting: str = "encoding") -> Iterator[str]:
    """Read the lines of a plain or compressed file, or of standard input for `-`.

    `setting` is the name of the setting that gives `encoding`. Errors tell the user to set it.
    """
    return lines_of(open_stream(path), SideFileSettings(encoding=encoding, encoding_setting=setting))


def lines_of(stream: Stream, reading: ReadSettings, declaration: str | None = None) -> Iterator[str]:
    """Read the lines of an open stream. `declaration` is as for `encoding_of`."""
    return chain.from_iterable(line_blocks(stream, reading, declaration))


def line_blocks(stream: Stream, reading: ReadSettings, declaration: str | None = None) -> Iterator[list[str]]:
    """Yield lists of lines. Each list holds all the lines that can be read without waiting for more input."""
    require_text(stream.name, stream.head)
    pending = ""  # This is the text after the last line end.
    line_end = ""  # This stays empty until the file shows which line end it uses.
    line_count = 0
    for block in chain(decode_stream(stream, reading, declaration), [""]):
        at_end = not block
        unsearched = block
        pending += unsearched
        if not line_end:
            if "\n" in unsearched:
                line_end = "\n"
            elif (at_end or len(pending) > BLOCK_BYTES) and "\r" in pending:
                line_end = "\r"
                unsearched = pending
        lines: list[str] = []
        if line_end and line_end in unsearched:
            *lines, pending = pending.split(line_end)
        # Only the first line can be longer than a block.
        first_line = lines[0] if lines else pending
        if len(first_line) > limits.LINE_CHARACTERS:
            raise limits.too_long_error(stream.name, line_count + 1)
        # A byte-order mark or DOS's end-of-file character is not a last line.
        if at_end and pending.strip("\ufeff\x1a"):
            lines.append(pending)
        if lines:
            line_count += len(lines)
            yield to_single_lines([line.rstrip("\r") for line in lines])


def require_text(name: str, head: bytes) -> None:
    """Refuse a file that begins as an archive or a binary document does."""
    is_tar = head[257:263] in (b"ustar\0", b"ustar ")
    if is_tar or head.startswith(_BINARY_MAGIC):
        raise UserError(f"{name} is an archive or a document, not text; unpack it or save it as plain text")


def unequal_lines_error(path: str, lines: int, other_path: str, other_lines: int) -> UserError:
    return UserError(
        f"{path} has {lines} lines but {other_path} has {other_lines}; line N of one must go with line N of the other"
    )
