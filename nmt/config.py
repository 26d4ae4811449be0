"""All the settings of a run, and the presets in `configs/` as Python callers get them, without Hydra."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nmt.base.errors import UserError, suggest
from nmt.base.resources import CONFIGS
from nmt.base.settings import build
from nmt.corpus.settings import DataSettings
from nmt.neural.settings import NeuralSettings


@dataclass(frozen=True)
class RunSettings(NeuralSettings):
    data: DataSettings = DataSettings()
    out: str | None = None


def run_settings(values: Mapping[str, Any]) -> RunSettings:
    return build(RunSettings, values)


def with_presets(given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` laid over the presets that its `data` and `model` name, each as a string or under "name"."""
    given = dict(given)
    values: dict[str, Any] = {}
    for group, default in (("data", "demo"), ("model", "transformer")):
        chosen = given.get(group, default)
        given[group] = chosen = dict(chosen) if isinstance(chosen, Mapping) else {"name": chosen}
        name = chosen.get("name", "files" if group == "data" and "train" in chosen else default)
        values = _merge(values, _preset(group, str(name)))
    return _merge(values, given)


def _preset(group: str, name: str) -> dict[str, Any]:
    import yaml

    presets = {path.stem: path for path in sorted((CONFIGS / group).glob("*.yaml"))}
    if name not in presets:
        raise UserError(f"unknown value {group}={name}; {suggest(name, presets)}")
    preset = yaml.safe_load(presets[name].read_text(encoding="utf-8"))
    return {key: value for key, value in preset.items() if key != "defaults"}


def _merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merge(base[key], value) if both else value
    return merged
