"""Decides whether a stored run is the one that the user asks for.

It resumes by its stored plan. Only what was typed, then or now, is compared, so presets and rules may change.
An interrupted network also takes a few new values.
"""

import math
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
from nmt.neural.settings import BUDGET_SETTINGS
from nmt.runs.folder import RunFolder
from nmt.runs.plan import RunPlan
from nmt.workflows.training.plan import draft_plan, stored_plan
from nmt.workflows.training.request import overrides_of

_MOST_DIFFERENCES_SHOWN = 4
_ADJUSTABLE = (*BUDGET_SETTINGS, "train.patience", "train.valid_every", "optim.lr")
# The learning rate then rises to about where a run of twice the length would be, and falls from there at once.
_SECOND_SCHEDULE = {"init_rate": 0.7, "optim.decay_from": 0.05}

Changes = dict[str, tuple[Any, Any]]  # the stored value and the new one, by dotted name


def begin_or_resume(draft: RunPlan, run: RunFolder, has_rounds: bool = False) -> RunPlan:
    """Store the draft in a new run. For a run that has begun, return its plan with what may change from the draft.

    A run that `has_rounds` divides its budget among them, and so takes no new values.
    """
    if not run.exists():
        run.record_plan(draft)
        return draft
    stored = stored_plan(run)
    changed = _changed_settings(draft, stored)
    other_files = _changed_files(draft, stored)
    if changed and not other_files and not has_rounds and _can_adjust(draft, changed, run):
        stored = _adjust(stored, draft, changed, run)
    elif changed or other_files:
        remedy = "choose another out=" if has_rounds else _remedy(draft, stored, [*changed, *other_files], run)
        differences = [*_describe(changed), *other_files.values()]
        raise UserError(f"{run.path} holds another run: {_first_few(differences)}; {remedy}")
    fixed = stored.settings.fixed_on_resume()
    if kept := [f"{name}={format_value(fixed[name])}" for name in fixed if not _would_give(draft, stored, name)]:
        log.info(f"{run.path} keeps the values that it began with: {_first_few(kept)}")
    origins = {**draft.origins, **{name: stored.origin(name) for name in fixed}}
    return replace(draft, settings=draft.settings.with_values(fixed), origins=origins, is_complete=stored.is_complete)


def _changed_settings(draft: RunPlan, stored: RunPlan) -> Changes:
    """Return the stored value and the draft's, for each setting that makes this another run."""
    now, then = draft.settings.fixed_on_resume(), stored.settings.fixed_on_resume()
    # With `init=`, both have that model's name, but the preset that was asked for still gives the schedule.
    presets = stored.typed.get("model.name", draft.typed["model.name"]), draft.typed["model.name"]
    names = [name for name in ("model.name", "model.architecture") if now[name] != then[name]]
    if not names and presets[0] != presets[1] and not draft.settings.repeats:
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


def _changed_files(draft: RunPlan, stored: RunPlan) -> dict[str, str]:
    """Return the settings whose files have another content, each with the words that say so."""
    models = ("init", "model.", "teacher", "subwords.")
    return {
        name: f"the {'model' if name.startswith(models) else 'text'} of {name} differs"
        for name in sorted({*draft.checksums, *stored.checksums})
        if draft.checksums.get(name) != stored.checksums.get(name)
    }


def _describe(changed: Changes) -> list[str]:
    return [f"{name} was {format_value(then)} and is now {format_value(now)}" for name, (then, now) in changed.items()]


def _first_few(items: list[str]) -> str:
    rest = len(items) - _MOST_DIFFERENCES_SHOWN
    return ", ".join(items[:_MOST_DIFFERENCES_SHOWN]) + (f", and {rest} more" if rest > 0 else "")


def _can_adjust(draft: RunPlan, changed: Changes, run: RunFolder) -> bool:
    """A value that is merely left out may have been forgotten, so it is no change. One budget replaces another."""
    has_budget = any(draft.was_typed(name) and draft.settings.get(name) for name in BUDGET_SETTINGS)
    are_meant = all(has_budget if name in BUDGET_SETTINGS else draft.was_typed(name) for name in changed)
    parts = draft.settings.family.parts
    has_ended = run.result() or (parts and (run.best / parts[-1]).exists())
    return set(changed) <= set(_ADJUSTABLE) and are_meant and not has_ended


