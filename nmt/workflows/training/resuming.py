"""Decides whether a stored run is the one that the user asks for.

It resumes by its stored plan. Only what was typed, then or now, is compared, so presets and rules may change.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from nmt.base.cache import checksums_of
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.metrics_log import read_metrics_log
from nmt.base.settings import command_line, format_value, is_open
from nmt.runs.folder import RunFolder
from nmt.runs.plan import RunPlan
from nmt.workflows.training.plan import draft_plan, stored_plan
from nmt.workflows.training.request import overrides_of

_MOST_DIFFERENCES_SHOWN = 4
_BUDGET_SETTINGS = ("train.max_epochs", "train.max_steps", "train.max_minutes")
# The learning rate then rises to about where a run of twice the length would be, and falls from there at once.
_SECOND_SCHEDULE = {"init_rate": 0.7, "optim.decay_from": 0.05}


def begin_or_resume(draft: RunPlan, run: RunFolder) -> RunPlan:
    """Store the draft in a new run. For a run that has begun, return its plan with what may change from the draft."""
    if not run.exists():
        run.record_plan(draft)
        return draft
    stored = stored_plan(run)
    _require_same_run(draft, stored, run)
    fixed = stored.settings.fixed_on_resume()
    if kept := [f"{name}={format_value(fixed[name])}" for name in fixed if not _would_give(draft, stored, name)]:
        log.info(f"{run.path} keeps the values that it began with: {_first_few(kept)}")
    origins = {**draft.origins, **{name: stored.origin(name) for name in fixed}}
    return replace(draft, settings=draft.settings.with_values(fixed), origins=origins, is_complete=stored.is_complete)


def _changed_settings(draft: RunPlan, stored: RunPlan) -> dict[str, tuple[Any, Any]]:
    """Return the stored value and the draft's, for each setting that makes this another run."""
    now, then = draft.settings.fixed_on_resume(), stored.settings.fixed_on_resume()
    # With `init=`, both have that model's name, but the preset that was asked for still gives the schedule.
    presets = stored.typed.get("model.name", draft.typed["model.name"]), draft.typed["model.name"]
    names = [name for name in ("model.name", "model.architecture") if now[name] != then[name]]
    if not names and presets[0] != presets[1]:
        return {"model": presets}
    # A model with parts has only those of their settings that were typed, so either plan may lack a name.
    # A language that is now left to the files need not be typed again.
    typed = [
        name
        for name in now | then
        if draft.was_typed(name) or (name in stored.typed and draft.origin(name) != "corpus")
    ]
    names = names or [name for name in typed if not _would_give(draft, stored, name)]
    return {name: (then.get(name), now.get(name)) for name in names}


def _would_give(draft: RunPlan, stored: RunPlan, name: str) -> bool:
    """Return whether the draft has the stored value, or leaves open what was chosen for the stored run."""
    value = draft.settings.get(name)
    return value == stored.settings.get(name) or (is_open(value) and stored.was_chosen(name))


def _require_same_run(draft: RunPlan, stored: RunPlan, run: RunFolder) -> None:
    changed = _changed_settings(draft, stored)
    if changed and set(changed) <= set(_BUDGET_SETTINGS):
        _refuse_larger_budget(draft, stored, run)
    differences = [
        f"{name} was {format_value(then)} and is now {format_value(now)}" for name, (then, now) in changed.items()
    ]
    for name in sorted({*draft.checksums, *stored.checksums}):
        if draft.checksums.get(name) != stored.checksums.get(name):
            is_model = name.startswith(("init", "model.", "teacher", "subwords."))
            differences.append(f"the {'model' if is_model else 'text'} of {name} differs")
    if differences:
        listed = _first_few(differences)
        raise UserError(f"{run.path} holds another run: {listed}; choose another out=, or remove that folder")


def _first_few(items: list[str]) -> str:
    rest = len(items) - _MOST_DIFFERENCES_SHOWN
    return ", ".join(items[:_MOST_DIFFERENCES_SHOWN]) + (f", and {rest} more" if rest > 0 else "")


def _refuse_larger_budget(draft: RunPlan, stored: RunPlan, run: RunFolder) -> None:
    """Raise an error with the command that trains on, if a finished network is asked for more training."""
    result = run.result()
    if not result or "steps" not in result:
        return
    epochs = max((record.get("epoch", 0) for record in read_metrics_log(run.path)), default=0)
    spent = dict(zip(_BUDGET_SETTINGS, (epochs, result["steps"], result["seconds"] / 60), strict=True))
    remaining = {}
    for name in _BUDGET_SETTINGS:
        if limit := draft.settings.get(name):
            earlier_limit = None if stored.was_chosen(name) else stored.settings.get(name)
            remaining[name] = type(limit)(round(limit - (earlier_limit or spent[name]), 2))
    if not remaining or min(remaining.values()) <= 0:
        return

    changes = {"init": str(run.path), "init_epochs": round(epochs + draft.settings.get("init_epochs"), 1)}
    further = draft.with_values(changes | _SECOND_SCHEDULE | remaining | {"out": _unused_folder(run.path)}, "typed")
    # The shape and the vocabulary come from `init=`, so the command leaves them out.
    # `data.dir` looks unused here, because its files have been filled in, but the command needs it to find them.
    unused = {name for name in draft_plan(further.settings).unused if not name.startswith("data.")}
    overrides = {
        name: value
        for name, value in overrides_of(further).items()
        if name not in unused and (name == "model.dropout" or not name.startswith("model."))
    }
    raise UserError(
        f"{run.path} has finished, and its learning rate has fallen to the end of its schedule; "
        f"to train on from it, run: {command_line('train', overrides)}"
    )


def _unused_folder(run: Path) -> str:
    candidates = (f"{run if run.name else run.resolve()}-{number}" for number in count(2))
    return next(folder for folder in candidates if not Path(folder).exists())


def find_finished_run(part: RunPlan, whole: RunFolder) -> Path | None:
    """Return a finished run that has the settings and the input files of `part`, and the corpus of `whole`.

    It is one of the runs beside `whole`, or the run of a part inside one of those.
    """
    folder = whole.path.parent
    for path in sorted([*folder.glob("*"), *folder.glob(f"*/{part.settings.folder.name}")]):
        run = RunFolder(path)
        with suppress(UserError, OSError):  # A run that cannot be read is of no use here.
            if path == part.settings.folder or not (run.exists() and run.result()):
                continue
            stored = stored_plan(run)
            if (
                stored.checksums == part.checksums
                and checksums_of(run.data) == checksums_of(whole.data)
                and all(_would_give(part, stored, name) for name in part.settings.behind_result())
            ):
                return path
    return None
