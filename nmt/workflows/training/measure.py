"""Prepares a run in a folder that is then thrown away, and measures a little of its training.

`forecast.py` runs this in a process of its own, whose peak memory is then that of the run.
"""

import time
from typing import TYPE_CHECKING, Any

from nmt.base.logs import mute_logs
from nmt.base.processes import answer_parent
from nmt.runs.checkpoint_paths import is_llm_name
from nmt.runs.folder import RunFolder
from nmt.runs.settings import RunSettings
from nmt.workflows.aids import MODEL_ALONE
from nmt.workflows.load import open_model
from nmt.workflows.training.corpus import build_run_corpus
from nmt.workflows.training.plan import draft_plan, with_inputs
from nmt.workflows.training.request import from_task
from nmt.workflows.training.run import prepare_text, with_choices_of_family

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_CHARACTERS_FOR_TEACHER = 20_000


def main() -> None:
    with mute_logs():
        answer_parent(_measure)


def _measure(task: list[Any]) -> list[Any]:
    """Return the fields of a `Measurement`."""
    start_time = time.monotonic()
    draft = draft_plan(from_task(task))
    run = RunFolder(draft.settings.folder)
    run.path.mkdir(parents=True, exist_ok=True)
    plan = with_inputs(draft, draft.settings.data)
    plan, corpus, info = prepare_text(plan, build_run_corpus(plan, run.data), run)
    plan = with_choices_of_family(plan, corpus, info, run)
    preparing_seconds = time.monotonic() - start_time

    settings = plan.settings
    cost = settings.family.estimate(settings.family_settings, corpus, info, run.path)
    if settings.teachers:
        cost = cost._replace(seconds=cost.seconds + _seconds_of_teacher(settings, corpus))
    values = {name: (value, plan.origin(name)) for name, value in settings.flat().items() if name not in plan.unused}
    return [cost, preparing_seconds, values]


def _seconds_of_teacher(settings: RunSettings, corpus: "PreparedCorpus") -> float:
    teacher = open_model(settings.teachers, settings.hardware, MODEL_ALONE, settings.data.languages)
    if is_llm_name(settings.teachers[0]):
        return 0.0  # An estimate must cost nothing, and send no text.
    sources = [source for source, _ in corpus.parts[0].sample(_CHARACTERS_FOR_TEACHER)]
    teacher.translate(sources, settings.family_settings.teacher_search)  # The first search compiles kernels.
    start_time = time.monotonic()
    teacher.translate(sources, settings.family_settings.teacher_search)
    return (time.monotonic() - start_time) * corpus.sizes["train"] / len(sources)
