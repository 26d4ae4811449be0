"""Hands a command to Hydra, and hands Hydra's config back to the command as plain values."""

import argparse
import os
import sys
from dataclasses import asdict, replace
from functools import cache, partial
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from nmt.base.errors import UserError, suggest
from nmt.base.logs import log
from nmt.base.resources import CONFIGS
from nmt.base.settings import changed_settings, flatten
from nmt.cli.command import Command, Invocation
from nmt.cli.overrides import quote_override, split_overrides
from nmt.cli.schemas import combine_types, register_command_schema, register_training_schemas
from nmt.cli.sweep import job_label, print_sweep_table, sweep_defaults, sweep_job
from nmt.workflows.comparing.experiment import UserPresets
from nmt.workflows.train import StartSettings
from nmt.workflows.training.request import model_preset, plugin_names

_FLAGS = ("--help", "-h", "--hydra-help", "--multirun", "-m", "--run", "-r", "--resolve")
_FLAGS_WITH_VALUE = ("--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn", "--info", "-i")


def launch(command: Command, arguments: list[str]) -> None:
    """Run a command with the arguments that follow its name."""
    flags, overrides = _separate_flags(arguments)
    if "--help" in flags or "-h" in flags:
        flags = [flag for flag in flags if flag not in ("--help", "-h", "--multirun", "-m")]
        command = replace(command, run=partial(_print_help, command))
    sweeping = "--multirun" in flags or "-m" in flags or "hydra.mode=MULTIRUN" in overrides
    config_dir = _config_dir(flags)
    overrides = _prepare_overrides(command, overrides, sweeping, has_own_configs=bool(config_dir))
    sys.argv = [f"nmt {command.name}", *overrides, *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # With this, Hydra raises an error instead of printing it and exiting.
    # Hydra 1.3 gives one of its options a help that is no string, which the argparse of Python 3.14 refuses.
    setattr(argparse.ArgumentParser, "_check_help", lambda *_: None)  # noqa: B010
    try:
        _run_with_hydra(command, overrides, sweeping, config_dir)
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise UserError(_describe_hydra_error(error)) from error
    except ValueError as error:
        if "No trials are completed" in str(error):  # This is Optuna's message.
            raise UserError("every trial of the sweep failed; put right what they report above") from error
        if str(error).startswith("Only one of --run"):
            raise UserError("--run, --multirun, --cfg and --info do not go together; leave one of them out") from error
        raise


def _print_help(command: Command, invocation: Invocation) -> None:
    from nmt.cli.help import help_text

    print(help_text(command, HydraConfig.get().help.header, invocation.values))


def _prepare_overrides(command: Command, overrides: list[str], sweeping: bool, has_own_configs: bool) -> list[str]:
    """Register the command's settings, and return the overrides as Hydra must see them."""
    typed = split_overrides(overrides)
    if "data.train" in typed and "data" not in typed:
        overrides = ["data=files", *overrides]
    if sweeping and command.name == "train":
        overrides = [*overrides, *sweep_defaults(typed, has_own_configs)]

    own = register_command_schema(command.name, command.settings) if command.settings else {}
    schemas = [own]
    if "model" in command.groups:
        schemas = [own | schema for schema in register_training_schemas()]
        if typed.get("model") in plugin_names():
            model_preset(typed["model"])  # If the plug-in is broken, this says how.
    types = combine_types(schemas)
    if command.extra_settings:
        overrides, extra_types = command.extra_settings(overrides)
        types |= extra_types

    prepared = []
    for override in overrides:
        override = quote_override(override, types, command.groups, sweeping)
        name = override.partition("=")[0]
        # Hydra refuses a key that the chosen schema lacks, unless ++ forces it. The workflow warns about such keys.
        if name in types and not all(name in schema for schema in schemas):
            override = f"++{override}"
        prepared.append(override)
    return prepared


def _run_with_hydra(command: Command, overrides: list[str], sweeping: bool, config_dir: str | None) -> None:
    parsed = OverridesParser.create().parse_overrides(overrides)
    swept = {override.key_or_group for override in parsed if override.is_sweep_override()}
    fixed = {override.get_key_element().lstrip("+") for override in parsed if not override.is_sweep_override()}
    if swept and not sweeping:
        raise UserError(f"{min(swept)} has several values; give one, or add --multirun to try each")
    presets = UserPresets(config_dir, cache(_compose_model_preset)) if config_dir else None
    failures: list[Exception] = []

    @hydra.main(config_path=str(CONFIGS), config_name=command.name, version_base="1.3")
    def job(config: DictConfig) -> float | None:
        values = _to_dict(config)
        given = _given_names(command, values)
        typed = split_overrides(HydraConfig.get().overrides.task)
        cleared = [name.lstrip("+") for name, value in typed.items() if value == "null"]
        if sweeping:
            with sweep_job(values, fixed) as job_values:
                return command.run(Invocation(job_values, [*given, "out"], presets, job_label(fixed), cleared))
        try:
            return command.run(Invocation(values, given, presets, cleared=cleared))
        except (UserError, OSError) as error:
            failures.append(error)  # It is raised below, where Hydra adds no line of its own.
            return None

    try:
        job()
    finally:
        if sweeping and command.name == "train" and "dry_run=true" not in overrides:
            *_, folder = (override.value() for override in parsed if override.key_or_group == "out")
            if isinstance(folder, str):
                print_sweep_table(folder)
    if failures:
        raise failures[0]


def _given_names(command: Command, values: dict[str, Any]) -> list[str]:
    """Return the settings that were typed, and those of the command's own that a config file has changed."""
    flat = flatten(values)
    defaults = flatten(asdict(command.settings())) if command.settings else {}
    changed = [name for name, default in defaults.items() if flat.get(name, default) != default]
    if "model" not in command.groups:
        changed += [name for name in flat if name not in defaults]  # The workflow refuses these, if they are unknown.
    typed = [name.lstrip("+") for name in split_overrides(HydraConfig.get().overrides.task)]
    # A null asks for nothing, unless it changes the default.
    typed = [name for name in typed if name not in flat or flat[name] is not None]
    return list(dict.fromkeys([*typed, *changed]))


def _compose_model_preset(name: str) -> dict[str, Any] | None:
    """Return what `model=NAME` would give `nmt train`, or None if there is no such preset."""
    of_command = register_command_schema("train", StartSettings)
    try:
        values = _to_dict(hydra.compose("train", [f"model={name}"]))
    except MissingConfigException as error:
        if error.missing_cfg_file == f"model/{name}":
            return None
        raise
    defaults = _to_dict(hydra.compose("train"))
    for setting in changed_settings(values, defaults):
        if setting.partition(".")[0] in ("data", "out", "seed"):
            log.warning(f"{setting} in the preset {name} has no effect; an experiment sets it for all its systems")
    return {key: value for key, value in values.items() if key not in ("data", "out", *of_command)}


def _to_dict(config: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))


def _separate_flags(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return Hydra's flags with their values, and the overrides."""
    flags = []
    overrides = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag = argument.startswith("-")
        name = argument.partition("=")[0]
        if is_flag and name not in _FLAGS + _FLAGS_WITH_VALUE:
            remedy = suggest(name, _FLAGS + _FLAGS_WITH_VALUE)
            raise UserError(f"unknown option {name}; settings are written key=value, or {remedy}")
        if is_flag or previous in _FLAGS_WITH_VALUE:
            flags.append(argument)
        else:
            overrides.append(argument)
    return flags, overrides


def _config_dir(flags: list[str]) -> str | None:
    for flag, following in zip(flags, [*flags[1:], None], strict=False):
        name, _, value = flag.partition("=")
        if name in ("--config-dir", "-cd"):
            return value or following
    return None


def _describe_hydra_error(error: Exception) -> str:
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, value = error.missing_cfg_file.rpartition("/")
        return f"unknown value {group}={value}; {suggest(value, error.options)}"
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override.removeprefix('++')}; write key=value, and a list as 'key=[a,b]'"
    first_paragraph = str(error).split("\n\n")[0]
    return " ".join(first_paragraph.split()) or str(error.__cause__)
