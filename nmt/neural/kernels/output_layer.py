"""The output layer and its log-softmax as one kernel, in fp32. The logits are normalised while they are in the cache.

Shapes: R hypotheses, D width, V vocabulary, which has at least `PANEL` tokens.
"""

import numpy as np

from nmt.base.jit import Floats, kernel, leaf_kernel
from nmt.neural.kernels.lanes import LANES, exp, highest_of, load, maximum, spread, store, sum_of, transpose_block
from nmt.neural.kernels.small_products import PANEL, multiply_into

# So many rows share one pass over a matrix of width 128, and their logits stay in the cache. A wider one gets more.
_ROWS_AT_ONCE = 24


@kernel
def to_panels(matrix: Floats) -> Floats:
    """Return a matrix [V, D] as transposed panels [D, PANEL]. The last overlaps the one before, if it has to."""
    panels = np.empty((-(-len(matrix) // PANEL), matrix.shape[1], PANEL), np.float32)
    for panel in range(len(panels)):
        rows = matrix[min(panel * PANEL, len(matrix) - PANEL) :]
        for row in range(0, PANEL, LANES):
            for column in range(0, matrix.shape[1], LANES):
                transpose_block(rows, (row, column), panels[panel])
    return panels


@leaf_kernel
def predict_rows(log_probs: Floats, hidden: Floats, panels: Floats) -> None:
    """Fill `log_probs` [R, V] from the vectors [R, D] and what `to_panels` has made of the output matrix."""
    rows, vocab = log_probs.shape
    rows_at_once = _ROWS_AT_ONCE * max(1, hidden.shape[1] // 128)
    for first in range(0, rows, rows_at_once):
        stop = min(first + rows_at_once, rows)
        for panel in range(len(panels)):
            column = min(panel * PANEL, vocab - PANEL)
            multiply_into(log_probs[first:stop, column:], hidden[first:stop], panels[panel])
        for row in range(first, stop):
            _log_softmax(log_probs[row])


@leaf_kernel
def _log_softmax(logits: Floats) -> None:
    whole = len(logits) - len(logits) % LANES
    maxima = load(logits, (len(logits) - LANES,))
    for i in range(0, whole, LANES):
        maxima = maximum(maxima, load(logits, (i,)))
    highest = highest_of(maxima)

    sums = spread(0)
    for i in range(0, whole, LANES):
        sums += exp(load(logits, (i,)) - spread(highest))
    total = sum_of(sums)
    for i in range(whole, len(logits)):
        total += np.exp(logits[i] - highest)

    log_total = np.log(total)
    for i in range(0, whole, LANES):
        store(logits, (i,), load(logits, (i,)) - spread(highest) - spread(log_total))
    for i in range(whole, len(logits)):
        logits[i] = logits[i] - highest - log_total
