"""The result of a comparison."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nmt.evaluation.outputs import Costs


@dataclass(frozen=True)
class Difference:
    """From the baseline's score. `p` is that of the chosen test, corrected for the number of comparisons."""

    points: float
    p: float
    significant: bool
    p_bootstrap: float
    p_randomization: float


@dataclass(frozen=True)
class Estimate:
    """A score with its 95% interval. Of several seeds it is the mean, and `spread` their standard deviation."""

    score: float
    low: float
    high: float
    spread: float | None
    difference: Difference | None  # None for the baseline


@dataclass(frozen=True)
class SystemResult:
    name: str
    paths: list[str]  # one per seed
    scores: dict[str, Estimate]
    costs: Costs
    settings: dict[str, Any]  # those that set it apart
    seen_in_training: int | None


@dataclass(frozen=True)
class Correlation:
    """Of a metric with human scores, over `count` systems or translations. None where either is constant."""

    metric: str
    level: str
    count: int
    pearson: float | None
    spearman: float | None
    kendall: float | None


@dataclass(frozen=True)
class Comparison:
    """`systems` is ranked by the first metric. `failures` says why any other system is missing."""

    verdict: str
    baseline: str
    test_set: str
    sentences: int
    method: str
    signatures: dict[str, str]
    systems: list[SystemResult]
    correlations: list[Correlation] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    report: Path | None = None

    def __getitem__(self, name: str) -> SystemResult:
        return {system.name: system for system in self.systems}[name]
