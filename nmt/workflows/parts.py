"""Works out where the parts of a combined model come from: a run to train, a finished run, or a given model."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from nmt.base.cache import checksums_of
from nmt.base.errors import UserError, suggest
from nmt.base.manifest import MODEL_MANIFEST
from nmt.base.settings import merge, unflatten
from nmt.families import FAMILIES, family_of_architecture, family_of_model
from nmt.runs.checkpoint_paths import Location, model_folder
from nmt.runs.folder import Checksums, RunFolder
from nmt.runs.history import seen_by
from nmt.runs.presets import preset_names
from nmt.runs.settings import RunSettings
from nmt.workflows.run_settings import model_names, model_preset, run_settings, stored_settings


def plan_parts(settings: RunSettings) -> dict[str, RunSettings | Path]:
    """Return for each part the settings of its run, or the folder of the trained model that was given for it."""
    return {name: _plan_part(settings, name) for name in settings.family.parts}


def _plan_part(settings: RunSettings, name: str) -> RunSettings | Path:
    choice = settings.get(f"model.{name}")
    folder = Path(choice).expanduser()
    part: RunSettings | Path
    if choice in model_names():
        shared = {key: value for key, value in asdict(settings.family_settings).items() if key != "model"}
        shared["trackers"] = list(settings.trackers)
        values = merge(model_preset(choice), shared | unflatten(settings.for_parts))
        part = replace(run_settings(values, settings.given), data=settings.data, out=str(settings.folder / name))
        kind = part.family.kind
    elif RunFolder(folder).exists() or (folder / MODEL_MANIFEST).is_file():
        part = model_folder(folder)
        kind = family_of_model(part).kind
    else:
        presets = [preset for preset in preset_names("model") if _kind_of_preset(preset) == name]
        raise UserError(f"model.{name}={choice} is neither a preset nor a trained model; {suggest(choice, presets)}")
    if kind != name:
        raise UserError(f"model.{name}={choice} is {FAMILIES[kind].description}; choose {FAMILIES[name].description}")
    return part


def _kind_of_preset(preset: str) -> str:
    return family_of_architecture(model_preset(preset)["model"].get("architecture")).kind


def find_finished_run(part: RunSettings, checksums: Checksums, whole: RunFolder) -> Path | None:
    """Return a finished run that has the settings and the input files of `part`, and the corpus of `whole`.

    It is one of the runs beside `whole`, or the run of a part inside one of those.
    """
    folder = whole.path.parent
    for path in sorted([*folder.glob("*"), *folder.glob(f"*/{part.folder.name}")]):
        run = RunFolder(path)
        with suppress(UserError, OSError):  # A run that cannot be read is of no use here.
            is_candidate = path != part.folder and run.exists() and run.result()
            if (
                is_candidate
                and run.manifest()["data_sha256"] == checksums
                and checksums_of(run.data) == checksums_of(whole.data)
                and stored_settings(run).behind_result() == part.behind_result()
            ):
                return path
    return None


def copy_model(checkpoint: Location, target: Path, copy_file: Callable[[str, str], object] = shutil.copy2) -> None:
    """Copy a model without the files that only training needs."""
    source = model_folder(checkpoint)
    left_out = shutil.ignore_patterns(*family_of_model(source).training_only_files)
    shutil.copytree(source, target, ignore=left_out, copy_function=copy_file)
    seen_by(checkpoint).save(target)
