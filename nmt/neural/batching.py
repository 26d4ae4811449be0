"""Groups sentences of like length into batches of a given number of tokens."""

import numpy as np

from nmt.neural.tokens import Ids


def cut_batches(order: Ids, lengths: Ids, tokens: int) -> list[Ids]:
    """Cuts `order`, which sorts `lengths` upwards, into runs that hold at most `tokens` once padded.

    A sentence longer than that is a batch by itself.
    """
    ordered = lengths[order]
    batches, start = [], 0
    while start < len(order):
        window = ordered[start : start + tokens // ordered[start]]
        count = max(1, int((window * np.arange(1, len(window) + 1) <= tokens).sum()))
        batches.append(order[start : start + count])
        start += count
    return batches
