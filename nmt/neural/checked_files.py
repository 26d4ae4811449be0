"""Writes and reads the small files of a model, whose checksums are in its manifest."""

import hashlib
from pathlib import Path

from nmt.base.atomic import write_bytes
from nmt.base.errors import damaged_file_error


def save_checked(path: Path, content: bytes) -> str:
    """Write a file, and return the checksum that `read_checked` needs."""
    write_bytes(path, content)
    return hashlib.sha256(content).hexdigest()


def read_checked(path: Path, checksum: str) -> bytes:
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != checksum:
        raise damaged_file_error(path)
    return content
