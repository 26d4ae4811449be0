"""Searches for a probable alignment under IBM Model 3, 4 or 5, and lists the probable alignments around it.

An alignment gives the source position of each target word, or 0 for NULL. Its neighbours differ from it by a move,
which changes the link of one target word, or by a swap of two words' links. Hill climbing goes to the best neighbour
until none is better.

A move or a swap changes only a few factors of the translation and fertility probabilities, so their ratio takes
constant time. Distortion takes a pass over the sentence, and is computed only where that ratio leaves a chance.

Och and Ney (2003), "A Systematic Comparison of Various Statistical Alignment Models", section 3.2 and appendix.
"""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, int64, kernel, leaf_kernel
from nmt.smt.alignment.distortion import Distortion, Layout, log_distortion
from nmt.smt.alignment.grids import count_fertilities

# A neighbour must be better by more than this ratio. Otherwise rounding could lead the search in a circle.
_MIN_IMPROVEMENT = 1.000001


class PairModel(NamedTuple):
    """All the factors of the probability of an alignment of one sentence pair."""

    translation: Floats  # [target word, source position]
    # [source position, f] is what the probability is multiplied by when that word's fertility rises from f to f + 1.
    fertility_ratios: Floats
    distortion: Distortion
    layout: Layout


class Neighbours(NamedTuple):
    """Alignments near a centre. In number n, the words `words[n]` are linked to `positions[n]`.

    A swap changes two words. A move names its one word twice.
    """

    words: Ints  # [neighbour, 2]
    positions: Ints  # [neighbour, 2]
    ratios: Floats  # These are the probabilities relative to that of the centre.


@kernel
def hill_climb(model: PairModel, alignment: Ints, min_ratio: float) -> Neighbours:
    """Change `alignment` until no neighbour is better, and return its neighbours.

    A neighbour is left out if its probability without distortion is below `min_ratio` of that of the centre.
    """
    target_length, source_positions = model.translation.shape
    capacity = target_length * (source_positions + target_length // 2)
    found = Neighbours(np.empty((capacity, 2), np.int64), np.empty((capacity, 2), np.int64), np.empty(capacity))
    changed = alignment.copy()
    while True:
        count = _list_moves(model, alignment, min_ratio, found)
        count = _list_swaps(model, alignment, min_ratio, found, count)
        best = _multiply_by_distortion(model, alignment, changed, found, count)
        if best < 0:
            return Neighbours(found.words[:count], found.positions[:count], found.ratios[:count])
        go_to_neighbour(alignment, found, best)
        go_to_neighbour(changed, found, best)


@leaf_kernel
def go_to_neighbour(alignment: Ints, neighbours: Neighbours, index: int) -> None:
    for k in range(2):
        alignment[neighbours.words[index, k]] = neighbours.positions[index, k]


@leaf_kernel
def return_to_centre(alignment: Ints, centre: Ints, neighbours: Neighbours, index: int) -> None:
    for k in range(2):
        word = neighbours.words[index, k]
        alignment[word] = centre[word]


@leaf_kernel
def _record(
    found: Neighbours, index: int, word: int, position: int, other_word: int, other_position: int, ratio: float
) -> None:
    found.words[index, 0] = word
    found.words[index, 1] = other_word
    found.positions[index, 0] = position
    found.positions[index, 1] = other_position
    found.ratios[index] = ratio


@kernel
def _list_moves(model: PairModel, alignment: Ints, min_ratio: float, found: Neighbours) -> int:
    """Write the moves to the start of `found`, with their ratios without distortion. Return how many there are."""
    source_positions = model.translation.shape[1]
    fertilities = count_fertilities(alignment, source_positions)
    gains = np.empty(source_positions)
    for position in range(source_positions):
        gains[position] = model.fertility_ratios[position, fertilities[position]]
    count = int64(0)
    for j, old in enumerate(alignment):
        without_link = 1 / (model.translation[j, old] * model.fertility_ratios[old, fertilities[old] - 1])
        for new in range(source_positions):
            ratio = without_link * model.translation[j, new] * gains[new]
            if ratio >= min_ratio and new != old:
                _record(found, count, j, new, j, new, ratio)
                count += 1
    return count


@leaf_kernel
def _list_swaps(model: PairModel, alignment: Ints, min_ratio: float, found: Neighbours, count: int) -> int:
    """Write the swaps after the first `count` entries of `found`, and return the new number of entries."""
    translation = model.translation
    for j in range(len(alignment)):
        for k in range(j):
            before = translation[j, alignment[j]] * translation[k, alignment[k]]
            after = translation[j, alignment[k]] * translation[k, alignment[j]]
            if after >= min_ratio * before and alignment[j] != alignment[k]:
                _record(found, count, j, alignment[k], k, alignment[j], after / before)
                count += 1
    return count


@leaf_kernel
def _multiply_by_distortion(model: PairModel, centre: Ints, changed: Ints, found: Neighbours, count: int) -> int:
    """Complete the ratios, and return the index of the best neighbour, or -1 if none is better than the centre.

    `changed` is a copy of `centre` to work on.
    """
    centre_log_prob = log_distortion(model.distortion, model.layout, centre)
    best = -1
    best_ratio = _MIN_IMPROVEMENT
    for index in range(count):
        go_to_neighbour(changed, found, index)
        found.ratios[index] *= math.exp(log_distortion(model.distortion, model.layout, changed) - centre_log_prob)
        return_to_centre(changed, centre, found, index)
        if found.ratios[index] > best_ratio:
            best = index
            best_ratio = found.ratios[index]
    return best
