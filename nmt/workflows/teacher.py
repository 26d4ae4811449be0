"""Works out what `teacher=` means for a run's settings."""

from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import model_folder
from nmt.runs.settings import RunSettings


def teacher_files(settings: RunSettings) -> list[str]:
    """Return the files of the teacher's models, by which a resumed run knows it."""
    folders = [_teacher_folder(teacher) for teacher in settings.get("teacher") or []]
    return [str(file) for folder in folders for file in sorted(folder.rglob("*")) if file.is_file()]


def _teacher_folder(teacher: str) -> Path:
    try:
        return model_folder(teacher)
    except UserError as error:
        raise UserError(str(error).replace("checkpoint=", "teacher=", 1)) from error


def with_teacher_as_init(settings: RunSettings) -> RunSettings:
    """Let a student of another kind start from its teacher's weights, unless the user has chosen its start or shape."""
    teachers = settings.get("teacher") or []
    chosen = {"model.name", "model.dropout", "subwords.dropout"}
    has_own_start = any(name.startswith(("model.", "subwords.")) and name not in chosen for name in settings.given)
    if len(teachers) != 1 or has_own_start or "init" in settings.given or settings.get("init"):
        return settings
    folder = _teacher_folder(teachers[0])
    for model in (folder, *(folder / part for part in family_of_model(folder).parts[:1])):
        if read_manifest(model / MODEL_MANIFEST).get("model", {}).get("architecture") in settings.family.starts_from:
            rate = {} if "init_rate" in settings.given else {"init_rate": 1.0}
            return settings.with_values({"init": str(model), **rate})
    return settings
