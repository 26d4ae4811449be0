"""Keeps records on disk in partitions, so that they can be grouped by a key without all being in memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nmt.base.jit import Records


class DiskPartitions:
    """Temporary files of records. Each file holds one range of the 63-bit hash codes in the field `key_field`."""

    def __init__(self, stem: Path, dtype: np.dtype[np.void], key_field: str, file_count: int) -> None:
        self._dtype = dtype
        self._key_field = key_field
        self._paths = [stem.with_suffix(f".{index}") for index in range(file_count)]
        for path in self._paths:
            path.touch()

    def add(self, records: Records) -> None:
        """Append each record to the file of its key."""
        # This is key * file_count / 2**63, computed in two shifts so that it cannot overflow.
        file_indices = ((records[self._key_field] >> 32) * len(self._paths)) >> 31
        order = file_indices.argsort(kind="stable")
        cuts = file_indices[order].searchsorted(np.arange(1, len(self._paths)))
        for path, part in zip(self._paths, np.split(records.take(order), cuts), strict=True):
            with path.open("ab") as file:
                file.write(part.tobytes())

    def drain(self) -> Iterator[Records]:
        """Yield the records of each file that has any, in the order of the key ranges, and delete the files."""
        for path in self._paths:
            records = np.fromfile(path, self._dtype)
            if len(records):
                yield records
            path.unlink()
