"""`nmt compare`"""

from dataclasses import dataclass
from typing import Any

from nmt.base.settings import build
from nmt.cli.command import Command
from nmt.comparing.compare import run_comparison
from nmt.comparing.settings import CompareSettings
from nmt.evaluation.tables import TableFormat, render


@dataclass(frozen=True)
class Settings(CompareSettings):
    format: TableFormat = "text"


def run(values: dict[str, Any]) -> None:
    settings = build(Settings, values)
    print(render(run_comparison(settings), settings.format), end="")


COMMAND = Command("compare", {"compare": Settings}, ("search",), run)
