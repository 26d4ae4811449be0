"""Sentences as 64-bit hashes, so that millions of them can be remembered."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

Fingerprints = NDArray[np.uint64]


def fingerprints(texts: Iterable[str]) -> Fingerprints:
    """Stored runs hold these, so the hash must not change."""
    digests = b"".join(blake2b(text.encode(), digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, ">u8").astype(np.uint64)


class Seen:
    """A set in 8 bytes an entry: sorted runs, each more than twice as long as the next."""

    def __init__(self) -> None:
        self._runs: list[Fingerprints] = []

    def add(self, keys: Fingerprints) -> NDArray[np.bool_]:
        """Says of each key whether it is new."""
        distinct, first = np.unique(keys, return_index=True)
        for run in self._runs:
            new = run[np.searchsorted(run, distinct).clip(max=len(run) - 1)] != distinct
            distinct, first = distinct[new], first[new]
        while self._runs and len(self._runs[-1]) <= 2 * len(distinct):
            distinct = np.concatenate([self._runs.pop(), distinct])
            distinct.sort(kind="stable")
        if len(distinct):
            self._runs.append(distinct)
        return np.isin(np.arange(len(keys)), first)
