"""Builds settings dataclasses from plain mappings, and checks the names, types and ranges of the values.

Settings are nested in groups. On the command line, and in messages, they have dotted names such as `optim.lr`.

Libraries such as pydantic would need a hook for nearly every rule here: one file stands for a list of files, a column
may be a number, `true` is no count, and each message names the remedy.
"""

import dataclasses
import math
import os
import shlex
import types
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from nmt.base.errors import UserError, suggest

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Range:
    """The lowest and highest value of a numeric setting, and how an error message describes them."""

    low: float
    high: float
    description: str


_ABOVE_ZERO = math.ulp(0.0)
_BELOW_ONE = math.nextafter(1, 0)
PositiveInt = Annotated[int, Range(1, 10**9, "from 1 to a billion")]
NonNegativeInt = Annotated[int, Range(0, 2**63 - 1, "from 0 to 2^63 - 1")]
PositiveFloat = Annotated[float, Range(_ABOVE_ZERO, math.inf, "above 0")]
NonNegativeFloat = Annotated[float, Range(0, math.inf, "0 or more")]
Rate = Annotated[float, Range(0, _BELOW_ONE, "at least 0 and below 1")]
Proportion = Annotated[float, Range(_ABOVE_ZERO, 1, "above 0 and at most 1")]

_TYPE_DESCRIPTIONS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}

# Where the value of a setting came from. The last two are given by `runs/migrate.py`.
Origin = Literal["typed", "preset", "corpus", "device", "shape", "earlier model", "unrecorded", "older default"]


class Choice(NamedTuple):
    """A value that was chosen for a setting which the user left open."""

    value: Any
    origin: Origin


Choices = dict[str, Choice]  # by dotted name


def is_open(value: Any) -> bool:
    """Return whether a setting with this value may be left for nmt to choose."""
    return value is None or value == "auto"


class Condition(NamedTuple):
    """A setting is read only if one of the `others` is met, or, unless `is_needed`, only if none is.

    Each is "NAME=VALUE", or "NAME" for any value. A name is looked up in the setting's own group, and then at the top.
    """

    others: tuple[str, ...]
    is_needed: bool
    why: str = ""


def only_with(*others: str) -> Condition:
    return Condition(others, is_needed=True)


def not_with(*others: str, why: str = "") -> Condition:
    return Condition(others, is_needed=False, why=why)


def described(default: T, words: str, *conditions: Condition) -> T:
    """Declare a field of a settings dataclass, with its phrase for `--help`, and the conditions on which it is read."""
    metadata = {"words": words, "conditions": conditions}
    if isinstance(default, list):
        return cast(T, dataclasses.field(default_factory=default.copy, metadata=metadata))
    return dataclasses.field(default=default, metadata=metadata)


def words_for(cls: type, name: str) -> str:
    """Return the phrase of a setting. A subclass that only changes the default need not repeat it."""
    fields = (field for base in cls.__mro__ if dataclasses.is_dataclass(base) for field in dataclasses.fields(base))
    return next((field.metadata["words"] for field in fields if field.name == name and "words" in field.metadata), "")


