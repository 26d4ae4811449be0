"""What every search shares: its result, its scoring and its limits."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from nmt.neural.tokens import BOS, EOS


class Found(NamedTuple):
    """A finished hypothesis. `tokens` leaves out EOS; `score` counts it."""

    tokens: list[int]
    score: float


def normalise(log_prob: float, tokens: int, length_penalty: float) -> float:
    """The score of `tokens` tokens and an EOS."""
    return log_prob / (tokens + 1) ** length_penalty


def best_first(hypotheses: Sequence[Found]) -> list[Found]:
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.score)


def forbid(log_probs: Tensor, length: int, min_length: int) -> Tensor:
    """Rules out, in place, the reserved ids and an early EOS. The rest is not renormalised."""
    log_probs[..., : (EOS if length < min_length else BOS) + 1] = -torch.inf
    return log_probs
