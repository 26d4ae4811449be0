"""Tells the user how to train on from a finished run, when the same command is given a larger budget."""

from itertools import count
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.metrics_log import read_metrics_log
from nmt.base.settings import command_line
from nmt.runs.folder import RunFolder
from nmt.runs.settings import RunSettings
from nmt.workflows.run_settings import overrides_of, stored_settings
from nmt.workflows.unused import unused_in_training

_BUDGET_SETTINGS = ("train.max_epochs", "train.max_steps", "train.max_minutes")
# The learning rate then rises to about where a run of twice the length would be, and falls from there at once.
_SECOND_SCHEDULE = {"init_rate": 0.7, "optim.decay_from": 0.05}


def refuse_larger_budget(settings: RunSettings, run: RunFolder) -> None:
    """Raise an error with the command that trains on, if a finished run is only asked for more training."""
    result = run.result()
    if not result or "steps" not in result or stored_settings(run).family is not settings.family:
        return
    stored = stored_settings(run).fixed_on_resume()
    changed = {name for name, value in settings.fixed_on_resume().items() if value != stored.get(name)}
    if not changed or not changed <= set(_BUDGET_SETTINGS):
        return

    epochs = max((record.get("epoch", 0) for record in read_metrics_log(run.path)), default=0)
    spent = {
        "train.max_steps": result["steps"],
        "train.max_epochs": epochs,
        "train.max_minutes": result["seconds"] / 60,
    }
    remaining = {}
    for name in _BUDGET_SETTINGS:
        if limit := settings.get(name):
            remaining[name] = type(limit)(round(limit - (stored[name] or spent[name]), 2))
    if not remaining or min(remaining.values()) <= 0:
        return

    changes = {"init": str(run.path), "init_epochs": round(epochs + settings.get("init_epochs"), 1)}
    changes |= _SECOND_SCHEDULE | remaining | {"out": str(_unused_folder(run.path))}
    further = settings.with_values(changes)
    # The shape and the vocabulary come from `init=`, so the command leaves them out. The preset has the recipe.
    # `data.dir` looks unused here, because its files have been filled in, but the command needs it to find them.
    unused = {name for name in unused_in_training(further) if not name.startswith("data.")}
    overrides = {
        name: value
        for name, value in overrides_of(further).items()
        if name not in unused and (name == "model.dropout" or not name.startswith("model."))
    }
    raise UserError(
        f"{run.path} has finished, and its learning rate has fallen to the end of its schedule; "
        f"to train on from it, run: {command_line('train', overrides)}"
    )


def _unused_folder(run: Path) -> Path:
    candidates = (Path(f"{run if run.name else run.resolve()}-{number}") for number in count(2))
    return next(folder for folder in candidates if not folder.exists())
