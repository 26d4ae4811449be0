"""Puts the parts of a combined model into its folder, each from its own run or from a model that the user gave."""

import json
from collections.abc import Callable
from pathlib import Path

from nmt.base.atomic import atomic_write, remove, write_json
from nmt.base.cache import link_or_copy
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import DataSettings
from nmt.runs.checkpoint_paths import model_folder, model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.settings import RunSettings
from nmt.workflows.load import can_be_opened, require_one_direction
from nmt.workflows.parts import copy_model, plan_parts

_SECONDS_FILE = "parts.json"  # It has the training time of each part that has been collected.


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
