"""`nmt export`"""

from dataclasses import dataclass
from typing import Any, Literal

from nmt.base.atomic import replacing
from nmt.base.errors import UserError
from nmt.base.progress import log
from nmt.base.settings import build
from nmt.cli.command import Command, required
from nmt.cli.output import new_folder
from nmt.loading import model_folder, model_kind


@dataclass(frozen=True)
class Settings:
    checkpoint: str | None = None
    format: Literal["moses", "arpa"] | None = None
    out: str | None = None


def run(values: dict[str, Any]) -> None:
    settings = build(Settings, values)
    model = model_folder(required(settings.checkpoint, "checkpoint=RUN_FOLDER"))
    form, out = (
        required(settings.format, "format=moses or format=arpa"),
        new_folder(required(settings.out, "out=FOLDER")),
    )
    if model_kind(model) != "phrase":
        raise UserError(f"format={form} is for phrase-based models, and {model} is neural; train one with model=phrase")

    from nmt.smt.export import export_arpa, export_moses

    with replacing(out.resolve()) as temporary:
        temporary.mkdir()
        (export_moses if form == "moses" else export_arpa)(model, temporary)
    log.info(f"Wrote {', '.join(map(str, sorted(out.iterdir())))}")


COMMAND = Command("export", {"export": Settings}, (), run)
