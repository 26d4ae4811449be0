"""Estimates what one or more runs will cost on this machine, and shares the time that is left among them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.atomic import remove
from nmt.base.cache import short_hash
from nmt.base.logs import log
from nmt.base.metrics_log import read_metrics_log
from nmt.base.processes import ChildError, call_in_child
from nmt.base.progress import Outlook, format_duration
from nmt.runs.folder import RunFolder
from nmt.runs.settings import RunSettings
from nmt.translation.family import Cost
from nmt.workflows.training.parts import plan_parts
from nmt.workflows.training.request import as_task

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

# On a smaller corpus, which has about 10,000 pairs, measuring would take a good share of the training's own time.
_FEWEST_CHARACTERS_TO_MEASURE = 1_000_000
_SCRATCH = ".estimate-"
_FREE = Cost(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Measurement:
    cost: Cost
    preparing_seconds: float = 0.0
    values: Mapping[str, tuple[Any, str]] | None = None  # each setting that the run reads, with its origin


class Forecaster:
    """Measures runs on one corpus, in hidden folders inside `folder`. Real runs there reuse what those prepare."""

    def __init__(self, corpus: "PreparedCorpus", folder: Path) -> None:
        self._corpus = corpus
        self._folder = folder
        self._measured: dict[str, Measurement] = {}

    def measure(self, settings: RunSettings) -> Measurement:
        """Return the cost of a run, without that of any parts. Runs that differ only by seed are measured once."""
        if settings.family.parts:
            parts = plan_parts(settings).values()
            costs = [self.measure(part).cost if isinstance(part, RunSettings) else _FREE for part in parts]
            return Measurement(settings.family.estimate_combining(self._corpus, costs))
        key = short_hash(_what_is_trained(settings) | {"seed": None})
        if key not in self._measured:
            log.info(f"Measuring {settings.folder.name}")
            scratch = replace(settings, out=str(self._folder / f"{_SCRATCH}{key}"))
            cost, seconds, values = call_in_child("nmt.workflows.training.measure", as_task(scratch))
            self._measured[key] = Measurement(Cost(*cost), seconds, values)
        return self._measured[key]

    def seconds_left(self, settings: RunSettings) -> float:
        """Return the time that a run still needs, without its parts, or 0 if that cannot be told."""
        run = RunFolder(settings.folder)
        if run.exists() and run.result():
            return 0.0
        seconds = 0.0
        if self._corpus.characters >= _FEWEST_CHARACTERS_TO_MEASURE:
            with suppress(ChildError):  # The run itself reports what is wrong.
                seconds = self.measure(settings).cost.seconds
        elif not (settings.family.parts or settings.get("train.max_steps") or settings.get("train.max_epochs")):
            seconds = 60 * (settings.get("train.max_minutes") or 0)
        return max(0.0, seconds - max((record["seconds"] for record in read_metrics_log(run.path)), default=0))


def _what_is_trained(settings: RunSettings) -> dict[str, Any]:
    return settings.flat() | {"out": None, "trackers": None}


def in_order_of_training(runs: Sequence[RunSettings]) -> list[RunSettings]:
    """Return the runs, each after those of its parts that it cannot take from an earlier run."""
    ordered: list[RunSettings] = []
    for run in runs:
        for part in plan_parts(run).values():
            if isinstance(part, RunSettings) and all(
                _what_is_trained(part) != _what_is_trained(old) for old in ordered
            ):
                ordered.append(part)
        ordered.append(run)
    return ordered


@contextmanager
def outlooks_of(runs: Sequence[RunSettings], corpus: "PreparedCorpus", folder: Path) -> Iterator[dict[Path, Outlook]]:
    """Log one estimate for the runs and their parts. Yield the outlook of each by its folder, if there is any."""
    try:
        forecaster = Forecaster(corpus, folder)
        seconds = {run.folder: forecaster.seconds_left(run) for run in in_order_of_training(runs)}
        left = sum(seconds.values())
        outlooks = {}
        if left:
            shares = ", ".join(f"{path.name} {format_duration(own)}" for path, own in seconds.items() if own)
            log.info(f"Estimate for the whole: about {format_duration(left)} ({shares})")
            for path, own in seconds.items():
                left -= own
                outlooks[path] = Outlook(own, max(0.0, left))
        yield outlooks
    finally:
        for scratch in list(folder.glob(f"{_SCRATCH}*")):
            remove(scratch)
