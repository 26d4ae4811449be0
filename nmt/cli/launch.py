"""Hands a command to Hydra, and Hydra's config back to the command as plain values."""

import os
import sys
from dataclasses import asdict
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from nmt.base.errors import UserError, suggest
from nmt.base.resources import CONFIGS
from nmt.cli.command import Command
from nmt.cli.overrides import quote_override, setting_types
from nmt.cli.sweep import sweep_defaults, sweep_job

_FLAGS = ("--help", "-h", "--hydra-help", "--multirun", "-m", "--run", "-r", "--resolve")
_FLAGS_WITH_VALUE = ("--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn", "--info", "-i")


def launch(command: Command, arguments: list[str]) -> None:
    flags, overrides = _separate(arguments)
    sweeping = bool({"--multirun", "-m"} & {*flags}) or "hydra.mode=MULTIRUN" in overrides
    given = dict(override.partition("=")[::2] for override in overrides)
    if "data.train" in given and "data" not in given:
        overrides.insert(0, "data=files")
    if sweeping and command.name == "train":
        overrides += sweep_defaults(given)
    types = setting_types(command.schemas.values())
    if command.open_settings:
        overrides, more = command.open_settings(overrides)
        types |= more
    overrides = [quote_override(override, types, command.groups, sweeping) for override in overrides]
    # Hydra refuses a key that the chosen schema lacks, unless it is forced. The command deals with those.
    optional = types.keys() - set.intersection(*({*setting_types([schema])} for schema in command.schemas.values()))
    overrides = ["++" * (override.partition("=")[0] in optional) + override for override in overrides]
    for name, schema in command.schemas.items():
        ConfigStore.instance().store(name, asdict(schema()), group="schema", package="_global_")

    sys.argv = [f"nmt {command.name}", *overrides, *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise instead of printing and exiting
    try:
        parsed = OverridesParser.create().parse_overrides(overrides)
        swept = {override.key_or_group for override in parsed if override.is_sweep_override()}
        fixed = {override.get_key_element().lstrip("+") for override in parsed if not override.is_sweep_override()}
        if swept and not sweeping:
            raise UserError(f"{min(swept)} has several values; give one, or add --multirun to try each")

        @hydra.main(config_path=str(CONFIGS), config_name=command.name, version_base="1.3")
        def job(config: DictConfig) -> float | None:
            values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
            if sweeping:
                with sweep_job(values, fixed) as own:
                    return command.run(own)
            try:
                return command.run(values)
            except (UserError, OSError) as error:
                failures.append(error)  # raised below, where Hydra adds no line of its own
                return None

        failures: list[Exception] = []
        job()
        if failures:
            raise failures[0]
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise UserError(_explain(error)) from error
    except ValueError as error:
        if "No trials are completed" in str(error):  # Optuna's
            raise UserError("every trial of the sweep failed; put right what they report above") from error
        raise


def _separate(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags, with their values, and the overrides."""
    flags: list[str] = []
    overrides: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag = argument.startswith("-")
        if is_flag and (name := argument.partition("=")[0]) not in _FLAGS + _FLAGS_WITH_VALUE:
            near = suggest(name, _FLAGS + _FLAGS_WITH_VALUE)
            raise UserError(f"unknown option {name}; settings are written key=value, or {near}")
        (flags if is_flag or previous in _FLAGS_WITH_VALUE else overrides).append(argument)
    return flags, overrides


def _explain(error: Exception) -> str:
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, value = error.missing_cfg_file.rpartition("/")
        return f"unknown value {group}={value}; {suggest(value, error.options)}"
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override}; write key=value, and a list as key=[a,b]"
    return " ".join(str(error).split("\n\n")[0].split()) or str(error.__cause__)
