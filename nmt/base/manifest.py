"""Reads and writes manifests, the versioned JSON files that describe a model folder or a run folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nmt.base.atomic import atomic_write, write_json
from nmt.base.cache import link_or_copy
from nmt.base.errors import UserError

# This is the newest version of any kind of folder. A kind whose layout has not changed goes on writing its own.
FORMAT_VERSION = 3
MODEL_MANIFEST = "model.json"
RUN_MANIFEST = "run.json"
# These files say what a model has learnt from, and how. A run has them too, and hands them to each of its models.
SEEN_SOURCES = "seen.npz"
RECIPE = "recipe.json"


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


def copy_history(origin: Path, model: Path) -> None:
    """Give a model folder the `SEEN_SOURCES` and the `RECIPE` that a run or another model has."""
    for name in (SEEN_SOURCES, RECIPE):
        if (origin / name).is_file():
            with atomic_write(model / name) as temporary:
                link_or_copy(str(origin / name), str(temporary))
