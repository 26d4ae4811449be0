"""Finds an architecture by its name: a built-in one, or a plug-in that an installed package registers.

A plug-in is an entry point of the group `nmt.architectures` that refers to a subclass of `nmt.EncoderDecoder`.
A stored model holds only the name, so loading one can never import anything that the user has not installed as a
plug-in.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, get_type_hints

from nmt.base import plugins
from nmt.base.errors import UserError, describe_error
from nmt.base.settings import build_group, is_supported_type
from nmt.neural.settings import ArchitectureSettings, ModelSettings

if TYPE_CHECKING:
    from nmt.neural.models.interface import EncoderDecoder

ENTRY_POINT_GROUP = "nmt.architectures"

# The classes are named, not imported, because reading settings must not import torch.
BUILT_IN = {
    "transformer": "nmt.neural.models.transformer:Transformer",
    "rnn": "nmt.neural.models.rnn:Rnn",
    "mask_predict": "nmt.neural.models.mask_predict:MaskPredict",
}


def plugin_names() -> list[str]:
    """Return the names of the installed plug-ins, without importing them."""
    return sorted(set(plugins.plugin_names(ENTRY_POINT_GROUP)) - BUILT_IN.keys())


def model_class(architecture: str) -> type["EncoderDecoder[Any]"]:
    """Import and return the class of an architecture."""
    if architecture in BUILT_IN:
        return pkgutil.resolve_name(BUILT_IN[architecture])
    return _load_plugin(architecture)


def build_model_settings(values: Any) -> ArchitectureSettings:
    """Return the checked `model.*` settings, as the dataclass of the architecture that they name."""
    architecture = values.get("architecture") if isinstance(values, Mapping) else None
    if architecture is None or architecture in BUILT_IN:
        return build_group(ModelSettings, values, "model")
    return build_group(_load_plugin(architecture).settings_class, values, "model")


def package_of(architecture: str) -> str | None:
    """Return the name of the package that provides a plug-in, or None for a built-in architecture."""
    return None if architecture in BUILT_IN else plugins.package_of(ENTRY_POINT_GROUP, architecture, "architecture")


def _load_plugin(name: str) -> type["EncoderDecoder[Any]"]:
    from nmt.neural.models.interface import EncoderDecoder

    cls = plugins.load_plugin(ENTRY_POINT_GROUP, name, EncoderDecoder, "architecture")  # type: ignore[type-abstract]
    if problem := _settings_class_problem(cls.settings_class):
        plugin = plugins.describe_plugin(ENTRY_POINT_GROUP, name, "architecture")
        raise UserError(f"{plugin} has a settings_class that {problem}")
    return cls


def _settings_class_problem(cls: Any) -> str | None:
    # Without the decorator, the fields that a subclass adds would be ignored in silence.
    if not (isinstance(cls, type) and issubclass(cls, ArchitectureSettings) and "__dataclass_fields__" in vars(cls)):
        return "is unfit; make it a subclass of nmt.ArchitectureSettings, decorated with @dataclass(frozen=True)"
    try:
        hints = get_type_hints(cls)
        defaults = asdict(cls())
        for name in defaults:
            if not is_supported_type(hints[name]):
                return f"declares {name} as {hints[name]}; use int, float, bool, str, a Literal or a list of these"
        build_group(cls, defaults, "model")
    except Exception as error:
        return f"fails with its own defaults ({describe_error(error)}); correct them"
    return None
