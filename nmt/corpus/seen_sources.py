"""The source sentences that a model and its ancestors have learnt from, as hashes."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from nmt.base.atomic import atomic_write
from nmt.base.errors import UserError
from nmt.base.manifest import SEEN_SOURCES
from nmt.corpus.fingerprints import Fingerprints, distinct
from nmt.corpus.pair_files import source_keys


@dataclass(frozen=True)
class SeenSources:
    keys: Fingerprints
    is_complete: bool = True  # Otherwise the model has also learnt from text that is not known.

    @classmethod
    def of(cls, sentences: Iterable[str]) -> "SeenSources":
        return cls(distinct(source_keys(sentences)))

    @classmethod
    def unknown(cls) -> "SeenSources":
        return cls(source_keys([]), is_complete=False)

    @classmethod
    def union(cls, parts: Iterable["SeenSources"]) -> "SeenSources":
        parts = [cls.of([]), *parts]
        return cls(distinct(np.concatenate([part.keys for part in parts])), all(part.is_complete for part in parts))

    @classmethod
    def open(cls, folder: Path) -> "SeenSources | None":
        """Return what a model folder or a run folder has stored, or None if it has not."""
        path = folder / SEEN_SOURCES
        if not path.is_file():
            return None
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                return cls(arrays["keys"], bool(arrays["is_complete"]))
        except (ValueError, KeyError, EOFError, BadZipFile) as error:
            raise UserError(f"{path} is damaged; restore it from a copy, or delete it") from error

    def save(self, folder: Path) -> None:
        with atomic_write(folder / SEEN_SOURCES) as temporary, temporary.open("wb") as file:
            np.savez(file, keys=self.keys, is_complete=self.is_complete)

    def among(self, sources: Iterable[str]) -> list[bool]:
        """Return for each sentence whether it is known to have been seen, however it is cased or typeset."""
        return np.isin(source_keys(map(str.strip, sources)), self.keys).tolist()
