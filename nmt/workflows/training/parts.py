"""The parts of a combined model. Each is a run to train, or a model that the user gave."""

import json
import shutil
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from nmt.base.atomic import atomic_write, remove, write_json
from nmt.base.cache import link_or_copy
from nmt.base.errors import UserError, suggest
from nmt.base.logs import log
from nmt.base.manifest import MODEL_MANIFEST
from nmt.base.outputs import Location
from nmt.base.settings import merge, unflatten
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import DataSettings
from nmt.families import FAMILIES, family_of_architecture, family_of_model
from nmt.runs.checkpoint_paths import model_folder, model_info, refuse_llm, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.history import seen_by
from nmt.runs.presets import preset_names
from nmt.runs.settings import RunSettings
from nmt.workflows.load import can_be_opened, require_one_direction
from nmt.workflows.training.request import model_names, model_preset, run_settings

_SECONDS_FILE = "parts.json"  # It has the training time of each part that has been collected.


def plan_parts(settings: RunSettings) -> dict[str, RunSettings | Path]:
    """Return for each part the settings of its run, or the folder of the trained model that was given for it."""
    return {name: _plan_part(settings, name) for name in settings.family.parts}


def _plan_part(settings: RunSettings, name: str) -> RunSettings | Path:
    choice = settings.get(f"model.{name}")
    refuse_llm(f"model.{name}", choice, "be a part of another model")
    folder = Path(choice).expanduser()
    part: RunSettings | Path
    if choice in model_names():
        shared = {key: value for key, value in asdict(settings.family_settings).items() if key != "model"}
        shared |= {"trackers": list(settings.trackers), "llm": asdict(settings.llm)}
        values = merge(model_preset(choice), shared | unflatten(settings.for_parts))
        part = replace(run_settings(values, settings.given), data=settings.data, out=str(settings.folder / name))
        if repeats := settings.repeats:
            part = replace(part, repeats=repeats._replace(chosen=repeats.chosen_by_part.get(name, {})))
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


def collect_parts(settings: RunSettings, run: RunFolder, train: Callable[[RunSettings], Path]) -> float:
    """Make sure that the run's model folder has its parts, and return the seconds that their training took."""
    parts = plan_parts(settings)
    for name, part in parts.items():
        if isinstance(part, Path):
            require_one_direction(f"model.{name}", part)
            _require_same_languages(name, part, settings.data)

    seconds = _read_seconds(run)
    for name, part in parts.items():
        folder = run.best / name
        if can_be_opened(folder):
            log.info(f"Part {name}: already done")
            continue
        log.info(f"Part {name}: {settings.get(f'model.{name}')}")
        model = part if isinstance(part, Path) else train(part)
        seconds[name] = _training_seconds(model)
        write_json(run.path / _SECONDS_FILE, seconds)
        with atomic_write(folder) as temporary:
            copy_model(model, temporary, link_or_copy)
            remove(folder)
    return sum(seconds.values())


def _require_same_languages(name: str, model: Path, data: DataSettings) -> None:
    info = model_info(model)
    if different_languages(info.src_lang, data.src_lang) or different_languages(info.tgt_lang, data.tgt_lang):
        raise UserError(
            f"model.{name}={model} translates from {info.src_lang} to {info.tgt_lang}, but the corpus is from "
            f"{data.src_lang} to {data.tgt_lang}; give a model of that direction"
        )


def _read_seconds(run: RunFolder) -> dict[str, float]:
    try:
        return dict(json.loads((run.path / _SECONDS_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _training_seconds(model: Path) -> float:
    """Return the time that the run of a model took, or 0 if that is not known."""
    run = run_of(model)
    if run and run.best.resolve() == model_folder(model).resolve() and (result := run.result()):
        return result["seconds"]
    return 0.0


def copy_model(checkpoint: Location, target: Path, copy_file: Callable[[str, str], object] = shutil.copy2) -> None:
    """Copy a model without the files that only training needs."""
    source = model_folder(checkpoint)
    left_out = shutil.ignore_patterns(*family_of_model(source).training_only_files)
    shutil.copytree(source, target, ignore=left_out, copy_function=copy_file)
    seen_by(checkpoint).save(target)
