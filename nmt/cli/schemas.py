"""Tells Hydra which settings exist, by storing the dataclasses' defaults and the plug-ins as configs."""

import dataclasses
from typing import Any, get_type_hints

from hydra.core.config_store import ConfigStore

from nmt.base.settings import merge
from nmt.cli.command import SettingTypes
from nmt.runs.settings import CommonSettings
from nmt.workflows.training.request import all_default_settings, model_preset, plugin_names


def as_typed(field: str) -> str:
    """Return the name of a field on the command line, where a keyword such as `from` needs no underscore."""
    return field.removesuffix("_")


def setting_types(defaults: Any, prefix: str = "") -> SettingTypes:
    """Return the type of every setting of a dataclass instance, by its dotted name."""
    hints = get_type_hints(type(defaults))
    types: SettingTypes = {}
    for field in dataclasses.fields(defaults):
        value = getattr(defaults, field.name)
        if dataclasses.is_dataclass(value):
            types |= setting_types(value, f"{prefix}{field.name}.")
        else:
            types[prefix + as_typed(field.name)] = hints[field.name]
    return types


def combine_types(schemas: list[SettingTypes]) -> SettingTypes:
    """Return the types of all the settings. One to which two plug-ins give different types is left to Hydra to read."""
    combined: SettingTypes = {}
    for schema in schemas:
        for name, hint in schema.items():
            combined[name] = hint if combined.get(name, hint) == hint else Any
    return combined


def register_command_schema(name: str, settings: type) -> SettingTypes:
    """Store a command's defaults as the config schema/NAME, and return the types of its settings."""
    defaults = settings()
    values = {as_typed(field): value for field, value in dataclasses.asdict(defaults).items()}
    ConfigStore.instance().store(name, values, group="schema", package="_global_")
    return setting_types(defaults)


def register_training_schemas() -> list[SettingTypes]:
    """Store each family's defaults as schema/KIND and each plug-in as model/NAME. Return the types of each."""
    store = ConfigStore.instance()
    all_types = []
    for defaults in all_default_settings():
        architecture = defaults.family_settings.model.architecture
        if architecture in plugin_names():
            preset = merge(defaults.nested(), model_preset(architecture))
            store.store(architecture, preset, group="model", package="_global_")
        else:
            store.store(defaults.family.kind, defaults.nested(), group="schema", package="_global_")
        all_types.append(setting_types(defaults.family_settings) | setting_types(CommonSettings()))
    return all_types
