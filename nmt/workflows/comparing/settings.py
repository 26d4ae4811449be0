"""The settings of `nmt compare` and `nmt experiment`."""

from dataclasses import dataclass
from typing import Literal

from nmt.base.errors import UserError
from nmt.base.settings import NonNegativeInt, described, not_with, only_with
from nmt.base.unused import Unused
from nmt.corpus.settings import DataSettings, ReadSettings
from nmt.evaluation.metrics import MetricSettings
from nmt.evaluation.settings import SignificanceSettings
from nmt.translation.settings import DecodingSettings, LlmSettings, SearchSettings

WITH_ONE_SYSTEM = dict.fromkeys(("test", "trials"), "with only one system; there is no difference to test")
_READ_BY_REPORT = ("tokenize", "lowercase")  # It splits words by these.


@dataclass(frozen=True)
class SystemsSettings(DecodingSettings, ReadSettings):
    """Which systems take part, and which text they translate."""

    systems: list[str] = described([], "runs, models and files of translations")
    names: list[str] = described([], "a name for each system")
    src: str | None = described(None, "sources, in place of the runs' test set")
    ref: list[str] = described([], "one or more files of references")
    split: Literal["test", "valid"] | None = described(
        None, "set of the runs; by default test, or valid for a sweep", not_with("src", "ref", "tests")
    )
    search: SearchSettings = SearchSettings()


@dataclass(frozen=True)
class TableSettings:
    tests: list[str] = described([], "test sets for one table; each one file, or [source,target]")
    details: bool = described(False, "also intervals, p-values and costs in Markdown, LaTeX and with tests=")


@dataclass(frozen=True)
class CompareSettings(TableSettings, SignificanceSettings, SystemsSettings):
    baseline: str | None = described(None, "system that the others are tested against")
    human: str | None = described(None, "rating sheets, or a table of human scores")
    human_column: str | None = described(None, "its column or question", only_with("human"))
    human_encoding: str | None = described(None, "its encoding", only_with("human"))
    out: str | None = described(None, "folder for the report")

    def unused(self) -> Unused:
        return _unused_with_report(self) if self.out else super().unused()


@dataclass(frozen=True)
class ExperimentSettings(TableSettings, SignificanceSettings):
    """An experiment's own settings. It also takes those of training.

    `seeds` are the seeds of training, and `seed` is that of the significance tests.
    """

    data: DataSettings = DataSettings()
    systems: list[str] = described(["phrase", "rnn", "transformer", "hybrid"], "presets, hf:NAME or llm:NAME")
    seeds: list[NonNegativeInt] = described([1], "seeds of training, each for one run of each system")
    baseline: str | None = described(None, "system that the others are tested against")
    search: SearchSettings = SearchSettings()
    llm: LlmSettings = LlmSettings()
    out: str | None = described(None, "folder for the runs and the report")
    dry_run: bool = described(False, "only print the plans, the memory and the time")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, values in (("systems", self.systems), ("seeds", self.seeds)):
            if not values or len(set(values)) < len(values):
                raise UserError(f"{name} is empty or names one twice; give each once, as '{name}=[a,b]'")

    def unused(self) -> Unused:
        return _unused_with_report(self)


def _unused_with_report(settings: MetricSettings) -> Unused:
    return {name: reason for name, reason in MetricSettings.unused(settings).items() if name not in _READ_BY_REPORT}
