"""Works out the settings of a run that adds translations to the model of `init=`, instead of training.

All of `data.train` is added, so the validation and test sets are those of the run that trained the model.
"""

from dataclasses import replace
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.settings import flatten, format_value, unflatten
from nmt.base.unused import Unused
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import model_folder, run_of
from nmt.runs.settings import RunSettings
from nmt.translation.family import TrainableFamily

# Translating a whole validation set would take longer than adding the translations does.
_VALIDATED_SENTENCES = 100


def with_family_of_init(settings: RunSettings) -> RunSettings:
    """Return the settings for the family of `init=`, if that takes additions and the user has chosen no model."""
    init = settings.get("init")
    if not init or any(name.partition(".")[0] == "model" for name in settings.given):
        return settings
    folder = model_folder(init)
    family = family_of_model(folder)
    if not isinstance(family, TrainableFamily) or not family.init_adds or family is settings.family:
        return settings
    if obstacle := family.obstacle_to_adding(folder):
        raise UserError(f"init={init} {obstacle}")
    names = RunSettings.build(family, {}).flat()
    shared = {name: value for name, value in settings.flat().items() if name in names and not name.startswith("model.")}
    return replace(RunSettings.build(family, unflatten(shared)), given=settings.given, set_aside=settings.set_aside)


def plan_additions(settings: RunSettings, folder: Path) -> tuple[RunSettings, Unused]:
    """Return the settings for adding to the model in `folder`, and those of the given ones that have no effect."""
    init = settings.get("init")
    if family_of_model(folder) is not settings.family:
        return settings.with_values({"init": None}), {"init": f"on {settings.family.description}"}
    if obstacle := settings.family.obstacle_to_adding(folder):
        return settings.with_values({"init": None}), {"init": f"here, because {init} {obstacle}"}

    shape = flatten(read_manifest(folder / MODEL_MANIFEST)["model"], "model.")
    unused = {
        name: f"with init={init}, which has {format_value(value)}"
        for name, value in shape.items()
        if settings.get(name) != value
    }
    held_out = {}
    for split in ("valid", "test"):
        if not settings.get(f"data.{split}"):
            old_run = run_of(folder)
            if not old_run:
                raise UserError(f"init={init} is a model without its run, so it has no held-out text; add data.{split}")
            held_out[f"data.{split}"] = [str(old_run.data / f"{split}.tsv")]
    quick_check = {} if "tune.max_sentences" in settings.given else {"tune.max_sentences": _VALIDATED_SENTENCES}
    return settings.with_values(shape | held_out | quick_check | {"init": str(folder)}), unused
