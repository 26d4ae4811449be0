"""The one reader that decides what a line is.

A line ends at LF or CRLF, or at CR in a file that has no LF. Nothing else ends one, so the two sides
of a corpus cannot drift apart. Lines come out as `one_line` leaves them.
"""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from nmt.base.errors import UserError, suggest
from nmt.base.text import one_line
from nmt.corpus.decoding import Decoder

STDIN = "-"
BLOCK_BYTES = 1 << 18


def read_lines(path: str, encoding: str | None = None, setting: str = "encoding") -> Iterator[str]:
    """The lines of a plain or compressed file, or of standard input for `-`."""
    return chain.from_iterable(read_blocks(path, encoding, setting))


def read_blocks(path: str, encoding: str | None = None, setting: str = "encoding") -> Iterator[list[str]]:
    """The same lines, in groups: as many as can be had without waiting for more input."""
    name = "standard input" if path == STDIN else path
    decoder = Decoder(name, encoding, setting)
    pending, line_end = "", ""
    for block in chain(_read_bytes(path, name), [b""]):
        pending += decoder.decode(block)
        if not line_end and "\n" in pending:
            line_end = "\n"
        elif not line_end and (not block or len(pending) > BLOCK_BYTES) and "\r" in pending:
            line_end = "\r"
        *lines, pending = pending.split(line_end or "\n")
        if not block and pending.strip("\ufeff\x1a"):
            lines.append(pending)
        if lines:
            yield [one_line(line.rstrip("\r")) for line in lines]


def read_parallel(paths: Sequence[str], encoding: str | None = None) -> list[list[str]]:
    """Whole files whose lines go together."""
    files = [list(read_lines(path, encoding)) for path in paths]
    for path, lines in zip(paths, files, strict=True):
        if len(lines) != len(files[0]):
            raise unequal_lines(path, len(lines), paths[0], len(files[0]))
    return files


def unequal_lines(path: str, lines: int, other: str, other_lines: int) -> UserError:
    return UserError(
        f"{path} has {lines} lines but {other} has {other_lines}; line N of one must go with line N of the other"
    )


def require_file(path: str) -> None:
    file = Path(path)
    if file.is_dir():
        raise UserError(f"{path} is a folder; name a file in it")
    if not file.exists():
        near = suggest(path, map(str, file.parent.glob("*"))) if file.parent.is_dir() else ""
        raise UserError(f"{path} does not exist; {near if near.endswith('?') else 'check the path'}")


def _read_bytes(path: str, name: str) -> Iterator[bytes]:
    with _open(path, name) as stream:
        try:
            # A decompressor's read1 gives scraps, too small to tell an encoding from.
            read = stream.read1 if isinstance(stream, io.BufferedReader) else stream.read
            while block := read(BLOCK_BYTES):
                yield block
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise UserError(f"{name} is damaged or cut short ({error}); fetch or compress it again") from error


@contextmanager
def _open(path: str, name: str) -> Iterator[io.BufferedIOBase]:
    """Compression is known by content, so a wrong or missing extension does no harm."""
    if path != STDIN:
        require_file(path)
    with open(sys.stdin.fileno() if path == STDIN else path, "rb", BLOCK_BYTES, closefd=path != STDIN) as file:
        assert isinstance(file, io.BufferedReader)
        head = file.peek(10)[:10]
        if head.startswith(b"\x1f\x8b"):
            yield gzip.GzipFile(fileobj=file)
        elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", head):
            yield bz2.BZ2File(file)
        elif head.startswith(b"\xfd7zXZ\0"):
            yield lzma.LZMAFile(file)  # noqa: SIM115
        elif head.startswith((b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"%PDF-", b"PAR1\x15", b"\xd0\xcf\x11\xe0")):
            raise UserError(f"{name} is an archive or a document, not text; unpack it or save it as plain text")
        else:
            yield file
