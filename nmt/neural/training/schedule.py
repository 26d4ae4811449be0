"""The budget of a run, and what is scheduled along it: the learning rate and the validations.

`progress` is always the share of the budget that has been spent, from 0 to 1.
"""

import math
from dataclasses import dataclass

from nmt.neural.settings import OptimSettings, TrainSettings
from nmt.neural.training.state import TrainState

# However short the budget is, the learning rate rises over at least this many steps.
_MIN_WARMUP_STEPS = 10

# These limits on validation hold unless train.valid_every is set.
_MIN_STEPS_BETWEEN_VALIDATIONS = 100
_USUAL_VALIDATIONS = 12
# Once validating has taken this share of a time budget, there are only as many points as a curve needs.
_USUAL_SHARE_OF_TIME = 0.03
_FEWEST_VALIDATIONS = 8
_LARGEST_SHARE_OF_TIME = 0.2


@dataclass(frozen=True)
class Budget:
    """The limits on a run. The limit that is reached first ends it."""

    steps: float = math.inf
    seconds: float = math.inf

    def progress(self, steps: float, seconds: float) -> float:
        """Return the share of the budget that is spent after this many steps and seconds."""
        return min(1.0, max(steps / self.steps, seconds / self.seconds))

    def __str__(self) -> str:
        limits = []
        if self.steps < math.inf:
            limits.append(f"{self.steps:,.0f} steps")
        if self.seconds < math.inf:
            limits.append("1 minute" if self.seconds == 60 else f"{self.seconds / 60:g} minutes")
        return " or ".join(limits)


def budget_of(train: TrainSettings, steps_per_epoch: int) -> Budget:
    assert train.has_budget
    max_steps = train.max_steps or math.inf
    max_epochs = train.max_epochs or math.inf
    max_minutes = train.max_minutes or math.inf
    return Budget(steps=min(max_steps, max_epochs * steps_per_epoch), seconds=60 * max_minutes)


def learning_rate(optim: OptimSettings, progress: float, step: int) -> float:
    """Return the learning rate. It rises during the warm-up, stays level until `optim.decay_from`, then decays."""
    assert optim.lr is not None
    warmup_factor, decay_start = 1.0, max(optim.decay_from, 1e-3)
    if optim.warmup_steps:
        warmup_factor = min(1.0, (step + 1) / optim.warmup_steps)
        if optim.decay == "inverse_sqrt":
            return optim.lr * min(warmup_factor, math.sqrt(optim.warmup_steps / (step + 1)))
    elif optim.warmup:
        warmup_factor = min(1.0, progress / optim.warmup, (step + 1) / _MIN_WARMUP_STEPS)
        decay_start = max(decay_start, optim.warmup)
    decay_progress = max(0.0, progress - decay_start) / (1 - decay_start)
    decay_factors = {
        "linear": 1 - decay_progress,
        "cosine": (1 + math.cos(math.pi * decay_progress)) / 2,
        "inverse_sqrt": math.sqrt(decay_start / max(decay_start, progress)),
        "none": 1.0,
    }
    return optim.lr * warmup_factor * decay_factors[optim.decay]


def is_validation_due(state: TrainState, budget: Budget, valid_every: int | None) -> bool:
    """Return whether to validate after the step that has just been taken. The last step is always validated."""
    progress = budget.progress(state.step, state.seconds)
    if progress == 1:
        return True
    if valid_every:
        return state.step % valid_every == 0
    # Without a time limit the clock must decide nothing, or resuming would not be exact.
    seconds = state.validating_seconds if budget.seconds < math.inf else 0
    if seconds > _LARGEST_SHARE_OF_TIME * state.seconds:
        return False
    validations = _FEWEST_VALIDATIONS if seconds > _USUAL_SHARE_OF_TIME * state.seconds else _USUAL_VALIDATIONS
    is_new_interval = int(progress * validations) > int(state.validated_at * validations)
    return is_new_interval and state.step - state.validated_step >= _MIN_STEPS_BETWEEN_VALIDATIONS


def expected_validations(budget: Budget, valid_every: int | None) -> float:
    """Return how often `is_validation_due` is true within a budget of steps."""
    if valid_every:
        return max(1, budget.steps / valid_every)
    return max(1, min(_USUAL_VALIDATIONS, budget.steps / _MIN_STEPS_BETWEEN_VALIDATIONS))
