"""`nmt experiment` trains several systems on one corpus, and says which is better."""

from dataclasses import dataclass

from nmt.base.errors import UserError
from nmt.base.settings import build_settings, described
from nmt.cli.command import Command, Invocation, SettingTypes
from nmt.cli.overrides import split_overrides
from nmt.cli.schemas import combine_types, register_training_schemas
from nmt.evaluation.tables import TableFormat, render_comparison
from nmt.workflows.comparing.experiment import run_experiment
from nmt.workflows.comparing.experiment_plan import trained_systems, training_groups
from nmt.workflows.comparing.settings import ExperimentSettings
from nmt.workflows.training.dry_run import DryRun
from nmt.workflows.training.request import model_names


@dataclass(frozen=True)
class Settings(ExperimentSettings):
    format: TableFormat = described("text", "form of the printed table")


def run(invocation: Invocation) -> None:
    values = dict(invocation.values)
    table_format = build_settings(Settings, {"format": values.pop("format")}).format
    comparison = run_experiment(values, invocation.given, invocation.presets)
    if isinstance(comparison, DryRun):
        print(comparison)
        return
    print(render_comparison(comparison, table_format, values["details"]), end="")
    if comparison.failures:
        raise UserError(f"the comparison lacks {', '.join(comparison.failures)}; put that right and run it again")


def accept_training_settings(overrides: list[str]) -> tuple[list[str], SettingTypes]:
    """Accept any setting of training, either for all systems or behind the name of one."""
    typed = split_overrides(overrides)
    if "model" in typed:
        raise UserError(f"an experiment has several models; choose them with 'systems=[{typed['model']}]'")
    listed = [name.strip(" '\"") for name in typed.get("systems", "").strip("[]").split(",")]
    system_names = {*model_names(), *trained_systems(list(filter(None, listed)))}

    training_types = combine_types(register_training_schemas())
    groups = training_groups()
    types = {name: hint for name, hint in training_types.items() if name.partition(".")[0] in groups}
    for system in system_names:
        types |= {f"{system}.{name}": hint for name, hint in training_types.items()}

    # To Hydra, `wide.model` cannot be both a value and the group that holds `wide.model.width`.
    renamed = {f"{system}.model": f"{system}.model.name" for system in system_names}
    parts = (override.partition("=") for override in overrides)
    return [renamed.get(key, key) + equals + value for key, equals, value in parts], types


COMMAND = Command("experiment", run, Settings, ("data", "search"), accept_training_settings)
