"""The one guard for what commands write. Nothing that is there is replaced unasked, and no input ever is."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from nmt.base.atomic import atomic_write
from nmt.base.errors import UserError
from nmt.base.settings import described, only_with

# In any command, these settings name the files and folders that it reads.
_TEXT_SETTINGS = ("input", "src", "tgt", "ref", "tests", "hyp", "gold", "glossary", "memory", "corrections", "human")
_MODEL_SETTINGS = ("checkpoint", "reverse", "systems")
_FILES_OF_MODELS = (
    *("best/**/*", "checkpoints/**/*", "data/**/*", "run.json", "config.yaml", "metrics.jsonl"),
    *("model.json", "recipe.json", "words.json", "words/*", "*.safetensors", "*.model", "*.spm", "*.bin", "*.np[yz]"),
)

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class OutputSettings:
    output: str | None = described(None, "file to write, in place of standard output")
    overwrite: bool = described(False, "replace a file that is there already", only_with("output"))


def inputs_of(settings: object) -> Iterator[Location]:
    """Yield the files that a command with these settings reads."""
    for name in (*_TEXT_SETTINGS, *_MODEL_SETTINGS):
        value = getattr(settings, name, None) or []
        for location in [value] if isinstance(value, str) else value:
            path = Path(location.removeprefix("hf:")).expanduser()
            yield path
            if path.is_dir() and name in _TEXT_SETTINGS:
                yield from path.rglob("*")
            elif path.is_dir():
                # People keep their translations and reports in a run's folder too.
                yield from (file for pattern in _FILES_OF_MODELS for file in path.rglob(pattern))


def require_free(path: Path, settings: OutputSettings, setting: str = "output") -> None:
    """Refuse a file that a command must not write. Standard input counts as an input."""
    refuse_writing_over([path], chain(["-"], inputs_of(settings)), setting)
    if path.is_dir():
        raise UserError(f"{setting}={path} is a folder; name a file")
    if holds_something(path) and not settings.overwrite:
        raise UserError(f"{setting}={path} is there already; name another file, or add overwrite=true")


def holds_something(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def refuse_writing_over(outputs: Iterable[Path], inputs: Iterable[Location], setting: str) -> None:
    """Refuse an output that is one of the inputs, under any name."""
    existing = {_identity(output): output for output in outputs if output.is_file()}
    for identity in map(_identity_of_input, inputs if existing else ()):
        if identity and identity in existing:
            raise UserError(f"writing {existing[identity]} would overwrite an input; choose another {setting}=")


def require_new_folder(out: str) -> Path:
    """Return the setting `out` as a path. Raise an error if it names a file, or a folder that is not empty."""
    folder = Path(out).expanduser()
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise UserError(f"out={folder} is there already; choose a new or empty folder")
    return folder


@contextmanager
def writing(path: Path, like: Path | None = None) -> Iterator[Path]:
    """Write a user's file as `atomic_write` does. It keeps the mode that it had, or else gets that of `like`."""
    model = path if path.is_file() else like
    with atomic_write(path.resolve()) as temporary:
        temporary.touch(0o600 if model else 0o666)
        yield temporary
        if model:
            with suppress(OSError):  # Some file systems have no modes to set.
                shutil.copymode(model, temporary)


def _identity_of_input(name: Location) -> tuple[int, int] | None:
    if name == "-":
        return _identity(0)
    path = Path(name).expanduser()
    # A member of an archive is named as in corpus.zip/train.en.
    return _identity(next(filter(Path.is_file, path.parents), path))


def _identity(file: Path | int) -> tuple[int, int] | None:
    try:
        status = os.fstat(file) if isinstance(file, int) else file.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
