"""Extracts the k best distinct translations from a chart.

An item with its children is a derivation, and the items that were recombined form a list, from the best to the worst.
That list lacks the derivations in which a gap holds an item other than its best. They are made only when they are
needed: to find what follows an item, each of its children in turn is replaced by the item that follows the child.

Very many derivations give the same words, so every list drops those whose words it has had before.

Huang and Chiang (2005), "Better k-best Parsing", algorithm 3.
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Ints, Records, hash_words, int64, kernel, leaf_kernel, mix_hash
from nmt.smt.hiero.chart import RankedRules
from nmt.smt.hiero.extract import FIRST_GAP, MAX_TARGET_SYMBOLS, is_gap
from nmt.smt.phrase.decoder.options import NONE
from nmt.smt.sentences import Sentences

EMPTY_ITEM = 0
# The chart needs this much spare room for each translation after the first. If that is used up, fewer are returned.
ITEMS_PER_TRANSLATION = 3000

_PROGRESS = np.dtype(
    [
        ("is_expanded", "?"),  # The derivations that differ from it in one child are in its list.
        ("is_settled", "?"),  # The next item of its list is the best one with other words.
        # Its second child has been replaced. The first then stays, so that no derivation is made twice.
        ("keeps_first_child", "?"),
    ]
)


class BestDerivations(NamedTuple):
    """Derivations with different words, best first."""

    items: Sentences  # Each item is followed by the derivations of its gaps, in the order of the target.
    words: Sentences


class _Reading(NamedTuple):
    """Room for the items and the words of one derivation."""

    items: Ints
    words: Ints
    pending: Ints  # This is a stack of rows (item, index of its next target symbol).


def best_derivations(
    items: Records, item_count: int, cell_of_cube: Ints, rules: RankedRules, root: int, source_length: int, k: int
) -> BestDerivations:
    """Return up to `k` derivations of the item `root` and of those that were recombined with it."""
    # Each source word accounts for at most one rule and one glue rule.
    max_items = 2 * source_length + 1
    reading = _Reading(
        items=np.empty(max_items, np.int64),
        words=np.empty(source_length * MAX_TARGET_SYMBOLS, np.int32),
        pending=np.empty((max_items, 2), np.int64),
    )
    roots = [root]
    if k > 1:
        progress = np.zeros(len(items), _PROGRESS)
        roots = _list_roots(items, item_count, progress, cell_of_cube, rules, reading, root, k)

    item_lists = []
    word_lists = []
    for index in roots:
        items_read, words_read = _read(items, rules, index, reading)
        item_lists.append(reading.items[:items_read].copy())
        word_lists.append(reading.words[:words_read].copy())
    return BestDerivations(_end_to_end(item_lists), _end_to_end(word_lists))


def _end_to_end(arrays: list[Ints]) -> Sentences:
    return Sentences(np.concatenate(arrays), np.cumsum([0, *map(len, arrays)]))


@kernel
def _list_roots(
    items: Records,
    item_count: int,
    progress: Records,
    cell_of_cube: Ints,
    rules: RankedRules,
    reading: _Reading,
    root: int,
    k: int,
) -> list[int]:
    """Return the top items of the best derivations."""
    roots = [root]
    seen = {int64(-1)}  # This has a hash code for each cell and string of words that have been listed.
    unsettled = [root]  # Each of these waits for the one after it, which is a child of some item in its list.
    while len(roots) < k and item_count + 2 <= len(items):
        current = unsettled[-1]
        index = int64(items[current].next_recombined) if progress[current].is_expanded else current
        is_new = index == NONE
        if index != NONE:
            _, word_count = _read(items, rules, index, reading)
            key = mix_hash(hash_words(reading.words[:word_count]), cell_of_cube[items[index].cube])
            is_new = index != current and key not in seen
            seen.add(key)

        if is_new:
            progress[unsettled.pop()].is_settled = True
            if not unsettled:
                if index == NONE:
                    break
                roots.append(index)
                unsettled.append(index)
            continue
        child = _unsettled_child(items, progress, index)
        if child != NONE:
            unsettled.append(child)
        else:
            item_count = _expand(items, item_count, progress, index)
            if index != current:
                items[current].next_recombined = items[index].next_recombined
    return roots


@leaf_kernel
def _can_replace(items: Records, progress: Records, index: int, gap: int) -> bool:
    has_child = items[index].children[gap] > EMPTY_ITEM
    return has_child and not (gap == 0 and progress[index].keeps_first_child)


@leaf_kernel
def _unsettled_child(items: Records, progress: Records, index: int) -> int:
    for gap in range(2):
        child = int64(items[index].children[gap])
        if _can_replace(items, progress, index, gap) and not progress[child].is_settled:
            return child
    return int64(NONE)


@leaf_kernel
def _expand(items: Records, item_count: int, progress: Records, index: int) -> int:
    """Insert the derivations that differ from an item in one child into its list. Return the new count of items."""
    for gap in range(2):
        if not _can_replace(items, progress, index, gap):
            continue
        child = items[items[index].children[gap]]
        if child.next_recombined == NONE:
            continue
        items[item_count] = items[index]
        new = items[item_count]
        new.children[gap] = child.next_recombined
        new.score += items[child.next_recombined].score - child.score
        progress[item_count].keeps_first_child = gap == 1

        better = items[index]
        while better.next_recombined != NONE and items[better.next_recombined].score >= new.score:
            better = items[better.next_recombined]
        new.next_recombined = better.next_recombined
        better.next_recombined = item_count
        item_count += 1
    progress[index].is_expanded = True
    return item_count


@leaf_kernel
def _read(items: Records, rules: RankedRules, top: int, reading: _Reading) -> tuple[int, int]:
    """Write the items and the words of a derivation to `reading`, and return how many there are of each."""
    reading.items[0] = top
    item_count = int64(1)
    word_count = int64(0)
    pending = reading.pending
    pending[0, 0] = top
    pending[0, 1] = 0
    depth = int64(0)
    while depth >= 0:
        item = items[pending[depth, 0]]
        if pending[depth, 1] == rules.lengths[item.rank]:
            depth -= 1
            continue
        symbol = rules.words[item.rank, pending[depth, 1]]
        pending[depth, 1] += 1
        if not is_gap(symbol):
            reading.words[word_count] = symbol
            word_count += 1
            continue
        child = int64(item.children[symbol - FIRST_GAP])
        if child != EMPTY_ITEM:
            reading.items[item_count] = child
            item_count += 1
            depth += 1
            pending[depth, 0] = child
            pending[depth, 1] = 0
    return item_count, word_count
