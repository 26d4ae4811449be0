"""Writes the text of `nmt COMMAND --help`: the command's examples, and the settings that apply, with their words."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

from nmt.base.settings import build_group, field_names, flatten, format_value, union_members, words_for
from nmt.base.unused import unused_by_all
from nmt.cli.command import Command
from nmt.cli.schemas import as_typed
from nmt.families import FAMILIES
from nmt.neural.settings import NeuralSettings
from nmt.runs.settings import CommonSettings
from nmt.translation.settings import SearchSettings
from nmt.workflows.training.request import run_settings

_FOOTER = "Also: --cfg job (print the settings), --multirun (sweep), --config-dir DIR (your own presets)."
_NAME_COLUMNS = 32


def help_text(command: Command, header: str, values: Mapping[str, Any]) -> str:
    """`values` are the nested settings of the command line, so `model=` and `search=` choose what is shown."""
    words = _words_of(command.settings()) if command.settings else {}
    hidden: set[str] = set()
    if "model" in command.groups:
        own_names = list(map(as_typed, field_names(command.settings))) if command.settings else []
        run = run_settings({name: value for name, value in values.items() if name not in own_names})
        # The settings that several families share have their words where the neural one declares them.
        words = _words_of(NeuralSettings()) | _words_of(run.family_settings) | _words_of(CommonSettings()) | words
        hidden |= {*run.set_aside, *run.family.foreign_settings(run.family_settings)}
    if "search" in values:
        search = build_group(SearchSettings, values["search"], "search")
        offering = [family.searches for family in FAMILIES.values() if family.searches]
        hidden |= set(unused_by_all([searches.unused(search) for searches in offering if not searches.missing(search)]))

    lines = []
    for name, value in flatten(values).items():
        if name not in hidden:
            typed = f"{name}={format_value(value)}"
            lines.append(f"  {typed:{_NAME_COLUMNS}}  {words.get(name, '')}".rstrip())
    chosen = " and ".join(f"{group}=" for group in ("model", "search") if group in values)
    title = f"Settings that apply with this {chosen}, and their values:" if chosen else "Settings, and their values:"
    return "\n".join([header, title, "", *lines, "", _FOOTER])


def _words_of(settings: Any, prefix: str = "") -> dict[str, str]:
    """Return the phrase of each setting that has one, followed by its choices, by its dotted name."""
    hints = get_type_hints(type(settings))
    words: dict[str, str] = {}
    for name in field_names(settings):
        if dataclasses.is_dataclass(group := getattr(settings, name)):
            words |= _words_of(group, f"{prefix}{name}.")
        elif phrase := words_for(type(settings), name):
            choices = [
                choice
                for hint in union_members(hints[name])
                if get_origin(hint) is Literal
                for choice in get_args(hint)
            ]
            words[prefix + as_typed(name)] = f"{phrase} ({', '.join(choices)})" if len(choices) > 1 else phrase
    return words
