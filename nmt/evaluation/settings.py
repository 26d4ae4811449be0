"""How systems are compared."""

from dataclasses import dataclass
from typing import Literal

from nmt.base.settings import Count, Whole
from nmt.evaluation.metrics import MetricSettings


@dataclass(frozen=True)
class ContestSettings(MetricSettings):
    # Both tests are run; this one decides. The bootstrap finds more differences where there are none.
    test: Literal["randomization", "bootstrap"] = "randomization"
    resamples: Count = 1000
    trials: Count = 10_000
    seed: Whole = 12345  # sacrebleu's
