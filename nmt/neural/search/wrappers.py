"""Step models made from step models, so that every search can use them.

B sentences, K hypotheses per sentence, T tokens so far, V vocabulary.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nmt.neural.models.interface import StepModel


@dataclass
class Ensemble:
    """The mean of the members' probabilities."""

    members: Sequence[StepModel[Any]]

    def start(self, source: Tensor) -> list[Any]:
        return [member.start(source) for member in self.members]

    def step(self, state: list[Any], tokens: Tensor) -> Tensor:
        each = [member.step(own, tokens) for member, own in zip(self.members, state, strict=True)]
        return torch.stack(each).logsumexp(0) - math.log(len(each))

    def reorder(self, state: list[Any], rows: Tensor) -> None:
        for member, own in zip(self.members, state, strict=True):
            member.reorder(own, rows)


@dataclass
class Tracked:
    """A model's state, with a row for each hypothesis that follows it wherever it goes."""

    inner: Any
    rows: Tensor  # [B * K, ...]


@dataclass
class NoRepeats:
    """Rules out any token that would complete an n-gram which the hypothesis already has."""

    model: StepModel[Any]
    n: int

    def start(self, source: Tensor) -> Tracked:
        return Tracked(self.model.start(source), source.new_zeros(len(source), 0))

    def step(self, state: Tracked, tokens: Tensor) -> Tensor:
        log_probs = self.model.step(state.inner, tokens)
        state.rows = history = torch.cat([state.rows, tokens.reshape(-1, 1)], dim=1)  # [B * K, T]
        if history.shape[1] >= self.n:
            ngrams = history.unfold(1, self.n, 1)
            repeats = (ngrams[..., :-1] == history[:, None, history.shape[1] - self.n + 1 :]).all(2)
            log_probs.view(len(history), -1).scatter_add_(1, ngrams[..., -1], torch.where(repeats, -torch.inf, 0.0))
        return log_probs

    def reorder(self, state: Tracked, rows: Tensor) -> None:
        self.model.reorder(state.inner, rows)
        state.rows = state.rows.index_select(0, rows.flatten())
