"""Works out what a run takes from the model of `init=`, or from its teacher.

A network keeps the shape and the languages of the model that it starts from, and by default its recipe too. With
`replay`, that model's corpus is mixed into the new one. A phrase-based model is not trained again: all of `data.train`
is added to it, so the validation and test sets are those of the run that trained it.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nmt.base.errors import UserError
from nmt.base.huggingface import PREFIX
from nmt.base.logs import log
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.settings import flatten, format_value
from nmt.base.unused import Unused
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import is_pretrained_name, model_folder, model_info, refuse_llm, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.history import recipe_of
from nmt.runs.plan import RunPlan
from nmt.runs.settings import RunSettings
from nmt.translation.directions import choose_direction, direction_of
from nmt.translation.family import TrainableFamily
from nmt.translation.model_info import NO_LANGUAGE
from nmt.workflows.training.request import default_settings

# Translating a whole validation set would take longer than adding the translations does.
_SENTENCES_TO_VALIDATE_ADDITIONS = 100


def apply_init(plan: RunPlan) -> RunPlan:
    """Return the draft with what it takes from the model that it starts from, and with what that overrules."""
    plan = _with_teacher_as_init(plan)
    settings = plan.settings
    if not settings.init:
        if settings.family.only_fine_tunes:
            raise UserError(f"model={settings.get('model.name')} is fine-tuned from another; add init={PREFIX}NAME")
        if settings.replay:
            raise UserError("replay mixes in the corpus of the model that is fine-tuned; add init=RUN_FOLDER")
        return plan

    refuse_llm("init", settings.init, "be fine-tuned")
    init = _as_begun(settings.init, RunFolder(settings.folder))
    folder = model_folder(init)
    family = family_of_model(folder)
    init = str(folder)
    if settings.family.init_adds:
        if reason := _why_nothing_is_added(settings, folder):
            return replace(plan.with_values({"init": None}, "preset"), unused={"init": reason})
        plan = _with_additions(plan, folder)
    elif family is settings.family and family.only_fine_tunes:
        info = model_info(folder)
        if info.origin and info.is_reference:
            init = PREFIX + info.origin.pinned_name
    else:
        plan = _with_shape_and_recipe(plan, folder)
    plan = _with_replay(_with_languages(plan, folder), folder)
    return plan.with_values({"init": init}, plan.origin("init"))


def teacher_folder(teacher: str) -> Path:
    try:
        return model_folder(teacher)
    except UserError as error:
        raise UserError(str(error).replace("checkpoint=", "teacher=", 1)) from error


def _with_teacher_as_init(plan: RunPlan) -> RunPlan:
    """Let a student of another kind start from its teacher's weights, unless the user has chosen its start or shape."""
    settings = plan.settings
    chosen = (name for name in settings.given if name != "model.name" and not name.endswith("dropout"))
    has_own_start = any(name.startswith(("model.", "subwords.")) for name in chosen)
    if len(settings.teachers) != 1 or has_own_start or "init" in settings.given or settings.init:
        return plan
    folder = teacher_folder(settings.teachers[0])
    for model in (folder, *(folder / part for part in family_of_model(folder).parts[:1])):
        if _shape_of(model).get("model.architecture") in settings.family.starts_from:
            rate = {} if plan.was_typed("init_rate") else {"init_rate": 1.0}
            return plan.with_values({"init": str(model), **rate}, "earlier model")
    return plan


def _as_begun(init: str, run: RunFolder) -> str:
    """Return `hf:NAME` with the revision that the run began with, so that it resumes after the hub's has changed."""
    stored = run.manifest()["settings"].get("init") if run.exists() and is_pretrained_name(init) else None
    return str(stored) if stored and stored.startswith(f"{init}@") else init


def _shape_of(model: Path) -> dict[str, Any]:
    return flatten(read_manifest(model / MODEL_MANIFEST).get("model", {}), "model.")


