"""`nmt.load`: from a path to a Translator."""

from os import PathLike
from pathlib import Path

from nmt.base.errors import UserError, damaged
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.settings import build
from nmt.base.translator import ModelInfo, Translator
from nmt.neural.settings import DecodingSettings, Precision
from nmt.run_folder import RunFolder


def load(
    checkpoint: str | PathLike[str], *, device: str = "auto", precision: Precision = "fp32", threads: int | None = None
) -> Translator:
    """Opens a run folder's best model, or one model folder."""
    settings = build(DecodingSettings, {"device": device, "precision": precision, "threads": threads})
    folder = model_folder(checkpoint)
    if model_kind(folder) == "phrase":
        from nmt.smt import store as phrase_store

        return phrase_store.load_model(folder, settings.threads)
    from nmt.neural import store as neural_store

    return neural_store.load_model(folder, settings)


def model_kind(folder: Path) -> str:
    kind = read_manifest(folder / MODEL_MANIFEST).get("kind")
    if kind not in ("neural", "phrase"):
        raise UserError(f"{folder} holds a model of kind {kind}, which this nmt does not know; upgrade nmt")
    return kind


def model_info(checkpoint: str | PathLike[str]) -> ModelInfo:
    manifest = model_folder(checkpoint) / MODEL_MANIFEST
    try:
        return build(ModelInfo, read_manifest(manifest)["info"])
    except (KeyError, TypeError) as error:
        raise damaged(manifest) from error


def model_folder(checkpoint: str | PathLike[str]) -> Path:
    path = Path(checkpoint).expanduser()
    run = RunFolder(path)
    for folder in (path, run.best):
        if (folder / MODEL_MANIFEST).is_file():
            return folder
    if run.exists():
        raise UserError(f"{path} has no model yet; run its training command again to resume")
    if not path.exists():
        raise UserError(f"checkpoint={path} does not exist; give the out= folder of a training")
    inside = [str(child) for child in sorted(path.glob("*")) if child.is_dir() and RunFolder(child).exists()]
    remedy = f"did you mean {inside[0]}?" if inside else "give a run folder, its best/ or one of its checkpoints/"
    raise UserError(f"checkpoint={path} is neither a run nor a model folder; {remedy}")


def run_of(checkpoint: str | PathLike[str]) -> RunFolder | None:
    """The run that a model belongs to, unless it has been moved away."""
    runs = map(RunFolder, model_folder(checkpoint).resolve().parents[:2])
    return next((run for run in runs if run.exists() and run.data.is_dir()), None)
