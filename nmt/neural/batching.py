"""Groups sentences of similar length into batches, turns them into tensors, and runs batches in parallel.

Shapes: B sentences, S source length, T target length, N target tokens that are not padding.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nmt.neural.tokens import BOS, PAD, Ids

# More threads gain nothing, because they all share Python's global interpreter lock.
_MAX_PARALLEL_BATCHES = 4

NO_LINK = -1  # A target token that is linked to no source token has this in place of a position.


class Batch(NamedTuple):
    """Sentence pairs as the tensors that teacher forcing needs."""

    source: Tensor  # [B, S]
    prev_output_tokens: Tensor  # [B, T]: BOS, and then the target without its last column
    target_positions: Tensor  # [N]: the index of each target token in the flattened [B * T]
    targets: Tensor  # [N]
    links: Tensor | None = None  # [N]: the source position that each target token is aligned to, or NO_LINK
    previous_links: Tensor | None = None  # [N]: the link of the last linked token before each, or NO_LINK

    def to(self, device: torch.device) -> "Batch":
        """Return the batch on `device`. A copy from pinned memory does not wait for the device."""
        return self._map(lambda tensor: tensor.to(device, non_blocking=tensor.is_pinned()))

    def pin_memory(self) -> "Batch":
        """Return the batch in pinned memory, from which a GPU can copy while it computes."""
        return self._map(lambda tensor: tensor.pin_memory())

    def without_targets(self) -> "Batch":
        """Return the batch with nothing to learn from."""
        no_targets = self._map(lambda tensor: tensor[:0])
        return no_targets._replace(source=self.source, prev_output_tokens=self.prev_output_tokens)

    def _map(self, function: Callable[[Tensor], Tensor]) -> "Batch":
        return Batch(*(function(tensor) for tensor in self if tensor is not None))

    def padded_targets(self) -> Tensor:
        """Return the targets as a padded matrix [B, T]."""
        padding = torch.full_like(self.prev_output_tokens, PAD)
        return padding.flatten().index_copy(0, self.target_positions, self.targets).view_as(padding)


def collate(source: Ids, target: Ids, links: Ids | None = None) -> Batch:
    """Build a batch from padded rows that end in EOS. `links` has the shape of `target`."""
    prev_output_tokens = np.concatenate([np.full((len(target), 1), BOS), target[:, :-1]], axis=1)
    target_positions = np.flatnonzero(target != PAD)
    by_position = [target] if links is None else [target, links, _previous_links(links)]
    by_token = (matrix.ravel()[target_positions] for matrix in by_position)
    return Batch(*map(torch.from_numpy, (source, prev_output_tokens, target_positions, *by_token)))


def _previous_links(links: Ids) -> Ids:
    shifted = np.pad(links[:, :-1], ((0, 0), (1, 0)), constant_values=NO_LINK)
    last_linked = np.maximum.accumulate(np.arange(links.shape[1]) * (shifted != NO_LINK), axis=1)
    return np.take_along_axis(shifted, last_linked, axis=1)


def cut_batches(order: Ids, lengths: Ids, tokens: int) -> list[Ids]:
    """Cut a list of sentence indices into batches that each hold at most `tokens` tokens, padding included.

    `order` should list similar sentences together. A sentence with more than `tokens` tokens is a batch by itself.
    """
    sorted_lengths = lengths[order]
    batches = []
    start = 0
    while start < len(order):
        max_sentences = tokens // sorted_lengths[start]
        next_lengths = sorted_lengths[start : start + max_sentences]
        # If a batch ends with its i-th sentence, all i sentences are padded to the longest of them.
        padded_sizes = np.maximum.accumulate(next_lengths) * np.arange(1, len(next_lengths) + 1)
        count = max(1, int((padded_sizes <= tokens).sum()))
        batches.append(order[start : start + count])
        start += count
    return batches


def run_batches_in_parallel(work: Callable[[Ids], None], batches: Sequence[Ids], device: torch.device) -> None:
    """Call `work` on every batch. On a CPU, several batches run in parallel and divide the threads among them.

    A step of search consists of many small operations, so cores gain more from a batch each than from sharing one.
    """
    threads = torch.get_num_threads()
    workers = min(threads, len(batches), _MAX_PARALLEL_BATCHES)
    if device.type != "cpu" or workers <= 1:
        for batch in batches:
            work(batch)
        return

    def limit_threads() -> None:
        # PyTorch initialises a new thread at its first call, which would overwrite a number that was set before.
        torch.get_num_threads()
        torch.set_num_threads(threads // workers)

    try:
        with ThreadPoolExecutor(workers, initializer=limit_threads) as pool:
            list(pool.map(work, _without_idle_workers(batches, workers)))
    finally:
        # The number that was set last is also the default for every thread that starts later.
        torch.set_num_threads(threads)


def _without_idle_workers(batches: Sequence[Ids], workers: int) -> list[Ids]:
    """Split the batches of the last round, if there are too few of them for all the workers."""
    left_over = len(batches) % workers
    if left_over == 0:
        return list(batches)
    parts = (part for batch in batches[-left_over:] for part in np.array_split(batch, workers // left_over))
    return [*batches[:-left_over], *(part for part in parts if len(part))]
