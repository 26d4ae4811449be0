"""The progress of a run, which each checkpoint stores."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass
class TrainState:
    """How far a run has come. The names of the fields are keys in stored checkpoints."""

    step: int = 0
    seconds: float = 0.0  # summed over all invocations
    tokens: int = 0
    skipped: int = 0  # the number of steps whose gradient was not finite
    validated_at: float = 0.0  # the share of the budget that was spent at the last validation
    validated_step: int = 0
    validating_seconds: float = 0.0
    stale: int = 0  # the number of validations in a row that improved no measure
    records: dict[str, float] = field(default_factory=dict)  # the lowest "loss" and the highest of each score so far
    best: dict[str, float] = field(default_factory=dict)  # the "step" and the measures of the best model

    @property
    def training_seconds(self) -> float:
        """The time that was spent outside validation."""
        return self.seconds - self.validating_seconds

    def record_validation(self, measures: Mapping[str, float], progress: float, best_by: str) -> bool:
        """Record the loss and the scores of the current step, and return whether its model is the best so far."""
        is_best = not self.best or _rank(measures, best_by) > _rank(self.best, best_by)
        if is_best:
            self.best = {"step": self.step, **measures}
        # The starting model sets no record, because training that will beat it is often worse on the way.
        if self.step > 0:
            improved = {name: value for name, value in measures.items() if self._beats_record(name, value)}
            self.stale = 0 if improved else self.stale + 1
            self.records = self.records | improved
        self.validated_at = progress
        self.validated_step = self.step
        return is_best

    def _beats_record(self, name: str, value: float) -> bool:
        if name not in self.records:
            return True
        return value < self.records[name] if name == "loss" else value > self.records[name]


def _rank(measures: Mapping[str, float], best_by: str) -> tuple[float, float]:
    """Return a key that is higher for a better model. The loss breaks a tie."""
    return 0 if best_by == "loss" else measures[best_by], -measures["loss"]
