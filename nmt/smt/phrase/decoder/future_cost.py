"""Estimates the future cost of a hypothesis: the score that its untranslated source words will add.

The estimate lets the search compare hypotheses that cover different words. It is called a cost by tradition, but it
is a score, so higher is better.

Koehn (2004), "Pharaoh: A Beam Search Decoder for Phrase-Based Statistical Machine Translation Models".
"""

import numpy as np

from nmt.base.jit import Floats, kernel, leaf_kernel
from nmt.smt.phrase.decoder.options import IMPOSSIBLE, NONE, Options


@kernel
def future_cost_table(options: Options) -> Floats:
    """Return, at [start, end], the best estimate for translating that span with one phrase or with several."""
    source_length, longest_phrase = options.best.shape
    table = np.zeros((source_length + 1, source_length + 1))
    for start in range(source_length - 1, -1, -1):
        for end in range(start + 1, source_length + 1):
            table[start, end] = IMPOSSIBLE
            for split in range(start + 1, min(end, start + longest_phrase) + 1):
                option = options.best[start, split - start - 1]
                while option != NONE:
                    table[start, end] = max(table[start, end], options.records[option].estimate + table[split, end])
                    option = options.records[option].next_option
    return table


@leaf_kernel
def future_cost(table: Floats, first_gap: int, mask: int) -> float:
    """Return the sum of the table's estimates for all the spans that a coverage leaves uncovered."""
    cost = 0.0
    span_start = first_gap
    position = first_gap
    while mask:
        if mask & 1:
            cost += table[span_start, position]
            span_start = position + 1
        position += 1
        mask >>= 1
    return cost + table[span_start, len(table) - 1]
