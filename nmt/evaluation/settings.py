"""The settings of the significance tests."""

from dataclasses import dataclass
from typing import Literal

from nmt.base.settings import NonNegativeInt, PositiveInt, described
from nmt.evaluation.metrics import MetricSettings


@dataclass(frozen=True)
class SignificanceSettings(MetricSettings):
    """The metrics by which systems are compared, and how their differences are tested."""

    # Both tests are run. The bootstrap more often finds a difference where there is none.
    test: Literal["randomization", "bootstrap"] = described("randomization", "significance test that decides")
    resamples: PositiveInt = described(1000, "test sets that the bootstrap draws, also for the intervals")
    trials: PositiveInt = described(10_000, "swaps in approximate randomisation")
    # This is also sacrebleu's default.
    seed: NonNegativeInt = described(12345, "seed of the significance tests")
