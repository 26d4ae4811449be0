"""Keeps translated files until they are fetched. They stay in memory, under names that nobody can guess."""

import asyncio
import secrets
from typing import NamedTuple


class Download(NamedTuple):
    file_name: str
    content: bytes


class Downloads:
    """Each file is deleted after `seconds`, or sooner if newer ones need its share of `max_bytes`."""

    def __init__(self, seconds: float, max_bytes: int) -> None:
        self._seconds = seconds
        self._max_bytes = max_bytes
        self._files: dict[str, Download] = {}

    def add(self, download: Download) -> str:
        """Keep a file, and return the key by which it can be fetched."""
        size = len(download.content) + sum(len(file.content) for file in self._files.values())
        while self._files and size > self._max_bytes:
            size -= len(self._files.pop(next(iter(self._files))).content)
        key = secrets.token_urlsafe()
        self._files[key] = download
        asyncio.get_running_loop().call_later(self._seconds, self._files.pop, key, None)
        return key

    def get(self, key: str) -> Download | None:
        return self._files.get(key)
