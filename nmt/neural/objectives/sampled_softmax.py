"""Likelihood with a sample of the vocabulary in place of all of it, which makes a step of a small model much cheaper.

It is from Jean et al. 2015, "On Using Very Large Target Vocabulary for Neural Machine Translation". The sample always
has the batch's targets, and it prefers what the source suggests and what is frequent. It is drawn by priority
sampling (Duffield et al. 2007), whose size is fixed, so the host need not wait for the device.

Shapes: N target tokens that are not padding, C sampled tokens, V vocabulary.
"""

from typing import Any

import torch
from torch import Tensor

from nmt.neural.batching import Batch
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.cross_entropy import smoothed_cross_entropy
from nmt.neural.objectives.likelihood import Likelihood, target_vectors
from nmt.neural.tokens import TOKEN_BITS

# From this share of the budget on, the model trains with the whole vocabulary, as it will translate.
_WHOLE_VOCABULARY_FROM = 0.98
_FREQUENCY_POWER = 0.75
_FREQUENT_SHARE = 0.5
_COPY_WEIGHT = 0.5


class SampledLikelihood:
    """Scores as many tokens as the batch has targets, and `extra_tokens` more. `counts` [V] are target frequencies."""

    def __init__(self, likelihood: Likelihood, counts: Tensor, extra_tokens: int) -> None:
        self._likelihood = likelihood
        weights = (counts.float().to(likelihood.compute.device) + 1) ** _FREQUENCY_POWER
        self._frequencies = weights / weights.sum()
        self._extra_tokens = extra_tokens

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        size = len(batch.targets) + self._extra_tokens
        if progress >= _WHOLE_VOCABULARY_FROM or size >= len(self._frequencies) or model.has_own_output_layer():
            return self._likelihood(model, batch, progress)

        # A token's weight estimates how much probability the model gives it in this batch.
        weights = self._frequencies * (_FREQUENT_SHARE * len(batch.targets))
        source = batch.source & TOKEN_BITS
        if model.lexicon is not None:
            rows = model.lexicon.rows(source)
            weights.index_add_(0, model.lexicon.translations[rows].flatten(), model.lexicon.weights[rows].flatten())
        if model.has_joint_vocabulary:
            weights.index_add_(0, source.flatten(), weights.new_full((source.numel(),), _COPY_WEIGHT))
        weights.index_fill_(0, batch.targets, torch.inf)
        tokens, probabilities = priority_sample(weights, size)  # [C]
        ranks = torch.arange(size, device=tokens.device)
        targets = tokens.new_zeros(len(weights)).index_copy(0, tokens, ranks)[batch.targets]

        compute = self._likelihood.compute
        hidden = target_vectors(model, batch, compute)
        output_layer = model.output_layer.weight.index_select(0, tokens)
        # A token that was drawn with probability p stands for 1 / p tokens.
        offsets = -probabilities.log()
        smoothing = self._likelihood.label_smoothing
        return smoothed_cross_entropy(hidden, output_layer, targets, smoothing, compute.dtype, offsets)


def priority_sample(weights: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return `size` different indices, and the probability with which each was drawn. Infinite weights are certain."""
    priorities, indices = (weights / (1 - torch.rand_like(weights))).topk(size + 1)
    chosen = indices[:size]
    return chosen, (weights[chosen] / priorities[size]).clamp(max=1)
