"""Writes and reads the files of a prepared corpus, which have `source TAB target` lines in UTF-8."""

from collections.abc import Generator, Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nmt.base.text import all_bare
from nmt.corpus.fingerprints import Fingerprints, distinct, fingerprints
from nmt.corpus.units import Pair

_BUFFER_BYTES = 1 << 20


def source_keys(sources: Iterable[str]) -> Fingerprints:
    """Return the fingerprints by which sentences count as the same: those of their `bare` text."""
    return fingerprints(all_bare(sources))


def source_ranks(sources: Iterable[str]) -> Fingerprints:
    """Return the numbers by which sentences are drawn for a set. Every release must draw the same ones."""
    return fingerprints(map(str.casefold, sources))


def pair_lines(path: Path) -> Generator[bytes, None, None]:
    """Yield the lines of a file. They are not decoded, so that skipping them costs little."""
    with path.open("rb", buffering=_BUFFER_BYTES) as file:
        yield from file


def pair_of_line(line: bytes) -> Pair:
    source, _, target = line.partition(b"\t")
    return source.decode(), target[:-1].decode()


class PairWriter:
    """Appends pairs to a file, and keeps statistics of what it has written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self.characters = 0  # Both sides count, but not the tab and the line end.
        # These have an item for each pair, in chunks.
        self._keys = [source_keys([])]
        self._ranks = [source_ranks([])]
        self._source_lengths = [np.zeros(0, np.int32)]

    @property
    def longest_source(self) -> int:
        return max(int(lengths.max(initial=0)) for lengths in self._source_lengths)

    def write(self, pair_chunks: Iterable[Sequence[Pair]]) -> int:
        """Append the pairs, and return how many they were."""
        size_before = self.size
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            for pairs in filter(None, pair_chunks):
                text = "\n".join(map("\t".join, pairs))
                print(text, file=file)
                sources = [source for source, _ in pairs]
                self._keys.append(source_keys(sources))
                self._ranks.append(source_ranks(sources))
                self._source_lengths.append(np.fromiter(map(len, sources), np.int32))
                self.size += len(pairs)
                self.characters += len(text) + 1 - 2 * len(pairs)
        return self.size - size_before

    def remove(self, keys: Fingerprints) -> tuple[NDArray[np.int64], list[Pair]]:
        """Take the pairs whose sources have these keys out of the file. Return their indices, and the pairs."""
        all_keys = np.concatenate(self._keys)
        indices = np.flatnonzero(np.isin(all_keys, keys))
        removed = []
        old_path = self.path.rename(self.path.with_suffix(".old"))
        with old_path.open("rb", buffering=_BUFFER_BYTES) as old, self.path.open("wb", buffering=_BUFFER_BYTES) as new:
            for gap in np.diff(indices, prepend=-1).tolist():
                new.writelines(islice(old, gap - 1))
                removed.append(pair_of_line(next(old)))
            new.writelines(old)
        old_path.unlink()
        self._keys = [np.delete(all_keys, indices)]
        self._ranks = [np.delete(np.concatenate(self._ranks), indices)]
        self._source_lengths = [np.delete(np.concatenate(self._source_lengths), indices)]
        self.size -= len(removed)
        self.characters -= sum(len(source) + len(target) for source, target in removed)
        return indices, removed

    def keys_and_ranks(self) -> tuple[Fingerprints, Fingerprints]:
        """Return the `source_keys` and the `source_ranks` of all the pairs."""
        self._keys, self._ranks = [np.concatenate(self._keys)], [np.concatenate(self._ranks)]
        return self._keys[0], self._ranks[0]

    def distinct_source_keys(self) -> Fingerprints:
        """Return the sorted fingerprints of the different source sentences."""
        return distinct(np.concatenate(self._keys))
