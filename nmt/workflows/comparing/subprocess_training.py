"""Trains a system in a process of its own, so that even a crash or a lack of memory spares the other systems."""

from typing import Any

from nmt.base.processes import ChildError, answer_parent, call_in_child
from nmt.base.progress import Outlook, as_part_of_whole
from nmt.runs.settings import RunSettings
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.request import as_task, from_task
from nmt.workflows.training.run import run_training


def train_in_subprocess(settings: RunSettings, outlook: Outlook | None) -> str | None:
    """Train or resume a run. Return the reason if it fails, and None if it finishes."""
    try:
        call_in_child(__name__, [as_task(settings), outlook])
    except ChildError as error:
        return str(error)
    return None


def main() -> None:
    answer_parent(_train)


def _train(task: list[Any]) -> None:
    settings, outlook = task
    with as_part_of_whole(outlook and Outlook(*outlook)):
        run_training(draft_plan(from_task(settings)))
