"""The versioned JSON files that describe a model folder and a run folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nmt.base.atomic import write_json
from nmt.base.errors import UserError

FORMAT_VERSION = 1
MODEL_MANIFEST = "model.json"


def write_manifest(path: Path, content: Mapping[str, Any]) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **content})


def read_manifest(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        newer = content["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(f"{path} is damaged or was not written by nmt; restore it from a copy") from error
    if newer:
        raise UserError(
            f"{path} has format version {content['format_version']}, and this nmt reads up to "
            f"{FORMAT_VERSION}; upgrade nmt"
        )
    return content
