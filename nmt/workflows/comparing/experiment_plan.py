"""Turns an experiment's settings into those of every run, so that a mistake shows before anything is trained."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from nmt.base.errors import UserError, suggest
from nmt.base.logs import log
from nmt.base.settings import changed_settings, field_names, flatten, merge, unflatten
from nmt.base.unused import Unused, in_group, unused_by_all, warn_unused
from nmt.families import family_of_model, trainable_families
from nmt.runs.checkpoint_paths import is_llm_name, is_model_name, model_folder
from nmt.runs.settings import RunSettings
from nmt.translation.settings import LlmSettings
from nmt.workflows.comparing.names import short_names
from nmt.workflows.comparing.settings import ExperimentSettings
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.request import model_names, model_preset, run_settings, set_by_user

# It returns the nested settings of a model preset from `--config-dir`, or None if there is none of that name.
PresetLookup = Callable[[str], Mapping[str, Any] | None]
# This holds the runs of each system, one for each seed.
Plan = dict[str, list[RunSettings]]


def untouched_systems(systems: Sequence[str]) -> dict[str, str]:
    """Return the pretrained and the language models among `systems` by their short names, such as `t5-small`."""
    models = list(filter(is_model_name, systems))
    names = short_names([[Path(model)] for model in models]) if models else []
    # The name of a model that is also fine-tuned becomes a folder and a group of settings.
    return {
        name if is_llm_name(model) else re.sub(r"[^\w-]+", "-", name).strip("-"): model
        for name, model in zip(names, models, strict=True)
    }


def trained_systems(systems: Sequence[str]) -> dict[str, str | None]:
    """Return the name of each system to train, with the pretrained model that it starts from, if any."""
    tuned_names = {model: f"{name}-tuned" for name, model in untouched_systems(systems).items()}
    trained = (system for system in systems if not is_llm_name(system))
    return {tuned_names.get(system, system): system if system in tuned_names else None for system in trained}


def training_groups() -> set[str]:
    """Return the top-level names of the settings that an experiment passes on to its runs."""
    names = {name for family in trainable_families() for name in field_names(family.build_settings({}))}
    return names - set(field_names(ExperimentSettings))


def plan_runs(
    settings: ExperimentSettings, training: Mapping[str, Any], out: Path, find_preset: PresetLookup | None
) -> Plan:
    """Return the settings of every run. `training` has settings for all systems, and a group for any one of them."""
    groups = training_groups()
    reserved = {*field_names(ExperimentSettings), *groups}
    systems = trained_systems(settings.systems)
    if not systems:
        raise UserError("an experiment trains at least one system; add one to systems, or use `nmt compare`")
    for key in training.keys() - groups - systems.keys():
        if key not in model_names():
            raise UserError(f"unknown setting {key}; {suggest(key, [*reserved, *systems])}")
        log.warning(f"the settings of {key} have no effect, as it is not in systems")
    shared_model = training.get("model", {})
    if not isinstance(shared_model, Mapping) or "name" in shared_model:
        raise UserError("an experiment has several models; choose them with 'systems=[phrase,transformer]'")
    shared = flatten({key: value for key, value in training.items() if key in groups})
    shared |= changed_settings({"llm": asdict(settings.llm)}, {"llm": asdict(LlmSettings())})  # for a teacher

    plan: Plan = {}
    for name, pretrained in systems.items():
        if name in reserved | {"translations"} or not re.fullmatch(r"\w[\w-]*", name):
            raise UserError(f"{name} cannot name a system; choose another word of letters, digits, _ and -")
        values = training.get(name, {})
        if pretrained and isinstance(values, Mapping):
            values = merge(
                values, {"model": {"name": family_of_model(model_folder(pretrained)).kind}, "init": pretrained}
            )
        run = replace(_system_settings(name, shared, values, find_preset), data=settings.data)
        plan[name] = []
        for seed in settings.seeds:
            folder = out / (name if seed == 1 else f"{name},seed={seed}")
            plan[name].append(run.with_values({"seed": seed, "out": str(folder)}))
    return plan


def warn_about_plan(
    plan: Plan, systems: Sequence[str], given: list[str], training: Mapping[str, Any], unused_elsewhere: Unused
) -> None:
    """Warn about a setting for one system that it cannot use, and about a setting for all that none can use."""
    by_system = {name: draft_plan(runs[0]).unused for name, runs in plan.items()}
    for system_unused in by_system.values():
        if "seed" in system_unused:  # An experiment's `seed` is that of the significance tests.
            system_unused["seeds"] = system_unused.pop("seed")
    unused = unused_by_all(list(by_system.values())) | unused_elsewhere
    if any(map(is_llm_name, systems)):
        unused = {name: reason for name, reason in unused.items() if not name.startswith("llm.")}
    typed = [*given, *flatten(training)]
    names = list(typed)
    for name, runs in plan.items():
        unused |= in_group(name, by_system[name])
        # These were not typed for all systems, so they were typed for this one or come from its preset.
        names += [f"{name}.{setting}" for setting in set_by_user(runs[0]) if setting not in typed]
    warn_unused(names, unused)


def _system_settings(
    name: str, shared: Mapping[str, Any], system_values: Any, find_preset: PresetLookup | None
) -> RunSettings:
    if not isinstance(system_values, Mapping):
        raise UserError(f"{name} is a group of settings; set its members as {name}.NAME=VALUE")
    overrides = flatten(system_values)
    preset_name = str(overrides.pop("model.name", None) or overrides.pop("model", name))
    if fixed := [key for key in overrides if key.partition(".")[0] in ("data", "out", "seed")]:
        raise UserError(f"{name}.{fixed[0]} cannot differ between systems; set data.*, out and seeds for all")

    preset = find_preset(preset_name) if find_preset and preset_name not in model_names() else None
    if preset is None and preset_name == name and name not in model_names():
        remedy = f"or say what it is, as in {name}.model=transformer"
        raise UserError(f"unknown system {name}; {suggest(name, model_names())} ({remedy})")
    overrides = {**shared, **overrides}
    given = ["model", *(key for key, value in overrides.items() if value is not None)]
    try:
        return run_settings(merge(preset or model_preset(preset_name), unflatten(overrides)), given)
    except UserError as error:
        raise UserError(f"for {name}, {error}") from error