def build_settings(cls: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """Return an instance of the dataclass `cls`. Messages put `prefix`, such as "optim.", before each name."""
    hints = get_type_hints(cls, include_extras=True)
    for key in values:
        if key not in hints:
            known = (prefix + name for name in hints)
            raise UserError(f"unknown setting {prefix}{key}; {suggest(f'{prefix}{key}', known)}")
    return cls(**{key: _convert(hints[key], value, prefix + key) for key, value in values.items()})


def field_names(cls: Any) -> list[str]:
    """Return the names of a dataclass's fields."""
    return [field.name for field in dataclasses.fields(cls)]


def union_members(hint: Any) -> tuple[Any, ...]:
    """Return the members of a union type. Any other type is its own only member."""
    if get_origin(hint) in (Union, types.UnionType):
        return get_args(hint)
    return (hint,)


def is_supported_type(hint: Any) -> bool:
    """Return whether a setting can have this type: a number, bool, str, Literal or list, perhaps with None."""
    members = [member for member in union_members(hint) if member is not type(None)]
    if len(members) != 1:
        return False
    if get_origin(members[0]) is list:
        return is_supported_type(get_args(members[0])[0])
    return get_origin(members[0]) is Literal or members[0] in _TYPE_DESCRIPTIONS


def _convert(hint: Any, value: Any, key: str) -> Any:
    members = union_members(hint)
    if value is None and type(None) in members:
        return None
    [hint] = [member for member in members if member is not type(None)]

    if get_origin(hint) is Annotated:
        number_type, allowed = get_args(hint)
        number = _convert(number_type, value, key)
        if not allowed.low <= number <= allowed.high:
            raise UserError(f"{key}={value} is out of range; it must be {allowed.description}")
        return number
    if get_origin(hint) is Literal:
        if value not in get_args(hint):
            raise UserError(f"unknown value {key}={value}; {suggest(str(value), map(str, get_args(hint)))}")
        return value
    if get_origin(hint) is list:
        if not isinstance(value, list | tuple):
            return [_convert(get_args(hint)[0], value, key)]
        # Inner lists, as in [a.tmx, [b.en, b.de]], only group the items for the person who reads them.
        return [item for inner in value for item in _convert(hint, inner, key)]
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return build_group(hint, value, key)
    return _convert_scalar(hint, value, key)


def build_group(cls: type[T], value: Any, group: str) -> T:
    """Return the settings of one group from a mapping, an instance of `cls`, or a name as in `search="greedy"`."""
    if isinstance(value, cls):
        return value
    if isinstance(value, str) and get_origin(get_type_hints(cls).get("name")) is Literal:
        value = {"name": value}
    if not isinstance(value, Mapping):
        raise UserError(f"{group} is a group of settings; set its members as {group}.NAME=VALUE")
    return build_settings(cls, value, f"{group}.")


def _convert_scalar(wanted: type, value: Any, key: str) -> Any:
    if isinstance(value, bool):  # A bool is also an int, so it must be told apart first.
        if wanted is bool:
            return value
    elif wanted is str:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, str | int):  # A column may be given by its number.
            return str(value)
    elif wanted is float:
        if isinstance(value, int | float) and math.isfinite(value):
            return float(value)
    elif wanted is int and (isinstance(value, int) or (isinstance(value, float) and value.is_integer())):
        return int(value)
    raise UserError(f"{key} must be {_TYPE_DESCRIPTIONS[wanted]}, not {value!r}")


def format_value(value: Any) -> str:
    """Return a setting's value as it is typed on the command line."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(format_value, value))}]"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def command_line(command: str, values: Mapping[str, Any]) -> str:
    """Return the shell command that runs `nmt COMMAND` with these settings, which have dotted names."""
    overrides = (f"{key}={format_value(value)}" for key, value in values.items())
    return " ".join(["nmt", command, *map(shlex.quote, overrides)])


def changed_settings(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the nested settings that differ from `defaults`, by their dotted names."""
    flat_defaults = flatten(defaults)
    return {key: value for key, value in flatten(values).items() if value != flat_defaults.get(key)}


def given_names(values: Mapping[str, Any]) -> list[str]:
    """Return the dotted names of the nested settings that have a value other than None."""
    return [name for name, value in flatten(values).items() if value is not None]


def merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the nested settings of `base` with those of `overrides` laid over them."""
    merged = dict(base)
    for key, value in overrides.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            value = merge(base[key], value)
        merged[key] = value
    return merged


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings under their dotted names."""
    flat = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def unflatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings with dotted names as nested dicts."""
    nested: dict[str, Any] = {}
    for key, value in values.items():
        *group_names, name = key.split(".")
        group = nested
        for group_name in group_names:
            group = group.setdefault(group_name, {})
        group[name] = value
    return nested
