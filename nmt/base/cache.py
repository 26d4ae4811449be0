"""Folders that several runs need alike, made once and then linked into each."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nmt.base.atomic import remove, replacing


def digest(*parts: object) -> str:
    """A short name for these values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Cache:
    """`key` stands for all that the content depends on. With no `folder`, nothing is shared."""

    folder: Path | None = None
    key: str = ""

    def narrowed(self, *parts: object) -> "Cache":
        """For content that depends on `parts` too."""
        return Cache(self.folder, digest(self.key, *parts))

    def provide(self, target: Path, make: Callable[[Path], None]) -> None:
        """Sees that `target` exists. `make` fills an empty folder, whose files must never change afterwards."""
        if target.exists():
            return
        if (entry := self.fill(target.name, make)) is None:
            _make_whole(target, make)
            return
        with replacing(target) as temporary:
            shutil.copytree(entry, temporary, copy_function=_link_or_copy)

    def fill(self, name: str, make: Callable[[Path], None]) -> Path | None:
        """Gives the cache's own copy, made by whichever process asks first."""
        from filelock import FileLock

        if self.folder is None:
            return None
        entry = self.folder / f"{name}-{self.key}"
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{entry}.lock"):
            if not entry.exists():
                for partial in self.folder.glob(f".{entry.name}.*.partial"):
                    remove(partial)
                _make_whole(entry, make)
        return entry


def _make_whole(folder: Path, make: Callable[[Path], None]) -> None:
    with replacing(folder) as temporary:
        temporary.mkdir()
        make(temporary)


def _link_or_copy(source: str, target: str) -> None:
    """Either way the run stays whole when the cache is removed."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
