"""Step models that wrap other step models: ensembles and n-gram blocking. Every search can use them.

N-gram blocking is from Paulus et al. 2018, "A Deep Reinforced Model for Abstractive Summarization".

Shapes: B sentences, K hypotheses per sentence, T tokens so far.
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
    """A step model whose probabilities are the mean of its members' probabilities."""

    members: Sequence[StepModel[Any]]

    def start(self, source: Tensor) -> list[Any]:
        return [member.start(source) for member in self.members]

    def step(self, state: list[Any], tokens: Tensor) -> Tensor:
        members_and_states = zip(self.members, state, strict=True)
        log_probs = [member.step(member_state, tokens) for member, member_state in members_and_states]
        return torch.stack(log_probs).logsumexp(0) - math.log(len(log_probs))

    def reorder(self, state: list[Any], rows: Tensor) -> None:
        for member, member_state in zip(self.members, state, strict=True):
            member.reorder(member_state, rows)


@dataclass
class WrappedState:
    """The state of a wrapped model, together with what the wrapper itself keeps for each hypothesis."""

    model_state: Any
    per_hypothesis: Tensor  # [B * K, ...]

    def reorder(self, model: StepModel[Any], rows: Tensor) -> None:
        """Keep the hypotheses `rows` in both parts of the state."""
        model.reorder(self.model_state, rows)
        self.per_hypothesis = self.per_hypothesis.index_select(0, rows.flatten())


@dataclass
class NgramBlocking:
    """A step model that rules out every token that would complete an n-gram which the hypothesis already has."""

    model: StepModel[Any]
    n: int

    def start(self, source: Tensor) -> WrappedState:
        return WrappedState(self.model.start(source), source.new_zeros(len(source), 0))

    def step(self, state: WrappedState, tokens: Tensor) -> Tensor:
        log_probs = self.model.step(state.model_state, tokens)
        history = torch.cat([state.per_hypothesis, tokens.reshape(-1, 1)], dim=1)  # [B * K, T]
        state.per_hypothesis = history
        length = history.shape[1]
        if length >= self.n:
            ngrams = history.unfold(1, self.n, 1)  # [B * K, T - n + 1, n]
            context = history[:, None, length - self.n + 1 :]  # [B * K, 1, n - 1]
            would_repeat = (ngrams[..., :-1] == context).all(2)
            penalties = torch.where(would_repeat, -torch.inf, 0.0)
            log_probs.view(len(history), -1).scatter_add_(1, ngrams[..., -1], penalties)
        return log_probs

    def reorder(self, state: WrappedState, rows: Tensor) -> None:
        state.reorder(self.model, rows)
