"""Finds the models and files that `systems=` stands for, and groups the runs that differ only by seed."""

import glob
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nmt.base.cache import LOCKS_FOLDER, short_hash
from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST
from nmt.base.unused import Unused
from nmt.corpus.streams import require_file
from nmt.runs.checkpoint_paths import is_model_name, model_folder
from nmt.runs.folder import RunFolder
from nmt.workflows.comparing.names import short_names
from nmt.workflows.comparing.settings import SystemsSettings
from nmt.workflows.training.plan import stored_plan
from nmt.workflows.training.request import overrides_of
from nmt.workflows.unused import unused_by_command

# A sweep leaves one of these in its folder. Of Hydra's sweepers, only the basic one writes the file.
_SWEEP_MARKS = (LOCKS_FOLDER, "multirun.yaml")


@dataclass
class System:
    """One system of a comparison, with a path for each seed and the settings that set it apart from the others."""

    name: str
    paths: list[Path]
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass
class SystemSet:
    systems: list[System]
    failures: dict[str, str]  # This gives the reason for each run that has no result.
    in_given_order: bool  # If the user listed the systems, the first is the default baseline.
    is_sweep: bool

    def paths(self) -> list[Path]:
        return [path for system in self.systems for path in system.paths]

    def models(self) -> list[Path]:
        """Return the paths that are models, and not files of translations."""
        return [path for path in self.paths() if is_model(path)]

    def unused(self, settings: SystemsSettings) -> Unused:
        """Return the settings that neither the models nor the files of these systems will read."""
        outputs = [str(path) for path in self.paths() if not is_model(path)]
        return unused_by_command(
            settings, self.models(), [settings.src, *settings.ref, *getattr(settings, "tests", []), *outputs]
        )


def is_model(path: Path) -> bool:
    return is_model_name(path) or path.is_dir()


def find_systems(locations: list[str], names: list[str]) -> SystemSet:
    """Return the systems at these locations, under `names` if there are any."""
    if not locations:
        raise UserError("systems is missing; add 'systems=[runs/a,runs/b,other.txt]'")
    given_paths = [Path(location).expanduser() for location in locations]
    paths: list[Path] = []
    failures = {}
    for given_path in given_paths:
        for path in _expand(given_path):
            if path != given_path and RunFolder(path).exists() and not RunFolder(path).result():
                failures[path.name] = "its training has not finished; run the same training command again"
            elif path.resolve() in map(Path.resolve, paths):
                raise UserError(f"systems has {path} twice; give it once")
            else:
                paths.append(path)
    if not paths:
        raise UserError(f"no run in {', '.join(locations)} has finished; run the same training command again")

    groups = _group_seeds(paths)
    if names and (len(names) != len(groups) or len(set(names)) < len(names)):
        raise UserError(f"names must have {len(groups)} different entries, one for each system in order")
    differences = differing_settings([group[0] for group in groups])
    systems = list(map(System, names or short_names(groups), groups, differences))
    return SystemSet(systems, failures, paths == given_paths, all(map(_is_sweep, given_paths)))


def _is_sweep(path: Path) -> bool:
    return any((path / mark).exists() for mark in _SWEEP_MARKS)


def _is_run_or_model(path: Path) -> bool:
    return RunFolder(path).exists() or (path / MODEL_MANIFEST).is_file()


def _expand(path: Path) -> list[Path]:
    """A file, a model or a run stands for itself. A pattern, or any other folder, stands for what it holds."""
    if is_model_name(path):
        return [path]
    if not path.exists():
        # Path.glob takes no absolute pattern.
        if matches := sorted(glob.glob(str(path))):  # noqa: PTH207
            return [member for match in matches for member in _expand(Path(match))]
        require_file(str(path))
    if not path.is_dir() or _is_run_or_model(path):
        return [path]
    children = sorted(child for child in path.iterdir() if not child.name.startswith("."))
    models = [child for child in children if _is_run_or_model(child)]
    files = [] if _is_sweep(path) else [child for child in children if child.is_file()]
    if not (models or files):
        model_folder(path)  # This raises the error that says what is wrong with the folder.
    return models or files


def _group_seeds(paths: list[Path]) -> list[list[Path]]:
    groups: dict[object, dict[int | None, Path]] = {}
    for path in paths:
        key: object = path
        seed = None
        run = RunFolder(path)
        if run.exists():
            plan = stored_plan(run)
            # What the rules have chosen follows from the other settings, and may differ a little with the seed.
            values = plan.settings.behind_result()
            settings = {name: None if plan.follows_from_others(name) else value for name, value in values.items()}
            if plan.was_chosen("precision"):
                settings["precision"] = "auto"  # The seeds of one sweep may land on different GPUs.
            seed = settings.pop("seed")
            key = short_hash(settings, plan.checksums)
        if seed in groups.get(key, {}):
            key = path  # A run with the same seed is a repetition, and not another sample.
        groups.setdefault(key, {})[seed] = path
    return [list(group.values()) for group in groups.values()]


def differing_settings(paths: list[Path]) -> list[dict[str, Any]]:
    """Return each run's values of the settings on which the runs differ. What follows from `model=` is left out."""
    plans = {path: stored_plan(RunFolder(path)) for path in paths if RunFolder(path).exists()}
    values_by_path = {}
    overridden: list[str] = []
    for path, plan in plans.items():
        values = plan.settings.behind_result()
        overridden += [
            *overrides_of(plan),
            *(name for name in values if name.startswith("model.") and plan.was_chosen(name)),
        ]
        values["model"] = values.pop("model.name")
        del values["seed"]
        values_by_path[path] = values

    def differs(name: str) -> bool:
        return len({str(values[name]) for values in values_by_path.values() if name in values}) > 1

    differing = list(filter(differs, dict.fromkeys(overridden)))
    # Files are told apart by their content, and shown by their names.
    for name in dict.fromkeys(name for plan in plans.values() for name in plan.checksums):
        if len({str(plan.checksums.get(name)) for plan in plans.values()}) > 1 and name not in differing:
            for path, values in values_by_path.items():
                files = plans[path].settings.get(name)
                if files:
                    values[name] = files[0] if isinstance(files, list) and len(files) == 1 else files
            differing.append(name)
    every_run = [values_by_path.get(path, {}) for path in paths]
    return [{name: values[name] for name in differing if name in values} for values in every_run]
