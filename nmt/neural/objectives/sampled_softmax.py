"""Likelihood with a sample of the vocabulary in place of all of it, which makes a step of a small model much cheaper.

It is from Jean et al. 2015, "On Using Very Large Target Vocabulary for Neural Machine Translation". The sample always
has the batch's targets, and it prefers what the source suggests and what is frequent. It is drawn by priority
sampling (Duffield et al. 2007), whose size is fixed, so the host need not wait for the device.

Shapes: N target tokens that are not padding, C sampled tokens, V vocabulary.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nmt.neural.batching import Batch
from nmt.neural.device import concatenated
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.cross_entropy import smoothed_cross_entropy
from nmt.neural.objectives.likelihood import Likelihood, target_vectors
from nmt.neural.tokens import TOKEN_BITS

# From this share of the budget on, the model trains with the whole vocabulary, as it will translate.
_WHOLE_VOCABULARY_FROM = 0.98
_FREQUENCY_POWER = 0.75
_FREQUENT_SHARE = 0.5
_COPY_WEIGHT = 0.5
# With one sample for a whole batch, the cost of a token would grow with the batch.
_TARGETS_PER_PART = 1024


class _Sample(NamedTuple):
    tokens: Tensor  # [C]
    targets: Tensor  # [N]: indices into `tokens`
    offsets: Tensor  # [C]: added to the logits


class SampledLikelihood:
    """Scores a part of a batch on as many tokens as it has targets, and `extra_tokens` more.

    `counts` [V] are target frequencies.
    """

    def __init__(self, likelihood: Likelihood, counts: Tensor, extra_tokens: int) -> None:
        self._likelihood = likelihood
        weights = (counts.float().to(likelihood.compute.device) + 1) ** _FREQUENCY_POWER
        self._frequencies = weights / weights.sum()
        self._extra_tokens = extra_tokens

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        parts = max(1, round(len(batch.targets) / _TARGETS_PER_PART))
        size = math.ceil(len(batch.targets) / parts) + self._extra_tokens
        if progress >= _WHOLE_VOCABULARY_FROM or size >= len(self._frequencies) or model.has_own_output_layer():
            return self._likelihood(model, batch, progress)

        # The sentences of a batch are about equally long, so a part of the sources belongs to that part of the targets.
        pairs = zip(batch.source.tensor_split(parts), batch.targets.tensor_split(parts), strict=True)
        samples = [self._sample(model, source, targets, size) for source, targets in pairs]
        compute, smoothing = self._likelihood.compute, self._likelihood.label_smoothing
        hidden = target_vectors(model, batch, compute).tensor_split(parts)
        # Each lookup makes a gradient as large as the table, so one serves all parts.
        rows = model.output_layer.weight.index_select(0, concatenated([sample.tokens for sample in samples]))
        losses = (
            smoothed_cross_entropy(vectors, output_layer, sample.targets, smoothing, compute.dtype, sample.offsets)
            for vectors, output_layer, sample in zip(hidden, rows.split(size), samples, strict=True)
        )
        return reduce(torch.add, losses)

    def _sample(self, model: EncoderDecoder[Any], source: Tensor, targets: Tensor, size: int) -> _Sample:
        # A token's weight estimates how much probability the model gives it in these sentences.
        weights = self._frequencies * (_FREQUENT_SHARE * len(targets))
        source = source & TOKEN_BITS
        if model.lexicon is not None:
            rows = model.lexicon.rows(source)
            weights.index_add_(0, model.lexicon.translations[rows].flatten(), model.lexicon.weights[rows].flatten())
        if model.has_joint_vocabulary:
            weights.index_add_(0, source.flatten(), weights.new_full((source.numel(),), _COPY_WEIGHT))
        weights.index_fill_(0, targets, torch.inf)
        tokens, probabilities = priority_sample(weights, size)
        ranks = tokens.new_zeros(len(weights)).index_copy(0, tokens, torch.arange(size, device=tokens.device))
        # A token that was drawn with probability p stands for 1 / p tokens.
        return _Sample(tokens, ranks[targets], -probabilities.log())


def priority_sample(weights: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return `size` different indices, and the probability with which each was drawn. Infinite weights are certain."""
    priorities, indices = (weights / (1 - torch.rand_like(weights))).topk(size + 1)
    chosen = indices[:size]
    return chosen, (weights[chosen] / priorities[size]).clamp(max=1)