def _adjust(stored: RunPlan, draft: RunPlan, changed: Changes, run: RunFolder) -> RunPlan:
    """Put the new values into the stored plan, and record the change."""
    if not changed.keys().isdisjoint(BUDGET_SETTINGS):
        budgets = {name: (stored.settings.get(name), draft.settings.get(name)) for name in BUDGET_SETTINGS}
        changed |= {name: (then, now) for name, (then, now) in budgets.items() if then != now}
    values = {name: now for name, (_, now) in changed.items()}
    typed = {name: value for name, value in {**stored.typed, **values}.items() if values.get(name, True) is not None}
    plan = replace(stored.with_values(values, "typed"), typed=typed)
    step = _step_of(_newest_checkpoint(plan, run))
    run.record_plan(plan, {"step": step, "settings": changed})
    log.info(f"From step {step:,} on, {run.path} has other settings: {', '.join(_describe(changed))}")
    return plan


def adjustments_missed(draft: RunPlan, run: RunFolder) -> list[str]:
    """Describe the changes that a run has finished without, though it would have taken them while interrupted."""
    if not (run.exists() and run.result()):
        return []
    changed = _changed_settings(draft, stored_plan(run))
    return _describe({name: values for name, values in changed.items() if name in _ADJUSTABLE})


def _newest_checkpoint(plan: RunPlan, run: RunFolder) -> Path | None:
    folders = [run, *(RunFolder(run.path / part) for part in plan.settings.family.parts)]
    return next((checkpoint for folder in folders for checkpoint in reversed(folder.checkpoints())), None)


def _step_of(checkpoint: Path | None) -> int:
    return int(checkpoint.name.removeprefix("step-")) if checkpoint else 0


def _remedy(draft: RunPlan, stored: RunPlan, changed: list[str], run: RunFolder) -> str:
    """Return the ways on from a run that cannot take the draft's settings or files."""
    is_finished = bool(run.result())
    remedy = "choose another out="
    if command := _command_that_goes_on(draft, stored, changed, run):
        start = "its best model" if is_finished else "its newest checkpoint"
        return f"{remedy}, or to train on from {start}, run: {command}"
    if not is_finished:
        place = {
            name: stored.settings.get(name) for name in ("device", "threads", "trackers") if stored.was_typed(name)
        }
        command = command_line("train", {"from": run.path, **place, "out": run.path})
        remedy += f", or to resume it as it was, run: {command}"
    return remedy


def _command_that_goes_on(draft: RunPlan, stored: RunPlan, changed: list[str], run: RunFolder) -> str | None:
    """Return the command that fine-tunes the run's network with the draft's settings, if that can take them."""
    checkpoints, result = run.checkpoints(), run.result()
    if not checkpoints or draft.settings.family is not stored.settings.family:
        return None
    # The shape and the vocabulary come from `init=`.
    of_the_start = {"model", "subwords", "init", "data.src_lang", "data.tgt_lang"}
    if any({name, name.partition(".")[0]} & of_the_start and not name.endswith("dropout") for name in changed):
        return None
    records = [record for record in read_metrics_log(run.path) if record["step"] <= _step_of(checkpoints[-1])]
    epochs, seconds = (max((record.get(key, 0) for record in records), default=0) for key in ("epoch", "seconds"))
    spent = dict(zip(BUDGET_SETTINGS, (epochs, _step_of(checkpoints[-1]), seconds / 60), strict=True))
    remaining = {}
    for name in BUDGET_SETTINGS:
        if limit := draft.settings.get(name):
            has_run_out = result and not stored.was_chosen(name)
            left = limit - ((has_run_out and stored.settings.get(name)) or spent[name])
            remaining[name] = round(left, 2) if isinstance(limit, float) else math.ceil(left)
    if any(left <= 0 for left in remaining.values()):
        if set(changed) <= set(BUDGET_SETTINGS):
            return None
        remaining = {}  # The budget is then that of the new run alone.

    start = run.path if result else checkpoints[-1]
    changes = {"init": str(start), "init_epochs": round(epochs + draft.settings.get("init_epochs"), 1)}
    schedule = {name: value for name, value in _SECOND_SCHEDULE.items() if name not in changed}
    if "optim.lr" in changed and "init_rate" not in changed:
        schedule["init_rate"] = 1.0
    further = draft.with_values(changes | schedule | remaining | {"out": _free_folder(run.path)}, "typed")
    # `data.dir` looks unused here, because its files have been filled in, but the command needs it to find them.
    unused = {name for name in draft_plan(further.settings).unused if not name.startswith("data.")}
    if further.was_chosen("train.global_batch_tokens"):
        unused -= {"train.batch_tokens", "train.batch_scale"}
    overrides = {
        name: value
        for name, value in overrides_of(further).items()
        if name not in unused and (name.endswith("dropout") or not name.startswith("model."))
    }
    return command_line("train", overrides)


def _free_folder(run: Path) -> str:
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
