"""Builds the objective that the `train.*` settings ask for."""

from itertools import repeat

from torch import Tensor

from nmt.neural.device import Compute
from nmt.neural.objectives.added_losses import Disagreement, TwoPasses, WithLosses, load_loss
from nmt.neural.objectives.completion_distillation import CompletionDistillation
from nmt.neural.objectives.guided_alignment import GuidedAlignment
from nmt.neural.objectives.interface import Objective, WeightedSum
from nmt.neural.objectives.likelihood import Likelihood
from nmt.neural.objectives.masked_prediction import MaskedPrediction
from nmt.neural.objectives.sampled_softmax import SampledLikelihood
from nmt.neural.objectives.scheduled_sampling import ScheduledSampling
from nmt.neural.settings import TrainSettings


def build_objective(
    train: TrainSettings, compute: Compute, target_counts: Tensor | None = None, is_autoregressive: bool = True
) -> Objective:
    """Return label-smoothed likelihood, combined with whatever else the settings turn on.

    `train.sampled_vocab` needs `target_counts`, which says how often each token is a target.
    """
    likelihood = Likelihood(train.label_smoothing, compute)
    objective: Objective = likelihood
    # On CUDA, sampling would cost more in launches of kernels than it saves in arithmetic.
    if train.sampled_vocab and compute.device.type in ("cpu", "mps"):
        assert target_counts is not None
        objective = SampledLikelihood(likelihood, target_counts, train.sampled_vocab)
    if train.guided_alignment:
        objective = GuidedAlignment(objective, train.guided_alignment)
    objective = with_added_losses(objective, train, compute)
    if not is_autoregressive:
        return MaskedPrediction(objective, train.glancing, compute)
    if train.scheduled_sampling:
        objective = ScheduledSampling(objective, train.scheduled_sampling, compute)
    if train.objective == "ocd":
        distillation = CompletionDistillation(compute)
        objective = WeightedSum([(1 - train.ocd_weight, objective), (train.ocd_weight, distillation)])
    return objective


def with_added_losses(likelihood: Objective, train: TrainSettings, compute: Compute) -> Objective:
    """Add R-Drop and the losses of plug-ins, if the settings ask for any."""
    losses = list(zip(train.loss_weights or repeat(1.0), map(load_loss, train.losses), strict=False))
    if train.rdrop:
        return TwoPasses(WithLosses(likelihood, [*losses, (train.rdrop, Disagreement())], compute))
    return WithLosses(likelihood, losses, compute) if losses else likelihood
