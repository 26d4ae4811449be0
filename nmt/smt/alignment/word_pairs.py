"""Gives an id to each pair of a source word and a target word that occur in the same sentence pair.

The translation tables of both directions are flat arrays that these ids index.
"""

import numpy as np

from nmt.base.jit import Ints, kernel, leaf_kernel, mix_hash
from nmt.smt.alignment.grids import Block, grid_shape

_EMPTY = -1
# In an index that has only some of a corpus's pairs, all the others have this id.
OTHER_PAIRS = 0


class WordPairIndex:
    """A hash table from word pairs to ids. Ids follow the order of appearance, so frequent pairs lie close together."""

    def __init__(self, only: Ints | None = None) -> None:
        """Start empty. With the keys `only`, the index has just those pairs, and is for looking up."""
        # The key of each id is source word << 32 | target word. No training text has the key 0, of two unknown words.
        self._keys = np.empty(0, np.int64) if only is None else np.unique(np.append(0, only))
        self._count = len(self._keys)
        # This is an open-addressing table of ids.
        self._slots = _build_slots(self._keys, self._count)

    @property
    def keys(self) -> Ints:
        """The key of each id."""
        return self._keys[: self._count]

    def add(self, block: Block) -> Ints:
        """Add the word pairs of a block, and return the id of each cell of its grids."""
        needed = self._count + int(block.grid_starts[-1]) + 1
        if needed > len(self._keys):
            # The room that is never written to takes no memory.
            grown = np.empty(1 << needed.bit_length(), np.int64)
            grown[: self._count] = self.keys
            self._keys = grown
            self._slots = _build_slots(self._keys, self._count)
        pair_ids, self._count = _assign_ids(block, self._keys, self._slots, self._count)
        return pair_ids

    def look_up(self, block: Block) -> Ints:
        """Return the id of each cell of a block. Several threads may call this at once."""
        return _look_up(block, self._keys, self._slots)

    def words(self) -> tuple[Ints, Ints]:
        """Return the source word and the target word of each id."""
        return (self.keys >> 32).astype(np.int32), self.keys.astype(np.int32)


@leaf_kernel
def _find_slot(keys: Ints, slots: Ints, key: int) -> int:
    """Return the slot that holds `key`, or else the empty slot where it belongs."""
    slot = mix_hash(0, key) & (len(slots) - 1)
    while slots[slot] != _EMPTY and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _build_slots(keys: Ints, count: int) -> Ints:
    size = 2
    while size < 2 * len(keys):
        size *= 2
    slots = np.full(size, _EMPTY, np.int32)
    for pair_id in range(count):
        slots[_find_slot(keys, slots, keys[pair_id])] = pair_id
    return slots


@kernel
def _cell_keys(block: Block, pair: int) -> Ints:
    """Return the key of each cell of one sentence pair."""
    source_words = block.source.words[block.source.starts[pair] :]
    target_words = block.target.words[block.target.starts[pair] :]
    grid = np.empty(grid_shape(block, pair), np.int64)
    for j in range(grid.shape[0]):
        for i in range(grid.shape[1]):
            grid[j, i] = source_words[i] << 32 | target_words[j]
    return grid.ravel()


@kernel
def _assign_ids(block: Block, keys: Ints, slots: Ints, count: int) -> tuple[Ints, int]:
    """Return the id of each cell and the new number of ids. A word pair that is new gets the next id."""
    pair_ids = np.empty(block.grid_starts[-1], np.int32)
    for pair in range(len(block.grid_starts) - 1):
        for cell, key in enumerate(_cell_keys(block, pair)):
            slot = _find_slot(keys, slots, key)
            if slots[slot] == _EMPTY:
                slots[slot] = count
                keys[count] = key
                count += 1
            pair_ids[block.grid_starts[pair] + cell] = slots[slot]
    return pair_ids, count


@kernel
def _look_up(block: Block, keys: Ints, slots: Ints) -> Ints:
    pair_ids = np.empty(block.grid_starts[-1], np.int32)
    for pair in range(len(block.grid_starts) - 1):
        _find_ids(_cell_keys(block, pair), keys, slots, pair_ids[block.grid_starts[pair] :])
    return pair_ids


@kernel
def _find_ids(wanted: Ints, keys: Ints, slots: Ints, pair_ids: Ints) -> None:
    """Probe one slot for all the `wanted` keys, then the next slot for those that are left, and so on.

    No branch waits for memory in these loops, so the processor can fetch many slots at once.
    """
    homes = np.empty_like(wanted)
    for k, key in enumerate(wanted):
        homes[k] = mix_hash(0, key)
    pending = np.arange(len(wanted)).view(np.uint64)  # An unsigned index needs no check for being negative.
    probe = 0
    while len(pending):
        for cell in pending:
            pair_ids[cell] = slots[np.uint64((homes[cell] + probe) & (len(slots) - 1))]
        left = 0
        for cell in pending:
            is_taken = pair_ids[cell] != _EMPTY
            pair_ids[cell] = max(pair_ids[cell], OTHER_PAIRS)
            pending[left] = cell
            left += is_taken & (keys[np.uint64(pair_ids[cell])] != wanted[cell])
        pending = pending[:left]
        probe += 1
