"""Builds the settings of a run that the user asks for, from what was typed and from the presets."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import Any

from nmt.base.errors import UserError, suggest
from nmt.base.settings import changed_settings, flatten, given_names, merge, unflatten
from nmt.corpus.settings import SPLITS
from nmt.corpus.sources import is_builtin
from nmt.families import family_of_architecture, family_of_model, trainable_families
from nmt.runs.checkpoint_paths import model_folder
from nmt.runs.plan import RunPlan
from nmt.runs.presets import preset_names, read_preset
from nmt.runs.settings import Repeat, RunSettings
from nmt.translation.family import TrainableFamily

_DEFAULT_PRESET = "transformer"


def settings_from_python(given: Mapping[str, Any]) -> RunSettings:
    """Return the settings for the keyword arguments of `nmt.train`."""
    return run_settings(with_presets(given), given_names(given))


def run_settings(values: Mapping[str, Any], given: Iterable[str] = ()) -> RunSettings:
    """Return the checked settings for nested values, which already include the presets.

    Settings of another family or architecture are set aside, and not refused, so that one sweep can cover both.
    """
    given = tuple(given)
    flat = _with_preset_of_init(flatten(values), given)
    architecture = flat.get("model.architecture")
    family = family_of_architecture(architecture)
    defaults = default_settings(architecture)
    known_names = defaults.flat().keys()
    set_aside = {}
    for name in flat:
        if name in known_names or any(known.startswith(f"{name}.") for known in known_names):
            continue
        owner = next((other for other in all_default_settings() if name in other.flat()), None)
        if owner and family.parts:
            if name in family.withheld_from_parts:
                set_aside[name] = family.withheld_from_parts[name]
        elif owner and owner.family is family:
            set_aside[name] = f"on model={flat.get('model.name', architecture)}"
        elif owner:
            set_aside[name] = f"on {family.description}"
        elif family.parts:
            all_names = {known for other in all_default_settings() for known in other.flat()}
            raise UserError(f"unknown setting {name}; {suggest(name, sorted(all_names))}")
        elif "." not in name:
            raise UserError(f"unknown setting {name}; {suggest(name, defaults.nested())}")
    settings = RunSettings.build(family, unflatten({name: flat[name] for name in flat if name not in set_aside}))
    return replace(settings, given=given, set_aside=set_aside)


def as_task(settings: RunSettings) -> list[Any]:
    """Return the settings as JSON, for another process."""
    return [settings.nested(), settings.given, settings.shared_ancestors, settings.repeats]


def from_task(task: list[Any]) -> RunSettings:
    values, given, ancestors, repeats = task
    return replace(run_settings(values, given), shared_ancestors=tuple(ancestors), repeats=repeats and Repeat(*repeats))


def _with_preset_of_init(values: dict[str, Any], given: tuple[str, ...]) -> dict[str, Any]:
    """Let a model of `init=` that the default preset cannot go on from choose the preset, unless the user has."""
    init = values.get("init")
    has_chosen = {"model", "model.name", "model.architecture"}.intersection(given)
    if not isinstance(init, str | PathLike) or "init" not in given or has_chosen:
        return values
    folder = model_folder(init)
    family = family_of_model(folder)
    if not (isinstance(family, TrainableFamily) and (family.only_fine_tunes or family.init_adds)):
        return values
    if family.init_adds and (obstacle := family.obstacle_to_adding(folder)):
        raise UserError(f"init={init} {obstacle}")
    defaults = flatten(merge(default_settings(None).nested(), model_preset(_DEFAULT_PRESET)))
    kept = {
        name: value
        for name, value in values.items()
        if name in given or name.startswith("data.") or name not in defaults or value != defaults[name]
    }
    return kept | flatten(model_preset(family.kind))


def default_settings(architecture: str | None) -> RunSettings:
    """Return the settings of a run of this architecture in which nothing else is set."""
    values = {"model": {"architecture": architecture}} if architecture else {}
    return RunSettings.build(family_of_architecture(architecture), values)


def all_default_settings() -> Iterator[RunSettings]:
    """Yield the default settings of each family, and then of each plug-in that can be imported."""
    for family in trainable_families():
        yield RunSettings.build(family, {})
    for name in plugin_names():
        # A broken plug-in is reported when it is chosen, and must not stop the use of other models.
        with suppress(UserError):
            model_preset(name)
            yield default_settings(name)


def plugin_names() -> list[str]:
    """Return the names of the architectures that other packages add. A shipped preset of the same name wins."""
    names = (name for family in trainable_families() for name in family.plugins())
    return [name for name in names if name not in preset_names("model")]


def model_names() -> list[str]:
    """Return the values that `model=` takes."""
    return [*preset_names("model"), *plugin_names()]


def model_preset(name: str) -> dict[str, Any]:
    """Return the nested settings that `model=NAME` stands for."""
    if name in preset_names("model"):
        return read_preset("model", name)
    if name in plugin_names():
        family = family_of_architecture(name)
        preset = family.plugin_preset(name)
        try:
            RunSettings.build(family, preset)
        except UserError as error:
            raise UserError(f"in the training defaults of the plug-in {name}, {error}") from error
        return preset
    raise UserError(f"unknown value model={name}; {suggest(name, model_names())}")


def with_presets(given: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `given` over the presets that its `data` and `model` name, each as a string or under the key "name"."""
    data = _as_group(given.get("data", {}))
    model = _as_group(given.get("model", {}))
    data_preset = read_preset("data", str(data.get("name", "files" if "train" in data else "demo")))
    presets = merge(data_preset, model_preset(str(model.get("name", _DEFAULT_PRESET))))
    return merge(presets, {**given, "data": data, "model": model})


def _as_group(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"name": value}


def overrides_of(plan: RunPlan) -> dict[str, Any]:
    """Return what must be typed to get this plan. A preset from `--config-dir` is spelt out."""
    overrides = _nearest_presets(plan.settings)
    preset = settings_from_python(overrides).flat()
    for name, value in changes_from_presets(plan.settings).items():
        if not plan.was_chosen(name):
            overrides[name] = value
        elif plan.follows_from_others(name) and preset.get(name) is not None:
            overrides[name] = None  # A rule applies only where the value is open.
    return overrides


def changes_from_presets(settings: RunSettings) -> dict[str, Any]:
    """Return the settings that differ from the nearest shipped presets, by their dotted names."""
    changes = changed_settings(settings.nested(), settings_from_python(_nearest_presets(settings)).nested())
    builtin_files = [f"data.{split}" for split in SPLITS if is_builtin(settings.data, split)]
    return {name: value for name, value in changes.items() if name not in builtin_files}


def set_by_user(settings: RunSettings) -> list[str]:
    """Return the names of the settings that were typed, or that a preset of the user's has changed."""
    return [*settings.given, *settings.set_aside, *changes_from_presets(settings)]


def _nearest_presets(settings: RunSettings) -> dict[str, Any]:
    model = settings.family_settings.model
    is_preset = model.name in preset_names("model")
    return {
        "model": model.name if is_preset else model.architecture,
        "data": settings.data.name if settings.data.name in preset_names("data") else "files",
    }
