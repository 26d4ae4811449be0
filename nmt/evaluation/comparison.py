"""The result of comparing systems. The names of these fields are also the keys of `comparison.json`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nmt.evaluation.outputs import Costs
from nmt.evaluation.overlap import describe_overlap


@dataclass(frozen=True)
class Difference:
    """A system's score minus the baseline's score, with the results of the significance tests.

    `p` comes from the chosen test, and is corrected for the number of comparisons. `p_bootstrap` and
    `p_randomization` are not corrected.
    """

    points: float
    p: float
    significant: bool
    p_bootstrap: float
    p_randomization: float


@dataclass(frozen=True)
class Estimate:
    """A score with its 95% confidence interval, which reaches from `low` to `high`.

    If the system was trained with several seeds, `score` is the mean and `spread` is the standard deviation.
    """

    score: float
    low: float
    high: float
    spread: float | None
    difference: Difference | None  # The baseline has none.
    unseen: float | None = None  # This is the score on the sentences that no system has seen, if any has seen others.


@dataclass(frozen=True)
class SystemResult:
    """One system's scores, by the name of the metric, and its costs."""

    name: str
    paths: list[str]  # There is one path for each seed.
    scores: dict[str, Estimate]
    costs: Costs
    settings: dict[str, Any]  # These are the settings in which it differs from the other systems.
    seen_in_training: int | None  # This counts the test sources that occur in its or its ancestors' training data.
    pretrained: str | None = None  # This names the published model that it is, or was fine-tuned from.
    training_is_known: bool = True  # Otherwise `seen_in_training` is a lower bound, or else None.


@dataclass(frozen=True)
class Correlation:
    """The correlation of a metric with human scores, over `count` systems or translations.

    `level` is "system" or "sentence". The coefficients are None if the metric or the human scores are constant.
    """

    metric: str
    level: str
    count: int
    pearson: float | None
    spearman: float | None
    kendall: float | None


@dataclass(frozen=True)
class Comparison:
    """The result of comparing systems on one test set. `comparison[name]` returns the result of one system.

    `systems` is sorted by the first metric, with the best system first. `failures` maps the name of each missing
    system to the reason why it is missing. Multilingual models are compared in each direction. `by_direction` then has
    all those results, and the other fields are those of the first. `by_test` is the same for several test sets.
    """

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
    by_direction: dict[str, "Comparison"] = field(default_factory=dict)
    by_test: dict[str, "Comparison"] = field(default_factory=dict)

    @property
    def caution(self) -> str | None:
        """The warning that goes with the verdict if a system has learnt from text that is not known."""
        names = [system.name for system in self.systems if system.pretrained]
        if not names:
            return None
        return (
            f"{' and '.join(names)} {'was' if len(names) == 1 else 'were'} pretrained on other text. If the test set "
            "is public, it may have been in that training data, and then it flatters the pretrained model."
        )

    @property
    def overlap_notes(self) -> list[str]:
        """The sentences that say how much of the test set the systems have seen. Systems that agree share one."""
        names_by_note: dict[str, list[str]] = {}
        for system in self.systems:
            note = describe_overlap(system.seen_in_training, system.training_is_known, self.sentences)
            names_by_note.setdefault(note, []).append(system.name)
        if len(names_by_note) == 1:
            return list(names_by_note)
        return [f"{note} of {', '.join(names)}" for note, names in names_by_note.items()]

    def __getitem__(self, name: str) -> SystemResult:
        by_name = {system.name: system for system in self.systems}
        return by_name[name]
