"""Writes a model in the format of another toolkit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nmt.base.atomic import atomic_write
from nmt.base.errors import UserError, required, suggest
from nmt.base.logs import log, show_logs
from nmt.base.manifest import MODEL_MANIFEST
from nmt.base.outputs import Location, require_new_folder
from nmt.base.settings import build_settings, described, given_names
from nmt.base.unused import warn_unused
from nmt.families import FAMILIES, family_of_model
from nmt.runs.checkpoint_paths import model_folder, refuse_llm, run_of
from nmt.runs.history import seen_by
from nmt.translation.confidence.calibration import CALIBRATION_FILE
from nmt.translation.family import ExportPrecision
from nmt.translation.settings import DecodingSettings
from nmt.workflows.calibrate import calibrate_new_model


@dataclass(frozen=True)
class ExportSettings:
    checkpoint: str | None = described(None, "run or model folder")
    format: str | None = described(None, "ctranslate2, huggingface, moses, arpa or cdec")
    precision: ExportPrecision = described("fp32", "type of CTranslate2's weights")
    out: str | None = described(None, "new folder for the export")


def export(checkpoint: Location | None, **settings: Any) -> Path:
    """Write a model for another toolkit, and return the folder. The settings are those of `nmt export`."""
    given = given_names(settings)
    options = build_settings(ExportSettings, settings | {"checkpoint": checkpoint})
    exporters = {name: exporter for family in FAMILIES.values() for name, exporter in family.exporters().items()}
    if options.format and options.format not in exporters:
        raise UserError(f"unknown value format={options.format}; {suggest(options.format, exporters)}")
    checkpoint = required(options.checkpoint, "checkpoint=RUN_FOLDER")
    refuse_llm("checkpoint", checkpoint, "be exported")
    model = model_folder(checkpoint)
    format_name = required(options.format, " or ".join(f"format={name}" for name in exporters))
    out = require_new_folder(required(options.out, "out=FOLDER"))
    family = family_of_model(model)
    exporter = family.exporters().get(format_name, exporters[format_name])
    if format_name not in family.exporters():
        parts = [model / part for part in family.parts if format_name in family_of_model(model / part).exporters()]
        remedy = f"export its part, checkpoint={parts[0]}" if parts else f"train one with model={exporter.preset}"
        raise UserError(f"format={format_name} is for {exporter.models}, and {model} is {family.kind}; {remedy}")
    show_logs()
    if not exporter.uses_precision:
        warn_unused(given, {"precision": f"with format={format_name}"})
    with atomic_write(out.resolve()) as temporary:
        temporary.mkdir()
        exporter.write(model, temporary, options.precision)
        if (temporary / MODEL_MANIFEST).exists():
            seen_by(model).save(temporary)
    # Another engine gives other scores, so the model's own calibration does not hold for it.
    if (out / MODEL_MANIFEST).exists() and (model / CALIBRATION_FILE).exists() and (run := run_of(model)):
        calibrate_new_model(out, run, DecodingSettings("cpu"))
    log.info(f"Wrote {', '.join(map(str, sorted(out.iterdir())))}")
    return out
