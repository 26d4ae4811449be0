"""The distortion of IBM Models 3, 4 and 5, which says where in the target a source word puts the words it generates.

A cept is a source word that generates at least one word, and its head is the first of those. The centre of a cept is
the mean position of its words, rounded up. Positions count from 1 on both sides, and the source position 0 is NULL.

Each model describes an alignment as one placement for each linked target word. A placement chooses one offset from a
range, with a probability proportional to its weight in one row of a table. The paper has a distribution for each range.
Sharing the weights among the ranges needs far less text.

Brown et al. (1993), "The Mathematics of Statistical Machine Translation: Parameter Estimation", sections 4.3 to 4.5.
"""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, int64, kernel, leaf_kernel
from nmt.smt.alignment.model import smooth_rows
from nmt.smt.sentences import RESERVED, START

WORD_CLASSES = 50
_CLASS_IDS = len(RESERVED) + WORD_CLASSES
# Models 4 and 5 have a row for each pair of classes for heads, and then a row for each target class for other words.
_HEAD_ROWS = _CLASS_IDS**2
# Model 3 has a row for each position. Later positions share the last row.
_POSITION_ROWS = 100
MAX_OFFSET = 24
# Every offset has at least this weight, and one beyond MAX_OFFSET has no more.
MIN_WEIGHT = 1e-4
_PRIOR_COUNT = 50.0


class Distortion(NamedTuple):
    """A table of weights. `cumulative[row, MAX_OFFSET + 1 + d]` is the sum of the weights of the offsets up to d."""

    model: int  # This is 3, 4 or 5.
    cumulative: Floats


class Layout(NamedTuple):
    """The word classes of one sentence pair, and working memory to list the placements of its alignments."""

    source_classes: Ints  # Position p has the index p - 1, here and in `target_classes`.
    target_classes: Ints
    heads: Ints  # For each source position, this is the position of its head, or 0.
    fertilities: Ints
    successors: Ints  # For each target position, this is the next one in the same cept, or 0.
    vacancies: Ints  # For each target position, this is the number of vacant positions up to and including it.
    placements: Ints  # [word, (row, offset, lowest offset, highest offset)]


def table_shape(model: int) -> tuple[int, int]:
    """Return the shape of a model's counts."""
    rows = _POSITION_ROWS if model == 3 else _HEAD_ROWS + _CLASS_IDS
    return rows, 2 * MAX_OFFSET + 1


def estimate_distortion(model: int, counts: Floats) -> Distortion:
    """Return the table of a model, from the expected counts of its placements."""
    groups = [counts] if model == 3 else [counts[:_HEAD_ROWS], counts[_HEAD_ROWS:]]
    weights = np.concatenate([smooth_rows(group, _PRIOR_COUNT) for group in groups]) + MIN_WEIGHT
    return Distortion(model, np.pad(weights, ((0, 0), (1, 0))).cumsum(1))


@kernel
def new_layout(source_classes: Ints, target_classes: Ints) -> Layout:
    source_size = len(source_classes) + 1
    target_size = len(target_classes) + 1
    return Layout(
        source_classes,
        target_classes,
        np.empty(source_size, np.int64),
        np.empty(source_size, np.int64),
        np.empty(target_size, np.int64),
        np.empty(target_size, np.int64),
        np.empty((target_size, 4), np.int64),
    )


@leaf_kernel
def log_distortion(distortion: Distortion, layout: Layout, alignment: Ints) -> float:
    """Return the log-probability of the positions of an alignment's linked words."""
    log_prob = 0.0
    prob = 1.0
    for k in range(_list_placements(distortion.model, layout, alignment)):
        row = layout.placements[k, 0]
        offset = layout.placements[k, 1]
        total = _sum_of_weights(distortion, row, layout.placements[k, 2], layout.placements[k, 3])
        prob *= _sum_of_weights(distortion, row, offset, offset) / total
        # A logarithm is slow, so it is taken only when the product is about to underflow.
        if prob < 1e-200:
            log_prob += math.log(prob)
            prob = 1.0
    return log_prob + math.log(prob)


@leaf_kernel
def count_placements(model: int, counts: Floats, layout: Layout, alignment: Ints, posterior: float) -> None:
    """Add the posterior of an alignment to the counts of its placements."""
    for k in range(_list_placements(model, layout, alignment)):
        offset = layout.placements[k, 1]
        if abs(offset) <= MAX_OFFSET:
            counts[layout.placements[k, 0], MAX_OFFSET + offset] += posterior


