"""What `nmt train` and `nmt.train` do: train a run, repeat another with `from=`, or only plan one with `dry_run=`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, overload

from nmt.base.logs import show_logs
from nmt.base.settings import build_settings, described, flatten, given_names
from nmt.workflows.training.dry_run import DryRun, dry_run
from nmt.workflows.training.plan import draft_and_warn
from nmt.workflows.training.repeating import repeat_of
from nmt.workflows.training.request import run_settings, with_presets
from nmt.workflows.training.run import TrainResult, run_training


@dataclass(frozen=True)
class StartSettings:
    """The settings of the command that are no part of a run's plan."""

    from_: str | None = described(None, "run to repeat, with the settings that you add")
    dry_run: bool = described(False, "only print the plan, the memory and the time")


@overload
def train(*, dry_run: Literal[True], **settings: Any) -> DryRun: ...
@overload
def train(**settings: Any) -> TrainResult: ...
def train(**settings: Any) -> TrainResult | DryRun:
    """Train a model, or resume its run. The settings are those of `nmt train`, with a dict for each group:

    nmt.train(model="rnn", data={"train": "corpus.tsv"}, train={"max_minutes": 10}, out="runs/rnn")

    Since `from` is a keyword, that setting is `from_` here.
    """
    cleared = [name for name, value in flatten(settings).items() if value is None]
    return start_training(with_presets(settings), given_names(settings), cleared)


def start_training(values: Mapping[str, Any], given: list[str], cleared: Sequence[str]) -> TrainResult | DryRun:
    """`values` are nested and include the presets. The user has `given` some, and has `cleared` others with null."""
    show_logs()
    own = {"from": "from_", "from_": "from_", "dry_run": "dry_run"}
    start = build_settings(StartSettings, {own[name]: value for name, value in values.items() if name in own})
    values = {name: value for name, value in values.items() if name not in own}
    given = [name for name in given if name not in own]
    request = repeat_of(start.from_, values, given, cleared) if start.from_ else run_settings(values, given)
    draft = draft_and_warn(request)
    return dry_run([request]) if start.dry_run else run_training(draft)
