"""Builds the settings of a run that repeats another, which `from=` names, with the user's changes.

What rules have chosen for that run is kept, unless a change may bear on it. So without changes, the weights come out
the same even where a later release would choose otherwise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nmt.base.cache import is_intact
from nmt.base.errors import UserError
from nmt.base.settings import Choice, Choices, flatten, merge, unflatten
from nmt.neural.settings import BUDGET_SETTINGS
from nmt.runs.checkpoint_paths import run_of
from nmt.runs.folder import RunFolder
from nmt.runs.plan import RunPlan
from nmt.runs.settings import Repeat, RunSettings
from nmt.workflows.training.plan import stored_plan
from nmt.workflows.training.request import overrides_of, run_settings, with_presets

_PATHS = (
    *("data.train", "data.valid", "data.test", "data.extra", "data.dir"),
    *("init", "teacher", "subwords.model", "lm.text", "lm.arpa", "model.neural", "model.phrase"),
)
# These belong to one start of a run, and not to its result. A run from elsewhere must not say where text and key go.
_NOT_REPEATED = ("out", "trackers", "device", "threads", "llm.url", "llm.cache_dir")
_NAMES_OF_PRESETS = ("model.name", "model.architecture", "data.name")
# In the next three, the name of a group stands for all its members.
_BEHIND_THE_CORPUS = ("data", "init", "teacher", "replay", "model.neural", "model.phrase")
_BEHIND_THE_BATCH = (
    *("train.batch_tokens", "train.batch_scale", "train.global_batch_tokens", "train.accumulate", "train.max_length"),
)
_BEHIND_THE_RULES = (*_BEHIND_THE_CORPUS, *_BEHIND_THE_BATCH, "model", "subwords", "optim.name", "align")


def repeat_of(location: str, values: Mapping[str, Any], given: list[str], cleared: Sequence[str]) -> RunSettings:
    """Return the settings of the run at `location`, with those of the nested `values` that are `given` or `cleared`."""
    run = _find_run(location)
    old = stored_plan(run)
    flat = flatten(values)
    changes = {name: flat[name] for name in (*given, *cleared) if name in flat}
    if flat.get("device", "auto") != "auto":  # A sweep deals out devices that nobody has typed.
        changes["device"] = flat["device"]
    if not changes.get("out"):
        raise UserError(f"from={location} needs a folder for the new run; add out=FOLDER")

    earlier = _typed_for(old, run)
    if changes.keys() & set(BUDGET_SETTINGS):
        earlier |= dict.fromkeys(filter(old.settings.get, BUDGET_SETTINGS))
    presets = with_presets({group: earlier.pop(group) for group in ("model", "data")})
    # The command line adds data=files by itself, which asks for no other preset.
    groups = [group for group in ("model", "data") if {group, f"{group}.name"} & set(given)]
    groups = [group for group in groups if flat[f"{group}.name"] != "files"]
    if "model" in groups:
        presets = {**values, "data": presets["data"]}
    if "data" in groups:
        presets["data"] = values["data"]
    typed = {name: value for name, value in earlier.items() if not _is_among(name, groups)} | changes
    names = ["model", *(name for name, value in typed.items() if value is not None)]
    settings = run_settings(merge(presets, unflatten(typed)), names)
    return replace(settings, repeats=_what_is_kept(run, old, settings, [*groups, *changes]))


def _typed_for(old: RunPlan, run: RunFolder) -> dict[str, Any]:
    """Return what would have to be typed today, and from here, to get the plan. `model` and `data` name presets."""
    values = old.settings.flat()
    typed = {name: value for name, value in values.items() if old.was_typed(name) and name not in _NAMES_OF_PRESETS}
    typed = {name: value for name, value in (typed | overrides_of(old)).items() if name not in _NOT_REPEATED}
    return typed | {name: _relocated(typed[name], run, old) for name in _PATHS if typed.get(name)}


def _what_is_kept(run: RunFolder, old: RunPlan, settings: RunSettings, changed: list[str]) -> Repeat:
    keeps_corpus = not _any_of(changed, _BEHIND_THE_CORPUS) and run.data.is_dir() and is_intact(run.data)
    # A built-in corpus has other files for other languages.
    other_files = [*changed, "data"] if settings.data.builtin and not keeps_corpus else changed
    checksums = {name: sums for name, sums in old.checksums.items() if not _is_among(name, other_files)}
    by_part = {
        part: _chosen_values(stored_plan(RunFolder(run.path / part)), changed, keeps_corpus=False)
        for part in old.settings.family.parts
        if RunFolder(run.path / part).exists() and f"model.{part}" not in changed
    }
    return Repeat(str(run.path), _chosen_values(old, changed, keeps_corpus), by_part, checksums, keeps_corpus)


def _find_run(location: str) -> RunFolder:
    run = RunFolder(Path(location).expanduser())
    if not run.exists():
        is_inside = run.path.parent.name == "checkpoints" or run.path.name == "best"
        around = run_of(location) if is_inside else None
        remedy = f"give from={around.path}" if around else "give the folder that holds its run.json"
        raise UserError(f"from={location} is not a run; {remedy}")
    if "data.train" not in run.manifest()["data_sha256"]:
        raise UserError(f"from={location} has no parallel text; repeat it with `nmt unsupervised`")
    return run


def _is_among(name: str, names_or_groups: Sequence[str]) -> bool:
    return name in names_or_groups or name.partition(".")[0] in names_or_groups


def _any_of(names: list[str], names_or_groups: Sequence[str]) -> bool:
    return any(_is_among(name, names_or_groups) for name in names)


def _chosen_values(old: RunPlan, changed: list[str], keeps_corpus: bool) -> Choices:
    """Return the values that were worked out for the old run and still hold."""
    reopened = {*_NOT_REPEATED, "precision", *changed}
    if _any_of(changed, _BEHIND_THE_BATCH):
        reopened.add("train.global_batch_tokens")
    if _any_of(changed, BUDGET_SETTINGS):
        reopened |= set(BUDGET_SETTINGS)
    chosen = {}
    for name, value in old.settings.flat().items():
        origin = old.origin(name)
        if name.startswith("data."):
            holds = keeps_corpus and origin == "corpus"
        elif old.follows_from_others(name):
            holds = not _any_of(changed, _BEHIND_THE_RULES)
        else:
            # With the width, the whole shape is settled, and so does not grow on a GPU.
            holds = "model" not in changed and (origin == "device" or (name == "model.width" and origin != "typed"))
        if holds and name not in reopened:
            chosen[name] = Choice(value, origin if old.was_chosen(name) else "earlier model")
    return chosen


def _relocated(value: Any, run: RunFolder, old: RunPlan) -> Any:
    """Return a path, or a list of them, that leads from here to what the old run has read."""
    if isinstance(value, list):
        return [_relocated(item, run, old) for item in value]
    folders = [Path(run.manifest().get("working_folder", "."))]
    # If the whole project has moved, it is as far above the run as it was.
    out = Path(old.settings.out or "")
    if out.parts and not out.is_absolute() and run.path.resolve().match(out.as_posix()):
        folders.append(run.path.resolve().parents[len(out.parts) - 1])
    # A member of an archive is no file of its own.
    found = (folder for folder in folders if (folder / value).exists() or (folder / value).parent.is_file())
    folder = next(found, None)
    return value if folder is None or folder.resolve() == Path.cwd() else str(folder / value)
