"""The budget of a run, and the learning rate as a function of how much of it is spent."""

import math
from dataclasses import dataclass

from nmt.neural.settings import OptimSettings

# However short the budget, the rate rises over at least this many steps.
_LEAST_WARMUP_STEPS = 10


@dataclass(frozen=True)
class Budget:
    """Whichever limit comes first ends the run."""

    steps: float = math.inf
    seconds: float = math.inf

    def spent(self, steps: float, seconds: float) -> float:
        """The share of the budget, from 0 to 1."""
        return min(1.0, max(steps / self.steps, seconds / self.seconds))

    def __str__(self) -> str:
        limits = {f"{self.steps:,.0f} steps": self.steps, f"{self.seconds / 60:g} minutes": self.seconds}
        return " or ".join(words for words, limit in limits.items() if limit < math.inf)


def learning_rate(optim: OptimSettings, spent: float, step: int) -> float:
    """Rises until `optim.warmup`, holds until `optim.decay_from`, then decays."""
    rise = min(1.0, spent / optim.warmup, (step + 1) / _LEAST_WARMUP_STEPS) if optim.warmup else 1.0
    start = max(optim.warmup, optim.decay_from, 1e-3)
    past = max(0.0, spent - start) / (1 - start)
    fall = {
        "linear": 1 - past,
        "cosine": (1 + math.cos(math.pi * past)) / 2,
        "inverse_sqrt": math.sqrt(start / max(start, spent)),
        "none": 1.0,
    }
    return optim.lr * rise * fall[optim.decay]
