"""Safetensors files that carry JSON notes and their own checksum."""

import errno
import hashlib
import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from nmt.base.atomic import atomic_write
from nmt.base.errors import damaged_file_error


def save_tensors(path: Path, tensors: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
    """Write the tensors and the notes to one file, whole or not at all."""
    stored = _without_sharing({name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()})
    notes_text = json.dumps(notes)
    metadata = {"notes": notes_text, "sha256": _checksum(stored, notes_text)}
    # Unlike `save`, `save_file` lets other threads run. It works on a private file, for which it gets a folder here.
    with atomic_write(path) as temporary, TemporaryDirectory(".partial", ".", path.parent) as folder:
        written = Path(folder, path.name)
        try:
            safetensors.torch.save_file(stored, written, metadata)
        except safetensors.SafetensorError as error:
            raise OSError(errno.EIO, str(error)) from error
        temporary.touch()
        with suppress(OSError):  # Some file systems have no modes to set.
            shutil.copymode(temporary, written)
        written.replace(temporary)


def load_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """Return the tensors and the notes of a file, after checking that it is intact."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            names = file.keys()
            tensors = {name: file.get_tensor(name).clone() for name in names}
            metadata = file.metadata()
        intact = _checksum(tensors, metadata["notes"]) == metadata["sha256"]
    except (safetensors.SafetensorError, FileNotFoundError, KeyError, TypeError) as error:
        raise damaged_file_error(path) from error
    if not intact:
        raise damaged_file_error(path)
    return tensors, json.loads(metadata["notes"])


def _without_sharing(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Copy each tensor that shares its memory with an earlier one, as tied weights do. Safetensors refuses those."""
    seen = set()
    separate = {}
    for name, tensor in tensors.items():
        address = tensor.untyped_storage().data_ptr()
        separate[name] = tensor.clone() if address in seen else tensor
        seen.add(address)
    return separate


def _checksum(tensors: Mapping[str, Tensor], notes: str) -> str:
    digest = hashlib.sha256(notes.encode())
    for name in sorted(tensors):
        as_bytes = tensors[name].reshape(-1).view(torch.uint8)
        digest.update(name.encode())
        digest.update(as_bytes.numpy().data)  # This makes no copy, and lets other threads run.
    return digest.hexdigest()
