"""Guided alignment: the attention to the source learns the links of a word aligner.

It is from Chen et al. 2016, "Guided Alignment Training for Topic-Aware Neural Machine Translation". The loss is the
negative logarithm of the attention weight, averaged over the heads, that each target token gives to its link.

If the model has an attention for it, half of that attention's heads learn the link of the last linked token before.
The model then knows where it is in the source before it decides where to go on.

Shapes: B sentences, H heads, S source length, T target length, N target tokens that are not padding.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nmt.neural.batching import NO_LINK, Batch
from nmt.neural.device import concatenated
from nmt.neural.models.attention import record_weights
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.interface import Objective

# The links matter most at the start, and some are wrong. So their weight falls, to this share of its first value.
_FINAL_SHARE = 0.3
_PREVIOUS_LINK_WEIGHT = 0.5
_SMALLEST_ATTENTION = 1e-6


@dataclass(frozen=True)
class GuidedAlignment:
    """An objective that makes one forward pass, plus the alignment loss of that pass."""

    likelihood: Objective
    weight: float

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        assert batch.links is not None
        assert batch.previous_links is not None
        with (
            record_weights(model.alignment_attention()) as link_weights,
            record_weights(model.previous_link_attention()) as previous_link_weights,
        ):
            loss = self.likelihood(model, batch, progress)
        attentions, links = [concatenated(link_weights, dim=2).mean(1, dtype=torch.float32)], [batch.links]
        if previous_link_weights:
            weights = concatenated(previous_link_weights, dim=2)
            attentions.append(weights[:, : math.ceil(weights.shape[1] / 2)].mean(1, dtype=torch.float32))
            links.append(batch.previous_links)
        log_likelihood = _log_likelihood(torch.stack(attentions), batch.target_positions, torch.stack(links))
        return loss.add(log_likelihood, alpha=-self.weight * max(_FINAL_SHARE, 1 - 2 * progress))


def _log_likelihood(attentions: Tensor, target_positions: Tensor, links: Tensor) -> Tensor:
    """Return the weighted sum of the logarithms of the attentions [A, B, T, S] on their links [A, N]. A is 1 or 2."""
    places = torch.add(links.clamp(min=0), target_positions, alpha=attentions.shape[3])
    on_links = attentions.flatten(1).gather(1, places)
    weights = (links != NO_LINK).float()
    weights[1:].mul_(_PREVIOUS_LINK_WEIGHT)
    return (on_links + _SMALLEST_ATTENTION).log().flatten().dot(weights.flatten())
