"""Caches the folders that a run derives from its corpus, so that each is built only once.

A folder is written atomically, together with a checksum file that is verified before the folder is used again.
That file may also hold a cache key, which is a hash of everything that the content depends on. A run copies the
folder from any run in the same parent folder that has the same key, or from the run that it is a part of.
"""

import hashlib
import json
import os
import shutil
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from nmt.base.atomic import atomic_write, remove, write_json
from nmt.base.errors import damaged_file_error
from nmt.base.logs import log

CHECKSUM_FILE = "seal.json"
# If a folder of this name lies beside the runs, as in a sweep, one run builds a cached folder while the others wait.
LOCKS_FOLDER = ".locks"
# A checksum covers a file's size and at most this many bytes, so that a large model still opens quickly.
_CHECKED_BYTES = 1 << 28
_BLOCK_BYTES = 1 << 20


def short_hash(*parts: object) -> str:
    """Return a hash of 16 hexadecimal digits for values that JSON can represent."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_checksum(path: Path) -> str | None:
    """Return a file's size and CRC-32 as text, or None if there is no such file."""
    if not path.is_file():
        return None
    checksum = 0
    with path.open("rb") as file:
        while file.tell() < _CHECKED_BYTES:
            block = file.read(_BLOCK_BYTES)
            if not block:
                break
            checksum = zlib.crc32(block, checksum)
    return f"{path.stat().st_size} bytes, crc32 {checksum:08x}"


def build_cached(folder: Path, make: Callable[[Path], None], key: str | None = None) -> bool:
    """Make sure that `folder` exists and is intact, and return whether it already was.

    If no other run has a folder with the same `key`, `make` is called to fill an empty folder.
    """
    if folder.exists():
        if is_intact(folder):
            return True
        log.warning(f"{folder} is damaged, so it is made again")
    with _build_lock(folder, key), atomic_write(folder) as temporary:
        reusable = _find_in_other_runs(folder, key)
        if reusable:
            log.info(f"Reusing {reusable}")
            shutil.copytree(reusable, temporary, copy_function=link_or_copy)
        else:
            temporary.mkdir()
            make(temporary)
            files = sorted(file for file in temporary.rglob("*") if file.is_file())
            checksums = {file.relative_to(temporary).as_posix(): file_checksum(file) for file in files}
            write_json(temporary / CHECKSUM_FILE, {"key": key, "files": checksums})
        remove(folder)
    return False


def cache_key_of(folder: Path) -> str | None:
    """Return the key with which `build_cached` built the folder, if there was one."""
    return _read_checksum_file(folder).get("key")


def checksums_of(folder: Path) -> dict[str, str] | None:
    """Return the checksums that `build_cached` has stored. Two folders with the same have the same content."""
    return _read_checksum_file(folder).get("files")


def is_intact(folder: Path, only: str | None = None) -> bool:
    """Return whether all the folder's files, or just the file named `only`, match their checksums.

    A folder that has no checksum file counts as intact.
    """
    if not (folder / CHECKSUM_FILE).exists():
        return True
    checksums = checksums_of(folder)
    if not isinstance(checksums, dict):
        return False
    names = [name for name in checksums if only is None or name == only]
    return all(file_checksum(folder / name) == checksums[name] for name in names)


def check_files(folder: Path, checksums: Mapping[str, str]) -> None:
    """Raise an error that names the first of a stored model's files that does not match its checksum."""
    for name, checksum in checksums.items():
        if file_checksum(folder / name) != checksum:
            raise damaged_file_error(folder / name)


def _read_checksum_file(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / CHECKSUM_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _find_in_other_runs(folder: Path, key: str | None) -> Path | None:
    if not key:
        return None
    runs = folder.parent.parent
    for candidate in (runs / folder.name, *sorted(runs.glob(f"*/{folder.name}"))):
        if cache_key_of(candidate) == key and is_intact(candidate):
            return candidate
    return None


def _build_lock(folder: Path, key: str | None) -> AbstractContextManager[object]:
    from filelock import FileLock

    locks = folder.parent.parent / LOCKS_FOLDER
    if key and locks.is_dir():
        return FileLock(locks / f"{key}.lock")
    return nullcontext()


def link_or_copy(source: str, target: str) -> None:
    """Make a hard link, or else a copy. With either, a run stays complete when the other run is deleted."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
