"""The bytes of a file, a pipe or a member of a zip archive, decompressed.

Compression is known by content, so a wrong or missing extension does no harm.
"""

import bz2
import gzip
import io
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

from nmt.base.errors import UserError, suggest
from nmt.corpus import limits

STDIN = "-"
BLOCK_BYTES = 1 << 18
ZIP_MARK = b"PK\x03\x04"

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
}
# What comes with a corpus in an archive
_EXTRAS = re.compile(
    r"(^|/)(readme|licen[cs]e|copying|info)(\.\w+)?$|\.(ids|scores|md|pdf)$|(^|/)(\.|__macosx)|/$", re.I
)
_BROKEN = (EOFError, OSError, MemoryError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Stream:
    """Can be read once. `head` is the first block: of a pipe, as much as had arrived."""

    def __init__(self, name: str, blocks: Iterator[bytes], path: Path | None = None) -> None:
        """`path` is the file that holds exactly these bytes, if there is one."""
        self.name, self._path = name, path
        self.head = next(blocks, b"")
        self.blocks = chain([self.head] if self.head else [], blocks)

    @property
    def suffix(self) -> str:
        """Without the dot, and not counting that of compression."""
        return Path(re.sub(r"\.(gz|bz2|xz)$", "", self.name.lower())).suffix[1:]

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """For formats that are not read from front to back."""
        with self._path.open("rb") if self._path else tempfile.TemporaryFile() as file:
            if not self._path:
                file.writelines(self.blocks)
                file.seek(0)
            yield file


def open_stream(path: str) -> Stream:
    """`-` is standard input, and `corpus.zip/train.en` a member of an archive. An archive of one file is that file."""
    if path == STDIN:
        return Stream("standard input", _read_file(sys.stdin.fileno(), "standard input"))
    file = require_file(path)
    if file != Path(path):
        with file.open("rb") as outer, open_archive(outer, str(file)) as archive:
            member = Path(path).relative_to(file).as_posix()
            if member not in archive.namelist():
                raise UserError(f"{file} has no {member}; {suggest(member, archive.namelist())}")
        return Stream(path, _read_member(file, member))
    plain = False
    if file.is_file():
        with file.open("rb") as opened:
            plain = not _unpacker(mark := opened.read(10))
            if mark.startswith(ZIP_MARK):
                with open_archive(opened, path) as archive:
                    members = contents(archive)
                if len(members) == 1:
                    inner = Stream(f"{path}/{members[0]}", _read_member(file, members[0]))
                    if not inner.head.startswith(ZIP_MARK):  # archives within archives would multiply the limit
                        return inner
    return Stream(path, _read_file(file, path), file if plain else None)


def require_file(path: str) -> Path:
    """Gives the file on disk: `path`, or the archive that it lies in."""
    file = Path(path)
    if file.is_dir():
        raise UserError(f"{path} is a folder; name a file in it")
    if file.exists():
        return file
    if archive := next((parent for parent in file.parents if parent.is_file() and zipfile.is_zipfile(parent)), None):
        return archive
    near = suggest(path, map(str, file.parent.glob("*"))) if file.parent.is_dir() else ""
    raise UserError(f"{path} does not exist; {near if near.endswith('?') else 'check the path'}")


@contextmanager
def open_archive(file: IO[bytes], name: str) -> Iterator[zipfile.ZipFile]:
    try:
        archive = zipfile.ZipFile(file)
    except (*_BROKEN, ValueError, NotImplementedError) as error:
        raise _damaged(name, error) from error
    with archive:
        # No member gives more than it declares.
        limits.check_unpacked(name, sum(member.file_size for member in archive.infolist()), file.seek(0, io.SEEK_END))
        yield archive


def contents(archive: zipfile.ZipFile) -> list[str]:
    return [member for member in archive.namelist() if not _EXTRAS.search(member)]


def member_blocks(archive: zipfile.ZipFile, member: str, name: str) -> Iterator[bytes]:
    try:
        with archive.open(member) as file:
            yield from _unpacked(io.BufferedReader(file, BLOCK_BYTES), name)  # type: ignore[arg-type]
    except _BROKEN as error:
        raise _damaged(name, error) from error
    except RuntimeError as error:
        raise UserError(f"{name} is encrypted, or packed in an unusual way; unpack it yourself") from error


def _read_member(path: Path, member: str) -> Iterator[bytes]:
    with path.open("rb") as file, open_archive(file, str(path)) as archive:
        yield from member_blocks(archive, member, f"{path}/{member}")


def _read_file(file: Path | int, name: str) -> Iterator[bytes]:
    with open(file, "rb", BLOCK_BYTES, closefd=isinstance(file, Path)) as opened:
        assert isinstance(opened, io.BufferedReader)
        try:
            yield from _unpacked(opened, name)
        except _BROKEN as error:
            raise _damaged(name, error) from error


def _unpacker(head: bytes) -> Callable[[Any], Any] | None:
    return next((unpack for mark, unpack in _PACKED.items() if re.match(mark, head)), None)


class _Counted:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count = file, 0

    def read(self, size: int) -> bytes:
        block = self._file.read(min(size, 1 << 13))
        self.count += len(block)
        return block


def _unpacked(file: io.BufferedReader, name: str) -> Iterator[bytes]:
    if not (unpack := _unpacker(file.peek(10))):
        yield from iter(lambda: file.read1(BLOCK_BYTES), b"")
        return
    packed, size = _Counted(file), 0
    unpacked, held = unpack(packed), []
    while block := unpacked.read(BLOCK_BYTES):
        size += len(block)
        limits.check_unpacked(name, size, packed.count)
        held.append(block)
        # While it grows like a bomb nothing is passed on, so that the refusal comes at the speed of unpacking.
        if size <= limits.UNPACKED_RATIO * packed.count:
            yield from held
            held = []
    yield from held


def _damaged(name: str, error: BaseException) -> UserError:
    return UserError(f"{name} is damaged or cut short ({error}); fetch or compress it again")
