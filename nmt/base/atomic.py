"""Writes files and folders atomically: under a temporary name first, which is synced to disk and then renamed."""

import gc
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_SECONDS_BEFORE_RETRY = 0.5


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path, where the caller creates a file or a folder.

    If the block succeeds, that file or folder is renamed to `path`. Otherwise it is deleted.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield temporary
        if temporary.is_dir():
            for entry in temporary.rglob("*"):
                _sync(entry)
        _sync(temporary)
        if temporary.is_dir() and path.is_dir():
            path.rmdir()  # Windows cannot rename onto a folder, even an empty one. This fails unless it is empty.
        _replace(temporary, path)
        _sync(path.parent)
    except OSError as error:
        # When the disk is full, the error from write() names no file.
        error.filename = error.filename or str(path)
        raise
    finally:
        # On Windows, the code that has failed may still hold a file open. `remove_partial` deletes that later.
        with suppress(PermissionError):
            remove(temporary)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def write_json(path: Path, value: Any) -> None:
    """Write a JSON file atomically."""
    write_bytes(path, (json.dumps(value, indent=2) + "\n").encode())


def remove(path: Path) -> None:
    """Delete a file or a whole folder, if it exists."""
    if not path.is_dir():
        path.unlink(missing_ok=True)
        return
    try:
        shutil.rmtree(path)
    except PermissionError:
        # Windows refuses while a file is mapped. Numba's compiler leaves cycles that hold its callers' variables.
        gc.collect()
        shutil.rmtree(path)


def remove_partial(folder: Path) -> None:
    """Delete the temporary files that a killed process has left anywhere under `folder`."""
    for path in list(folder.rglob(".*.partial")):
        remove(path)


def _replace(temporary: Path, path: Path) -> None:
    """Windows refuses while another process reads the file, as a tracker or a virus scanner does for a moment."""
    try:
        temporary.replace(path)
    except PermissionError:
        time.sleep(_SECONDS_BEFORE_RETRY)
        temporary.replace(path)


def _sync(path: Path) -> None:
    if path.is_dir() and os.name == "nt":
        return  # Windows cannot open a folder.
    # Windows syncs only a file that is open for writing. Elsewhere, the file may be read-only.
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
