"""Keeps training within a device's memory, by splitting each batch into parts whose gradients are added up.

The sum is the gradient of the whole batch, so the size of the device does not change the steps.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import torch

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.metrics_log import METRICS_LOG
from nmt.base.processes import peak_process_gb
from nmt.neural.device import is_out_of_memory
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.learner import GradientSyncMemoryError, Learner

T = TypeVar("T")

_PROBE_TOKENS = 1024
# A CPU is slower with larger parts, whose tensors outgrow its cache.
_MOST_TOKENS_ON_CPU = 4096
# Only this share of the free memory can be used. The rest is lost to fragmentation and workspaces.
_USABLE_SHARE = 0.8
# After the probe, this many copies of the weights are still to be allocated: the gradients, the buckets in which the
# processes exchange them, and two for the optimiser.
_WEIGHT_COPIES = 4


class BatchSplitter:
    """Holds the number of parts that each batch is split into, and doubles it whenever memory runs out."""

    def __init__(self, run: Path, max_batch_sentences: int) -> None:
        self._run = run
        self._max_batch_sentences = max_batch_sentences
        # An earlier invocation that ran out of memory may have left an empty file named for the splits that it needs.
        markers = run.glob("batch-splits-*")
        self.splits = max((int(marker.name.rpartition("-")[2]) for marker in markers), default=1)

    def fit_to_device(self, learner: Learner, batches: BatchSource, tokens: int) -> None:
        """Raise the number of parts to what suits a batch of `tokens` tokens."""
        if learner.compute.device.type == "cpu":
            self.splits = max(self.splits, math.ceil(tokens / _MOST_TOKENS_ON_CPU))
        elif learner.compute.device.type == "cuda":
            self.splits = max(self.splits, estimate_splits(learner, batches, tokens))
            parts = "part" if self.splits == 1 else "parts"
            log.info(f"Memory: each batch is taken in {self.splits} {parts}")

    def run_within_memory(self, work: Callable[[int], T]) -> T:
        """Call `work` with the number of parts, and again with twice as many for as long as memory runs out."""
        while True:
            try:
                return work(self.splits)
            except GradientSyncMemoryError:
                self._require_on_resume(2 * self.splits)
                raise
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
            if self.splits >= self._max_batch_sentences:
                raise UserError("out of memory on one sentence; lower train.max_length or choose a smaller model")
            self.splits *= 2
            log.warning(f"out of memory; going on with each batch in {self.splits} parts")

    def _require_on_resume(self, splits: int) -> None:
        """Tell the next invocation to use at least this many parts. A worker may write these files too."""
        (self._run / f"batch-splits-{splits}").touch()
        # If a new run fails before it has a metrics log, it is taken for a mistake and its folder is removed.
        (self._run / METRICS_LOG).touch()


def estimate_splits(learner: Learner, batches: BatchSource, tokens: int) -> int:
    """Return how many parts a batch of `tokens` tokens needs on a GPU, measured on a small batch of long sentences."""
    device = learner.compute.device
    probe = batches.worst_case_batch(_PROBE_TOKENS)
    torch.cuda.reset_peak_memory_stats(device)
    bytes_before = torch.cuda.memory_allocated(device)
    try:
        learner.probe_memory(probe)
    except torch.OutOfMemoryError:
        # Start with parts of half the size of the probe. Training halves them again if it must.
        return min(batches.max_batch_sentences, math.ceil(2 * tokens / _PROBE_TOKENS))
    bytes_per_token = (torch.cuda.max_memory_allocated(device) - bytes_before) / probe.prev_output_tokens.numel()

    torch.cuda.empty_cache()
    free_bytes, _ = torch.cuda.mem_get_info(device)
    weight_bytes = sum(parameter.nbytes for parameter in learner.model.parameters() if parameter.requires_grad)
    available_bytes = max(1, _USABLE_SHARE * free_bytes - _WEIGHT_COPIES * weight_bytes)
    splits = max(1, math.ceil(tokens * bytes_per_token / available_bytes))
    return min(batches.max_batch_sentences, splits)


def peak_memory_gb(device: torch.device) -> float:
    """Return the peak memory of the tensors on a CUDA device, or else of this process."""
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device) / 1e9
    return peak_process_gb()
