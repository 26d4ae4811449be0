"""Represents sentences by 64-bit hashes, so that millions of them fit in memory."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

Fingerprints = NDArray[np.uint64]


def fingerprints(texts: Iterable[str]) -> Fingerprints:
    """Return the hash of each text. Stored runs hold these values, so the hash function must not change."""
    digests = b"".join(blake2b(text.encode(), digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, ">u8").astype(np.uint64)


def distinct(keys: Fingerprints) -> Fingerprints:
    """Return the different keys, sorted."""
    # Since NumPy 2.3, `unique` goes through a hash table, which takes many times as long as this.
    keys = np.sort(keys)
    return np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))


class FingerprintSet:
    """A set of fingerprints that takes 8 bytes per entry.

    It is a list of sorted arrays, each more than twice as long as the next, so there are only a few to search.
    """

    def __init__(self) -> None:
        self._sorted_runs: list[Fingerprints] = []

    def add(self, keys: Fingerprints) -> NDArray[np.bool_]:
        """Add the keys, and return for each whether it is new. Of several equal keys, only the first can be new."""
        new_keys, positions = np.unique(keys, return_index=True)
        for run in self._sorted_runs:
            nearest = run[np.searchsorted(run, new_keys).clip(max=len(run) - 1)]
            is_new = nearest != new_keys
            new_keys = new_keys[is_new]
            positions = positions[is_new]
        merged = new_keys
        while self._sorted_runs and len(self._sorted_runs[-1]) <= 2 * len(merged):
            merged = np.concatenate([self._sorted_runs.pop(), merged])
            merged.sort(kind="stable")
        if len(merged):
            self._sorted_runs.append(merged)
        return np.isin(np.arange(len(keys)), positions)
