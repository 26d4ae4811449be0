"""Finds the classes that other packages offer by entry points. Messages call each a `kind`, such as metric."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from inspect import isabstract
from typing import TypeVar

from nmt.base.errors import UserError, describe_error

Base = TypeVar("Base")


def plugin_names(group: str) -> list[str]:
    """Return the names in a group of entry points, without importing anything."""
    return sorted({entry_point.name for entry_point in _entry_points(group)})


def package_of(group: str, name: str, kind: str) -> str:
    return _package_name(_find(group, name, kind))


def describe_plugin(group: str, name: str, kind: str) -> str:
    entry_point = _find(group, name, kind)
    return f"the plug-in {name} ({entry_point.value}, from {_package_name(entry_point)})"


def load_plugin(group: str, name: str, base: type[Base], kind: str) -> type[Base]:
    """Import a plug-in, and check that it is a complete subclass of `base`."""
    entry_point = _find(group, name, kind)
    plugin = describe_plugin(group, name, kind)
    try:
        cls = entry_point.load()
    except Exception as error:
        remedy = f'python -c "import {entry_point.module}" shows where'
        raise UserError(f"{plugin} cannot be imported: {describe_error(error)}; {remedy}") from error
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise UserError(
            f"{plugin} is not a subclass of nmt.{base.__name__}; let the entry point name the {kind}'s class"
        )
    if isabstract(cls):
        raise UserError(f"{plugin} lacks the methods {', '.join(sorted(vars(cls)['__abstractmethods__']))}; add them")
    return cls


@cache
def _entry_points(group: str) -> tuple[EntryPoint, ...]:
    return tuple(entry_points(group=group))


def _package_name(entry_point: EntryPoint) -> str:
    return entry_point.dist.name if entry_point.dist else entry_point.module


def _find(group: str, name: str, kind: str) -> EntryPoint:
    matches = [entry_point for entry_point in _entry_points(group) if entry_point.name == name]
    if not matches:
        raise UserError(f"the {kind} {name} is a plug-in that is not installed; install its package")
    if len(matches) > 1:
        packages = " and ".join(sorted(map(_package_name, matches)))
        raise UserError(f"{packages} each provide the {kind} {name}; uninstall one, or rename its entry point")
    return matches[0]
