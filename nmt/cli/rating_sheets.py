"""`nmt rating-sheets` writes blind sheets on which people rate translations."""

import re
from dataclasses import dataclass

from nmt.base.errors import UserError, required
from nmt.base.logs import log
from nmt.base.outputs import require_new_folder
from nmt.base.settings import build_settings, described
from nmt.base.unused import warn_unused
from nmt.cli.command import Command, Invocation
from nmt.evaluation.human.sheets import SHEETS_FOLDER, SheetSettings, write_sheets
from nmt.workflows.comparing.outputs import collect_outputs, find_test_set
from nmt.workflows.comparing.settings import SystemsSettings
from nmt.workflows.comparing.systems import find_systems


@dataclass(frozen=True)
class Settings(SheetSettings, SystemsSettings):
    out: str | None = described(None, "new folder for the sheets and their key")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    out = require_new_folder(required(settings.out, "out=FOLDER"))
    raters = settings.raters
    file_names = {rater.casefold() for rater in raters if re.fullmatch(r"\w[\w .-]*", rater)}
    if not raters or len(file_names) != len(raters):
        raise UserError("raters must be different names that can name a file; write 'raters=[rater1,rater2]'")
    systems = find_systems(settings.systems, settings.names)
    warn_unused(invocation.given, systems.unused(settings))
    test_set = find_test_set(systems, settings)
    outputs = collect_outputs(systems, test_set, settings, None)
    rows = write_sheets(out.resolve(), outputs, test_set, settings)
    sheets = ", ".join(f"{rater}.csv" for rater in raters)
    log.info(f"Wrote {sheets} in {out / SHEETS_FOLDER}, with {rows:,} rows each")
    log.info(f"Send out that folder. Put the filled sheets back into it, then run: nmt ratings sheets={out}")


COMMAND = Command("rating-sheets", run, Settings, ("search",))