@leaf_kernel
def _sum_of_weights(distortion: Distortion, row: int, lowest: int, highest: int) -> float:
    first = min(max(lowest + MAX_OFFSET, 0), 2 * MAX_OFFSET + 1)
    end = min(max(highest + MAX_OFFSET + 1, 0), 2 * MAX_OFFSET + 1)
    beyond_table = (highest - lowest + 1) - (end - first)
    return distortion.cumulative[row, end] - distortion.cumulative[row, first] + beyond_table * MIN_WEIGHT


@leaf_kernel
def _list_placements(model: int, layout: Layout, alignment: Ints) -> int:
    """Fill `layout.placements`, and return how many there are."""
    if model == 3:
        return _absolute_placements(layout, alignment)
    _find_cepts(layout, alignment)
    return _relative_placements(layout, model == 5)


@leaf_kernel
def _place(layout: Layout, index: int, row: int, origin: int, chosen: int, first: int, last: int) -> None:
    """Record the choice of a place from `first` to `last`, as offsets from `origin`."""
    layout.placements[index, 0] = row
    layout.placements[index, 1] = chosen - origin
    layout.placements[index, 2] = first - origin
    layout.placements[index, 3] = last - origin


@leaf_kernel
def _absolute_placements(layout: Layout, alignment: Ints) -> int:
    """Model 3 places each word by itself, by d(j | i, I, J). The row is i, scaled to the length of the target."""
    source_length = len(layout.source_classes)
    target_length = len(alignment)
    count = int64(0)
    for j in range(target_length):
        if alignment[j] > 0:
            scaled = (2 * alignment[j] - 1) * target_length // (2 * source_length)
            _place(layout, count, min(scaled, _POSITION_ROWS - 1), scaled + 1, j + 1, int64(1), target_length)
            count += 1
    return count


@leaf_kernel
def _find_cepts(layout: Layout, alignment: Ints) -> None:
    for i in range(len(layout.heads)):
        layout.heads[i] = 0
        layout.fertilities[i] = 0
    for position in range(len(alignment), 0, -1):
        i = alignment[position - 1]
        layout.successors[position] = layout.heads[i]
        layout.heads[i] = position
        layout.fertilities[i] += 1


@leaf_kernel
def _centre(layout: Layout, i: int) -> int:
    position = layout.heads[i]
    if layout.fertilities[i] == 1:
        return position
    total = 0
    while position:
        total += position
        position = layout.successors[position]
    return -(-total // layout.fertilities[i])


@leaf_kernel
def _head_row(layout: Layout, previous_cept: int, position: int) -> int:
    previous_class = layout.source_classes[previous_cept - 1] if previous_cept else START
    return previous_class * _CLASS_IDS + layout.target_classes[position - 1]


@leaf_kernel
def _relative_placements(layout: Layout, fills_positions: bool) -> int:
    """Models 4 and 5 place a head relative to the centre of the previous cept, and other words after the one before.

    Both count vacant positions. In Model 4 every position stays vacant. In Model 5 a word fills its position, and
    leaves room for the rest of its cept. So no probability goes to two words in one position: it is not deficient.
    """
    target_length = len(layout.target_classes)
    vacancies = layout.vacancies
    for position in range(target_length + 1):
        vacancies[position] = position
    count = int64(0)
    previous_cept = int64(0)
    centre = int64(0)
    for i in range(1, len(layout.heads)):
        position = layout.heads[i]
        if not position:
            continue
        previous = int64(0)
        for words_to_come in range(layout.fertilities[i] - 1, -1, -1):
            if previous:
                row = _HEAD_ROWS + layout.target_classes[position - 1]
                origin = vacancies[previous]
            else:
                row = _head_row(layout, previous_cept, position)
                origin = vacancies[centre]
            last = vacancies[target_length] - words_to_come if fills_positions else target_length
            _place(layout, count, row, origin, vacancies[position], vacancies[previous] + 1, last)
            count += 1
            if fills_positions:
                for later in range(position, target_length + 1):
                    vacancies[later] -= 1
            previous = position
            position = layout.successors[position]
        previous_cept = i
        centre = _centre(layout, i)
    return count
