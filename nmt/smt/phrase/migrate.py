"""Opens the phrase table and the n-gram models of format version 1, which kept every item at full precision.

The files tell the version, because a run that an earlier release began may have stages of both.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nmt.base.arrays import open_arrays
from nmt.base.jit import Ints, Records, hash_words
from nmt.smt.lm.automaton import ARC, STATE, Automaton
from nmt.smt.phrase.extract import unpack_links
from nmt.smt.phrase.extracted_table import open_records, phrases_at
from nmt.smt.phrase.table import SCORE_COUNT, ListedTable, PhrasePairs, expand_ranges
from nmt.smt.settings import MAX_PHRASE

_ENTRY = np.dtype(
    [
        *((name, "<i8") for name in ("source_start", "target_start", "links")),
        ("source_length", "i1"),
        ("target_length", "i1"),
        ("count", "<i4"),
        ("scores", "<f4", SCORE_COUNT),
    ],
    align=True,
)
_KEYS_FILE = "keys.bin"
_ENTRIES_PER_CHUNK = 10_000


class _Version1Table(ListedTable):
    """A table with an entry for each pair, and beside it the sorted hash codes of the entries' source phrases."""

    def __init__(self, folder: Path, target_words: Ints) -> None:
        self._keys = open_records(folder / _KEYS_FILE, "<i8")
        self._entries = open_records(folder / "entries.bin", _ENTRY)
        self._target_words = target_words

    def __len__(self) -> int:
        return len(self._entries)

    def look_up(self, source: Ints, max_translations: int) -> PhrasePairs:
        spans = [
            (start, end)
            for start in range(len(source))
            for end in range(start + 1, min(start + MAX_PHRASE, len(source)) + 1)
        ]
        keys = np.array([hash_words(source[start:end]) for start, end in spans], np.int64)
        firsts = self._keys.searchsorted(keys)
        counts = np.minimum(self._keys.searchsorted(keys, "right") - firsts, max_translations)
        entries = self._entries.take(expand_ranges(firsts, counts))
        return self._as_pairs(np.array(spans, np.int64).reshape(-1, 2).repeat(counts, axis=0), entries)

    def all_pairs(self) -> Iterator[PhrasePairs]:
        for first in range(0, len(self), _ENTRIES_PER_CHUNK):
            entries = self._entries[first : first + _ENTRIES_PER_CHUNK]
            starts = entries["source_start"]
            yield self._as_pairs(np.column_stack([starts, starts + entries["source_length"]]), entries)

    def _as_pairs(self, spans: Ints, entries: Records) -> PhrasePairs:
        return PhrasePairs(
            spans=spans,
            lengths=entries["target_length"].astype(np.int64),
            words=phrases_at(self._target_words, entries["target_start"]),
            links=unpack_links(entries["links"]),
            counts=entries["count"].astype(np.int64),
            scores=entries["scores"].copy(),
        )


def find_table(folder: Path, target_words: Ints) -> ListedTable | None:
    return _Version1Table(folder, target_words) if (folder / _KEYS_FILE).exists() else None


def find_automaton(folder: Path) -> Automaton | None:
    """Read an automaton whose arcs lie in a hash table, under the key state << 32 | token, and sort them."""
    if not (folder / "automaton.arcs.npy").exists():
        return None
    old = open_arrays(folder, "automaton", Automaton)
    old_arcs = old.arcs[old.arcs["key"] >= 0]
    old_arcs = old_arcs.take(old_arcs["key"].argsort())
    arcs = np.empty(len(old_arcs), ARC)
    arcs["token"] = old_arcs["key"] & 0xFFFFFFFF
    arcs["log_prob"] = old_arcs["log_prob"]
    arcs["next"] = old_arcs["next"]
    states = np.zeros(len(old.states) + 1, STATE)
    states["first_arc"][1:] = np.bincount(old_arcs["key"] >> 32, minlength=len(old.states)).cumsum()
    states["backoff"][:-1] = old.states["backoff"]
    states["shorter"][:-1] = old.states["shorter"]
    return old._replace(arcs=arcs, states=states)
