"""Losses that are added to the likelihood, and read the vectors of its forward pass: R-Drop, and those of plug-ins.

R-Drop is from Liang et al. 2021, "R-Drop: Regularized Dropout for Neural Networks".

Shapes: B sentences, T target length, N target tokens that are not padding, D width, V vocabulary.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nmt.base import plugins
from nmt.base.errors import UserError, suggest
from nmt.neural.batching import Batch
from nmt.neural.device import Compute
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.interface import Objective

ENTRY_POINT_GROUP = "nmt.losses"
_LOWEST_LOG_PROBABILITY = -1e4  # A pretrained model gives some tokens minus infinity.


class Loss(ABC):
    """A loss that training adds to the likelihood. It has no weights of its own, and validation leaves it out."""

    @abstractmethod
    def __call__(self, model: EncoderDecoder[Any], batch: Batch, hidden: Tensor, progress: float) -> Tensor:
        """Return the loss, summed over the target tokens.

        `hidden` [N, D] are the vectors that predict `batch.targets` [N], which may be none. `progress` is the share of
        the budget that has been spent.
        """


def load_loss(name: str) -> Loss:
    """Return the loss that an installed package offers under this name."""
    installed = plugins.plugin_names(ENTRY_POINT_GROUP)
    if name not in installed:
        remedy = suggest(name, installed) if installed else "install its package"
        raise UserError(f"train.losses has {name}, which no installed plug-in offers; {remedy}")
    return plugins.load_plugin(ENTRY_POINT_GROUP, name, Loss, "loss")()  # type: ignore[type-abstract]


@dataclass(frozen=True)
class WithLosses:
    """An objective that makes one forward pass, plus weighted losses on the vectors of that pass."""

    likelihood: Objective
    losses: Sequence[tuple[float, Loss]]
    compute: Compute

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        outputs: list[Tensor] = []  # [B, T, D]
        with model.register_forward_hook(lambda _, __, vectors: outputs.append(vectors)):
            total = self.likelihood(model, batch, progress)
        hidden = outputs[0].flatten(0, 1).index_select(0, batch.target_positions)
        with self.compute.autocast():
            for weight, loss in self.losses:
                value = loss(model, batch, hidden, progress)
                if not isinstance(value, Tensor) or value.ndim:
                    raise UserError(f"the loss {type(loss).__name__} must return a tensor of one number; sum it")
                total = total + weight * value
        return total


@dataclass(frozen=True)
class TwoPasses:
    """The mean of an objective over two copies of each sentence. Dropout treats each copy differently."""

    objective: Objective

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        second = batch._replace(target_positions=batch.target_positions + batch.prev_output_tokens.numel())
        pairs = zip(batch, second, strict=True)
        both = Batch(*(torch.cat([a, b]) for a, b in pairs if a is not None and b is not None))
        return self.objective(model, both, progress) / 2


class Disagreement(Loss):
    """R-Drop's loss on a batch of `TwoPasses`: (KL(p || q) + KL(q || p)) / 2 between the predictions for the copies."""

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, hidden: Tensor, progress: float) -> Tensor:
        log_probs = model.predict(hidden).clamp(min=_LOWEST_LOG_PROBABILITY)  # [2 * N, V]
        log_p, log_q = log_probs.tensor_split(2)
        return ((log_p.exp() - log_q.exp()) * (log_p - log_q)).sum() / 2
