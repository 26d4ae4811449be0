"""Lets compiled layers run as CUDA graphs, each of which launches all its kernels in one call.

A graph is recorded for each shape of its input, so batches are padded to a few fixed shapes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import numpy as np
import torch
from torch.nn.functional import pad

from nmt.neural.batching import Batch
from nmt.neural.settings import NeuralSettings
from nmt.neural.tokens import EOS, PAD, Ids


def uses_cuda_graphs(settings: NeuralSettings, device: torch.device) -> bool:
    """Return whether the run is compiled for CUDA, and makes one pass in which rows of padding change nothing."""
    is_one_pass = settings.train.objective == "likelihood" and not settings.train.scheduled_sampling
    return settings.compile and device.type == "cuda" and settings.model.architecture == "transformer" and is_one_pass


@contextmanager
def recording_graphs() -> Iterator[None]:
    """Make CUDA graphs of what is compiled while the block runs, as `mode="reduce-overhead"` does."""
    # From the ninth shape on, PyTorch would advise the padding that is done already.
    options = {"triton.cudagraphs": True, "triton.cudagraph_dynamic_shape_warn_limit": None}
    with import_module("torch._inductor.config").patch(options):
        yield


def fixed_length(lengths: Ids) -> Ids:
    """Round up to 8, 16, 24, 32, 40, 48, 64, 80, 96, 128 and so on. Tensor cores prefer multiples of 8."""
    octave = 2 ** np.ceil(np.log2(lengths)).astype(np.int64)
    step = np.maximum(8, np.where(4 * lengths > 3 * octave, octave // 4, octave // 8))
    return lengths + -lengths % step


def with_shape(batch: Batch, rows: int, source_length: int, target_length: int) -> Batch:
    """Pad the number of sentences and both lengths. An added sentence has no targets."""
    sentences, old_length = batch.prev_output_tokens.shape
    source = pad(batch.source, (0, source_length - batch.source.shape[1], 0, rows - sentences), value=PAD)
    source[sentences:, 0] = EOS  # Attention needs something to attend to.
    prev_output_tokens = pad(batch.prev_output_tokens, (0, target_length - old_length, 0, rows - sentences), value=PAD)
    target_positions = batch.target_positions + batch.target_positions // old_length * (target_length - old_length)
    return batch._replace(source=source, prev_output_tokens=prev_output_tokens, target_positions=target_positions)
