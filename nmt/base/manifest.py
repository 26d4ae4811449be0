"""Reads and writes manifests, the versioned JSON files that describe a model folder or a run folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nmt.base.atomic import write_json
from nmt.base.errors import UserError

# This is the newest version of any kind of folder. A kind whose layout has not changed goes on writing version 1.
FORMAT_VERSION = 2
MODEL_MANIFEST = "model.json"


def write_manifest(path: Path, content: Mapping[str, Any], version: int = 1) -> None:
    """Write `content` atomically, together with the format version."""
    write_json(path, {"format_version": version, **content})


def read_manifest(path: Path) -> dict[str, Any]:
    """Read a manifest. Raise an error if it is damaged, or if its format is newer than this release can read."""
    try:
        content = json.loads(path.read_bytes())
        is_too_new = content["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(f"{path} is damaged or was not written by nmt; restore it from a copy") from error
    if is_too_new:
        raise UserError(
            f"{path} has format version {content['format_version']}, and this nmt reads up to "
            f"{FORMAT_VERSION}; upgrade nmt"
        )
    return content
