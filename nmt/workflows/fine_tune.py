"""Works out what `init=` means for a run's settings.

The run keeps the shape and the languages of the model that it starts from, and by default its optimiser too. With
`replay`, that model's corpus is mixed into the new one.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from nmt.base.errors import UserError
from nmt.base.huggingface import PREFIX
from nmt.base.logs import log
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.settings import flatten, format_value, unflatten
from nmt.base.unused import Unused
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import UNNAMED_LANGUAGES, DataSettings
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import is_pretrained_name, model_folder, model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.history import recipe_of
from nmt.runs.settings import RunSettings
from nmt.translation.directions import choose_direction, direction_of
from nmt.translation.family import TrainableFamily
from nmt.translation.model_info import NO_LANGUAGE
from nmt.workflows.additions import plan_additions
from nmt.workflows.run_settings import (
    default_settings,
    model_names,
    set_by_user,
    settings_from_python,
    stored_settings,
    without_guided_recipe,
)


class FineTuning(NamedTuple):
    settings: RunSettings
    unused: Unused  # These are the settings that the model of `init=` overrules.


def apply_init(settings: RunSettings) -> FineTuning:
    """Return the settings with what they take from the model of `init=`. Without `init=` they are unchanged."""
    init = settings.get("init")
    if not init:
        if settings.family.only_fine_tunes:
            raise UserError(f"model={settings.get('model.name')} is fine-tuned from another; add init={PREFIX}NAME")
        if settings.get("replay"):
            raise UserError("replay mixes in the corpus of the model that is fine-tuned; add init=RUN_FOLDER")
        return FineTuning(settings, {})
    init = _as_begun(init, RunFolder(settings.folder))
    folder = model_folder(init)
    if settings.family.init_adds:
        adding, unused = plan_additions(settings, folder)
        if adding.get("init"):
            adding = replace(adding, data=_data_settings(adding, folder))
        return FineTuning(adding, unused)
    family = family_of_model(folder)
    if settings.family.kind in family.parts:
        raise UserError(
            f"init={init} is {family.description}; fine-tune its part, init={folder / settings.family.kind}"
        )
    if family is settings.family and settings.family.only_fine_tunes:
        info = model_info(folder)
        pinned = PREFIX + info.origin.pinned_name if info.origin and info.is_reference else str(folder)
        return FineTuning(replace(settings.with_values({"init": pinned}), data=_data_settings(settings, folder)), {})
    shape = flatten(read_manifest(folder / MODEL_MANIFEST).get("model", {}), "model.")
    if shape.get("model.architecture") in settings.family.starts_from and isinstance(family, TrainableFamily):
        shape |= {name: settings.get(name) for name in ("model.name", "model.architecture")}
    elif family is not settings.family:
        remedy = f"only {settings.family.description} can be fine-tuned"
        if isinstance(family, TrainableFamily) and family.starts_from:
            remedy = f"add model={shape['model.name']}"
        elif isinstance(family, TrainableFamily) and (family.only_fine_tunes or settings.family.only_fine_tunes):
            remedy = "leave model= out"
        raise UserError(f"init={init} is a {family.kind} model; {remedy}")
    inherited = _inherited_settings(settings, folder, shape["model.name"])
    if not shape.get("model.lexical_share"):
        settings = without_guided_recipe(settings)
    shape["model.dropout"] = settings.get("model.dropout")
    unused = _overruled_shape(settings, shape)
    values = {name: value for name, value in settings.flat().items() if not name.startswith("model.")}
    values |= shape | inherited | {"init": str(folder)}
    tuned = RunSettings.build(settings.family, unflatten(values))
    return FineTuning(replace(tuned, data=_data_settings(settings, folder), given=settings.given), unused)


def _as_begun(init: str, run: RunFolder) -> str:
    """Return `hf:NAME` with the revision that the run began with, so that it resumes after the hub's has changed."""
    stored = run.manifest()["settings"].get("init") if run.exists() and is_pretrained_name(init) else None
    return str(stored) if stored and stored.startswith(f"{init}@") else init


