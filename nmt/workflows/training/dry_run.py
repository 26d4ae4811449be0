"""Plans and measures runs without training them, in a temporary folder."""

import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.processes import ChildError, launcher_rank
from nmt.base.progress import format_duration
from nmt.base.settings import format_value
from nmt.corpus.sources import copy_pipes
from nmt.evaluation.table_layout import text_table
from nmt.runs.checkpoint_paths import is_llm_name
from nmt.runs.settings import RunSettings
from nmt.workflows.training.ancestors import ancestors_of
from nmt.workflows.training.forecast import Forecaster, in_order_of_training
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.run import check_machine, prepare_shared_corpus

_SETTING_COLUMNS = 48


@dataclass(frozen=True)
class PlannedRun:
    """`settings` maps the dotted name of each setting that the run reads to its value and where that came from."""

    path: Path
    settings: Mapping[str, tuple[Any, str]]
    parameters: int | None
    memory_gb: float
    seconds: float


@dataclass(frozen=True)
class DryRun:
    """What `dry_run=true` finds. `pairs` counts each split, `left_out` each reason, and `seconds` is for all."""

    pairs: Mapping[str, int]
    left_out: Mapping[str, int]
    runs: list[PlannedRun]
    seconds: float

    def __str__(self) -> str:
        lines = []
        for run in self.runs:
            lines.append(f"Plan of {run.path}")
            for name, (value, origin) in run.settings.items():
                lines.append(f"  {f'{name}={format_value(value)}':{_SETTING_COLUMNS}}  {origin}")
            lines.append("")
        lines.append("Corpus: {train:,} training, {valid:,} validation and {test:,} test pairs".format(**self.pairs))
        lines += [f"  left out {count:,}: {reason}" for reason, count in self.left_out.items()]
        table = [["Run", "Parameters", "Memory", "Time"]]
        for run in self.runs:
            parameters = f"{run.parameters:,}" if run.parameters else ""
            memory = f"{run.memory_gb:.1f} GB" if run.memory_gb else ""
            table.append([str(run.path), parameters, memory, format_duration(run.seconds)])
        return "\n".join([*lines, "", text_table(table), "", f"About {format_duration(self.seconds)} in all"])


def dry_run(requests: Sequence[RunSettings], translates_test_set: bool = False) -> DryRun:
    """Plan runs that share one corpus, as if none of them had begun."""
    if launcher_rank() is not None:
        raise UserError("dry_run measures one process; leave torchrun out, and give their number as devices=")
    for request in requests:
        check_machine(request)
    with tempfile.TemporaryDirectory(prefix="nmt-dry-run-") as folder, copy_pipes(requests[0].data) as data:
        start_time = time.monotonic()
        ancestors = tuple(model for run in requests for model in (*run.shared_ancestors, *ancestors_of(run)))
        for model in filter(is_llm_name, dict.fromkeys(ancestors)):
            log.info(f"Nothing is sent to {model} in a dry run, so its time is left out")
        runs = [replace(run, data=data, shared_ancestors=ancestors) for run in in_order_of_training(requests)]
        corpus = prepare_shared_corpus(runs[0], Path(folder, "corpus"))
        seconds = time.monotonic() - start_time

        forecaster = Forecaster(corpus, Path(folder))
        planned = []
        for run in runs:
            try:
                measured = forecaster.measure(run)
            except ChildError as error:
                raise UserError(f"for {run.folder.name}, {error}" if len(runs) > 1 else str(error)) from error
            draft = draft_plan(run)
            values = measured.values or {name: (value, draft.origin(name)) for name, value in run.flat().items()}
            own = {"seed": run.get("seed"), "out": str(run.folder)}
            values = {**values, **{name: (own[name], draft.origin(name)) for name in own if name in values}}
            cost = measured.cost
            own_seconds = measured.preparing_seconds + cost.seconds
            planned.append(PlannedRun(run.folder, values, cost.parameters, cost.memory_gb, own_seconds))
            is_compared = translates_test_set and any(run.folder == request.folder for request in requests)
            seconds += own_seconds + is_compared * corpus.sizes["test"] * cost.seconds_per_sentence
        return DryRun(corpus.sizes, corpus.dropped, planned, seconds)
