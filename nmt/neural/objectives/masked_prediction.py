"""Trains a conditional masked language model to fill in a target, and to predict its length.

A first pass guesses every token from the source alone. Half of the sentences then glance at the reference: the worse
the guess, the more of it they see (Qian et al. 2021, "Glancing Transformer for Non-Autoregressive Neural Machine
Translation"). That teaches the first round of search. The other half see a uniformly random share, as later rounds do
(Ghazvininejad et al. 2019). Some of what they see is the model's own guess, which it learns to correct (Ghazvininejad,
Levy and Zettlemoyer 2020, "Semi-Autoregressive Training Improves Mask-Predict Decoding").

Shapes: B sentences, T target length, N target tokens that are not padding.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nmt.neural.batching import Batch
from nmt.neural.device import Compute
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.models.mask_predict import MaskPredict, all_masked
from nmt.neural.objectives.interface import Objective
from nmt.neural.objectives.likelihood import target_vectors
from nmt.neural.tokens import EOS, PAD

_GLANCING_SENTENCES = 0.5
_OWN_GUESSES = 0.3
_LENGTH_WEIGHT = 0.5


@dataclass(frozen=True)
class MaskedPrediction:
    """An objective that masks the decoder's input, and then computes `likelihood` at every position.

    A sentence that glances sees the share `glancing` of as many tokens as it has guessed wrong.
    """

    likelihood: Objective
    glancing: float
    compute: Compute

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        assert isinstance(model, MaskPredict)
        targets = unmasked_input(batch)
        inputs = partly_masked(targets, self._guess(model, batch, targets), self.glancing)
        predicted: list[Tensor] = []
        with model.length_predictor.register_forward_hook(lambda _, __, lengths: predicted.append(lengths)):
            loss = self.likelihood(model, batch._replace(prev_output_tokens=inputs), progress)
        lengths = (targets > EOS).sum(1)
        # R-Drop appends a second copy of the batch.
        errors = torch.nn.functional.smooth_l1_loss(predicted[0][: len(lengths)], lengths.float(), reduction="none")
        return loss + _LENGTH_WEIGHT * (errors * (lengths > 0)).sum()

    def _guess(self, model: MaskPredict, batch: Batch, targets: Tensor) -> Tensor:
        """Return the likeliest tokens [B, T]. To save time, they are chosen among the batch's own targets."""
        if not len(batch.targets):
            return targets
        with torch.no_grad():
            hidden = target_vectors(model, batch._replace(prev_output_tokens=all_masked(targets)), self.compute)
            choices = model.output_layer.weight[batch.targets].to(hidden.dtype)
            logits = (hidden @ choices.T).masked_fill_(batch.targets == EOS, -torch.inf)  # [N, N]
        # Autocast has cached 16-bit copies of the weights, and no gradient would flow through those copies.
        torch.clear_autocast_cache()
        return batch._replace(targets=batch.targets[logits.argmax(1)]).padded_targets()


def unmasked_input(batch: Batch) -> Tensor:
    """Return the padded targets [B, T]. A batch that has none gets an EOS, so that there is something to attend to."""
    targets = batch.padded_targets()
    targets[:, 0].masked_fill_(targets[:, 0] == PAD, EOS)
    return targets


def partly_masked(targets: Tensor, guesses: Tensor, glancing: float) -> Tensor:
    """Return the decoder's input [B, T]. Its EOS and its padding are those of `targets`."""
    is_text = targets > EOS
    wrong_shares = (is_text & (guesses != targets)).sum(1, keepdim=True) / is_text.sum(1, keepdim=True).clamp(min=1)
    glances = torch.rand_like(wrong_shares) < _GLANCING_SENTENCES
    shown_shares = torch.where(glances, glancing * wrong_shares, torch.rand_like(wrong_shares))
    is_shown = is_text & (torch.rand(targets.shape, device=targets.device) < shown_shares)
    is_guess = ~glances & (torch.rand(targets.shape, device=targets.device) < _OWN_GUESSES)
    return torch.where(is_shown, torch.where(is_guess, guesses, targets), all_masked(targets))
