"""Finds the model folder, and the run, that a value of `checkpoint=` stands for."""

from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path

from nmt.base.errors import UserError, damaged_file_error
from nmt.base.huggingface import CONFIG, PREFIX
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.outputs import Location
from nmt.base.settings import build_settings
from nmt.llm.family import LLM_PREFIX, llm_folder
from nmt.pretrained.folders import reference_folder
from nmt.runs.folder import RunFolder
from nmt.translation.model_info import ModelInfo


def as_list(checkpoint: Location | Sequence[Location]) -> list[Location]:
    """Return one checkpoint, or the several of an ensemble, as a list."""
    if not checkpoint:
        raise UserError("checkpoint is missing; add checkpoint=RUN_FOLDER")
    return [checkpoint] if isinstance(checkpoint, str | PathLike) else list(checkpoint)


def is_pretrained_name(checkpoint: Location) -> bool:
    return fspath(checkpoint).startswith(PREFIX)


def is_llm_name(checkpoint: Location) -> bool:
    return fspath(checkpoint).startswith(LLM_PREFIX)


def is_model_name(checkpoint: Location) -> bool:
    """Return whether this is `hf:NAME` or `llm:NAME`, and so no path."""
    return is_pretrained_name(checkpoint) or is_llm_name(checkpoint)


def refuse_llm(setting: str, checkpoint: Location, use: str) -> None:
    """Refuse a language model for a `use` that needs more than its translations, such as "be exported"."""
    if is_llm_name(checkpoint):
        raise UserError(
            f"{setting}={checkpoint} is a language model on a server, and cannot {use}; "
            f"give a trained model, such as a student of teacher={checkpoint}"
        )


def model_folder(checkpoint: Location) -> Path:
    """Return a model folder as it is, for a run folder its best model, and for a name a folder that refers to it."""
    if is_llm_name(checkpoint):
        name = checkpoint.as_posix() if isinstance(checkpoint, Path) else fspath(checkpoint)
        return llm_folder(name.removeprefix(LLM_PREFIX))
    if is_pretrained_name(checkpoint):
        return reference_folder(fspath(checkpoint).removeprefix(PREFIX))
    path = Path(checkpoint).expanduser()
    run = RunFolder(path)
    for folder in (path, run.best):
        if (folder / MODEL_MANIFEST).is_file():
            return folder
    if run.exists():
        raise UserError(f"{path} has no model yet; run its training command again to resume")
    if not path.exists():
        raise UserError(f"checkpoint={path} does not exist; give the out= folder of a training")
    runs_inside = [child for child in sorted(path.glob("*")) if child.is_dir() and RunFolder(child).exists()]
    remedy = "give a run folder, its best/ or one of its checkpoints/"
    if runs_inside:
        remedy = f"did you mean {runs_inside[0]}?"
    elif (path / CONFIG).is_file():
        remedy = f"for a Hugging Face model, write {PREFIX}{path}"
    raise UserError(f"checkpoint={path} is neither a run nor a model folder; {remedy}")


def model_info(checkpoint: Location) -> ModelInfo:
    """Read a model's languages and the like, without loading it."""
    manifest = model_folder(checkpoint) / MODEL_MANIFEST
    try:
        return build_settings(ModelInfo, read_manifest(manifest)["info"])
    except (KeyError, TypeError) as error:
        raise damaged_file_error(manifest) from error


def run_of(checkpoint: Location) -> RunFolder | None:
    """Return the run that a model belongs to, or None if the model has been moved out of it."""
    for parent in model_folder(checkpoint).resolve().parents[:2]:
        run = RunFolder(parent)
        if run.exists() and run.data.is_dir():
            return run
    return None
