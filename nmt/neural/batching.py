"""Groups sentences of like length into batches of a given number of tokens, and shares batches among cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from nmt.neural.tokens import Ids

_MOST_WORKERS = 4  # they share Python's lock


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


def side_by_side(work: Callable[[Ids], None], batches: Sequence[Ids], device: torch.device) -> None:
    """A step of search is many small operations, so CPU cores gain more from a batch each than from sharing one."""
    threads = torch.get_num_threads()
    workers = min(threads, len(batches), _MOST_WORKERS) if device.type == "cpu" else 1
    if workers <= 1:
        for batch in batches:
            work(batch)
        return

    def take_share() -> None:
        torch.get_num_threads()  # a thread's first use of it would overwrite the setting below
        torch.set_num_threads(threads // workers)

    try:
        with ThreadPoolExecutor(workers, initializer=take_share) as pool:
            list(pool.map(work, batches))
    finally:
        torch.set_num_threads(threads)  # the last setting is also the default of threads yet to start
