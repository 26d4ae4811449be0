"""The negative log-likelihood of the reference under teacher forcing, with label smoothing.

Label smoothing is from Szegedy et al. 2016, "Rethinking the Inception Architecture for Computer Vision".

Shapes: B sentences, T target length, N target tokens that are not padding, D width, V vocabulary.
"""

from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from nmt.neural.batching import Batch
from nmt.neural.device import Compute
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.cross_entropy import smoothed_cross_entropy


@dataclass(frozen=True)
class Likelihood:
    """The objective of maximum-likelihood training."""

    label_smoothing: float
    compute: Compute

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        return batch_loss(model, batch, self.label_smoothing, self.compute)


def batch_loss(model: EncoderDecoder[Any], batch: Batch, smoothing: float, compute: Compute) -> Tensor:
    """Return the label-smoothed cross-entropy of the batch, summed over its target tokens."""
    batch = batch.to(compute.device)
    hidden = target_vectors(model, batch, compute)
    if not model.has_own_output_layer():
        return smoothed_cross_entropy(hidden, model.output_layer.weight, batch.targets, smoothing, compute.dtype)

    # The fused loss has the standard output layer built in, so it cannot serve a model that has another one.
    with compute.autocast():
        log_probs = model.predict(hidden)  # [N, V]
    return nn.functional.cross_entropy(log_probs.float(), batch.targets, reduction="sum", label_smoothing=smoothing)


def target_vectors(model: EncoderDecoder[Any], batch: Batch, compute: Compute) -> Tensor:
    """Return the vectors [N, D] that predict the batch's target tokens."""
    with compute.autocast():
        hidden = model(batch.source, batch.prev_output_tokens)  # [B, T, D]
        return hidden.flatten(0, 1).index_select(0, batch.target_positions)
