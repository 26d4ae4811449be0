"""`nmt compare` compares models and output files, with significance tests and a report."""

import json
from dataclasses import dataclass

from nmt.base.settings import build_settings, described
from nmt.cli.command import Command, Invocation
from nmt.cli.output import print_result
from nmt.evaluation.tables import TableFormat, render_comparison
from nmt.workflows.comparing.compare import compare
from nmt.workflows.comparing.settings import CompareSettings


@dataclass(frozen=True)
class Settings(CompareSettings):
    format: TableFormat = described("text", "form of the printed table")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    given = {name: value for name, value in invocation.given_values().items() if name not in ("systems", "format")}
    result = render_comparison(compare([*settings.systems], **given), settings.format, settings.details).removesuffix(
        "\n"
    )
    print_result(json.loads(result) if invocation.job and settings.format == "json" else result, invocation.job)


COMMAND = Command("compare", run, Settings, ("search",))