def warn_about_languages(settings: RunSettings) -> None:
    """Warn if the user names other languages than those of the model of `init=`."""
    if not (init := settings.get("init")):
        return
    info = model_info(init)
    if info.offers_choice or settings.data.directions:
        return
    for name, language in (("data.src_lang", info.src_lang), ("data.tgt_lang", info.tgt_lang)):
        if different_languages(settings.get(name), language):
            log.warning(f"{name}={settings.get(name)}, but the model and its vocabulary are for {language}")


def _overruled_shape(settings: RunSettings, shape: dict[str, Any]) -> Unused:
    """Refuse a shape that differs from both the stored one and the default. Return the other differences."""
    init = settings.get("init")
    requested = {name: value for name, value in settings.flat().items() if name.startswith("model.")}
    defaults = default_settings(requested["model.architecture"]).flat()
    other_preset = requested["model.name"] != shape["model.name"]
    is_a = f"with init={init}, which is a {shape['model.name']}"
    unused = {}
    if other_preset:
        unused["model" if "model" in settings.given else "model.name"] = is_a
    for name in shape.keys() - requested.keys():
        unused[name] = f"with init={init}, which has {format_value(shape[name])}"
    for name, value in requested.items():
        if name == "model.name" or value == shape.get(name):
            continue
        if name not in shape:
            unused[name] = is_a
        elif name == "model.architecture" or value == defaults[name]:
            unused[name] = f"with init={init}, which has {format_value(shape[name])}"
        elif name in settings.given:
            raise UserError(f"{name}={value}, but init={init} has {shape[name]}; leave it out")
        elif other_preset and requested["model.name"] != defaults["model.name"]:
            raise UserError(
                f"model={requested['model.name']} has {name}={value}, but init={init} has {shape[name]}; leave it out"
            )
        else:
            unused[name] = f"with init={init}, which has {format_value(shape[name])}"
    return unused


def _inherited_settings(settings: RunSettings, folder: Path, preset: str) -> dict[str, Any]:
    """Return the values that come from the training of the model in `folder`. A resumed run keeps its own."""
    this_run = RunFolder(settings.folder)
    values = stored_settings(this_run).flat() if this_run.exists() else _recipe(settings, folder, preset)
    users_own = set_by_user(settings)
    return {
        name: values[name]
        for name in settings.family.inherited_from_init
        # In Python, optim="adamw" is short for optim={"name": "adamw"}.
        if name in values and users_own.isdisjoint((name, name.removesuffix(".name")))
    }


def _recipe(settings: RunSettings, folder: Path, preset: str) -> dict[str, Any]:
    """Return the settings that trained a model. If it does not hold them, they are its run's, or its preset's."""
    if recipe := recipe_of(folder, settings.family.kind):
        return recipe
    if old_run := run_of(folder):
        # A hybrid's run does not have its part's settings, but it may hold the part's run.
        for run in (old_run, RunFolder(old_run.path / settings.family.kind)):
            if run.exists() and stored_settings(run).family is settings.family:
                return stored_settings(run).flat() | run.chosen_settings()
    return settings_from_python({"model": preset}).flat() if preset in model_names() else {}


def _data_settings(settings: RunSettings, folder: Path) -> DataSettings:
    info = model_info(folder)
    if info.directions and not settings.data.directions:
        direction = direction_of(choose_direction(info, settings.data.languages, "data."))
        settings = replace(settings, data=replace(settings.data, directions=[str(direction)]))
    if (
        info.is_reference
        and len(info.source_choices) == len(info.target_choices) == 1
        and info.target_choices != [NO_LANGUAGE]
    ):
        info = choose_direction(info, (None, None))
    languages = [None if code in UNNAMED_LANGUAGES else code for code in (info.src_lang, info.tgt_lang)]
    data = settings.data.with_default_languages(*languages)
    if not (replay := settings.get("replay")):
        return data
    old_run = run_of(folder)
    if not old_run:
        raise UserError(
            f"init={settings.get('init')} is a model without its run; name the old corpus in data.extra, not replay"
        )
    old_corpus = [str(old_run.data / "train.tsv")]
    if data.extra not in (None, old_corpus):
        raise UserError("replay and data.extra do not go together; name the old corpus in data.extra too")
    return replace(data, extra=old_corpus, extra_weight=replay)