def _with_shape_and_recipe(plan: RunPlan, folder: Path) -> RunPlan:
    settings = plan.settings
    family = family_of_model(folder)
    shape = _shape_of(folder)
    recipe = {}
    if settings.family.kind in family.parts:
        part = folder / settings.family.kind
        raise UserError(f"init={settings.init} is {family.description}; fine-tune its part, init={part}")
    if shape.get("model.architecture") in settings.family.starts_from and isinstance(family, TrainableFamily):
        shape |= {name: settings.get(name) for name in ("model.name", "model.architecture")}
        if not shape.get("model.lexical_share"):
            recipe = recipe_of(folder)  # The student's own preset is made for a lexicon.
    elif family is settings.family:
        recipe = recipe_of(folder)
    else:
        remedy = f"only {settings.family.description} can be fine-tuned"
        if isinstance(family, TrainableFamily) and family.starts_from:
            remedy = f"add model={shape['model.name']}"
        elif isinstance(family, TrainableFamily) and (family.only_fine_tunes or settings.family.only_fine_tunes):
            remedy = "leave model= out"
        raise UserError(f"init={settings.init} is a {family.kind} model; {remedy}")

    # The rates of dropout change no weight's shape, so the user's hold. The main one always starts afresh.
    rates = ["model.dropout", *filter(plan.was_typed, ("model.attention_dropout", "model.activation_dropout"))]
    unused = _overruled_shape(settings, shape | {name: settings.get(name) for name in rates})
    shape = {name: value for name, value in shape.items() if name not in rates}
    names = (name for name in settings.family.inherited_from_init if name in recipe and not plan.was_typed(name))
    own_shape = [name for name in settings.flat() if name.startswith("model.") and name not in rates]
    plan = plan.with_values(shape | {name: recipe[name] for name in names}, "earlier model", dropped=own_shape)
    return replace(plan, unused=unused)


def _overruled_shape(settings: RunSettings, shape: dict[str, Any]) -> Unused:
    """Refuse a shape that differs from both the stored one and the default. Return the other differences."""
    init = settings.init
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


def _why_nothing_is_added(settings: RunSettings, folder: Path) -> str | None:
    if family_of_model(folder) is not settings.family:
        return f"on {settings.family.description}"
    obstacle = settings.family.obstacle_to_adding(folder)
    return obstacle and f"here, because {settings.init} {obstacle}"


def _with_additions(plan: RunPlan, folder: Path) -> RunPlan:
    settings = plan.settings
    values = _shape_of(folder)
    unused = {
        name: f"with init={settings.init}, which has {format_value(value)}"
        for name, value in values.items()
        if settings.get(name) != value
    }
    for split in ("valid", "test"):
        if split not in settings.data.files():
            if not (old_run := run_of(folder)):
                raise UserError(
                    f"init={settings.init} is a model without its run, so it has no held-out text; add data.{split}"
                )
            values[f"data.{split}"] = [str(old_run.data / f"{split}.tsv")]
    if not plan.was_typed("tune.max_sentences"):
        values["tune.max_sentences"] = _SENTENCES_TO_VALIDATE_ADDITIONS
    return replace(plan.with_values(values, "earlier model"), unused=unused)


def _with_languages(plan: RunPlan, folder: Path) -> RunPlan:
    info = model_info(folder)
    data = plan.settings.data
    if info.directions and not data.directions:
        data = replace(data, directions=[str(direction_of(choose_direction(info, data.languages, "data.")))])
    has_one_direction = len(info.source_choices) == len(info.target_choices) == 1
    if info.is_reference and has_one_direction and info.target_choices != [NO_LANGUAGE]:
        info = choose_direction(info, (None, None))
    languages = [None if code in UNNAMED_LANGUAGES else code for code in (info.src_lang, info.tgt_lang)]
    return plan.with_data(data.with_default_languages(*languages), "earlier model")


def _with_replay(plan: RunPlan, folder: Path) -> RunPlan:
    settings = plan.settings
    if not settings.replay:
        return plan
    if not (old_run := run_of(folder)):
        raise UserError(
            f"init={settings.init} is a model without its run; name the old corpus in data.extra, not replay"
        )
    old_corpus = [str(old_run.data / "train.tsv")]
    if settings.data.extra not in (None, old_corpus):
        raise UserError("replay and data.extra do not go together; name the old corpus in data.extra too")
    return plan.with_values({"data.extra": old_corpus, "data.extra_weight": settings.replay}, "earlier model")


def warn_about_languages(plan: RunPlan) -> None:
    """Warn if the user names other languages than those of the model of `init=`."""
    settings = plan.settings
    if not settings.init:
        return
    info = model_info(settings.init)
    if info.offers_choice or settings.data.directions:
        return
    for name, language in (("data.src_lang", info.src_lang), ("data.tgt_lang", info.tgt_lang)):
        if different_languages(settings.get(name), language):
            log.warning(f"{name}={settings.get(name)}, but the model and its vocabulary are for {language}")
