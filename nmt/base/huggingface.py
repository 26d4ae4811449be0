"""Finds a Hugging Face model on the hub or in a folder, and opens it without running any code that came with it."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from nmt.base.cache import file_checksum, short_hash
from nmt.base.errors import UserError, describe_error

PREFIX = "hf:"
CONFIG = "config.json"
_DESCRIPTION_FILES = ["*.json", "*.model", "*.spm", "vocab.txt", "merges.txt"]
# The first of these that a model has is taken. PyTorch's own files are only ever read as plain tensors.
_WEIGHT_FILES = ("model*.safetensors", "pytorch_model*.bin")
# These describe weights, and not the model.
_IGNORED_FILES = ["adapter_*", "*.index.json"]

# It takes the name of a model and its configuration, and raises an error if the model is of no use.
ConfigCheck = Callable[[str, dict[str, Any]], None]


class ModelFiles(NamedTuple):
    """A model that is on this machine."""

    name: str  # This is its name on the hub, or the absolute path of its folder.
    revision: str  # This is its commit on the hub, or a hash of the folder's files.
    folder: Path

    def description_files(self) -> list[Path]:
        """Return the files of the configuration and of the tokeniser."""
        return _matching(self.folder, _DESCRIPTION_FILES)

    def weight_files(self) -> list[Path]:
        return next(filter(None, (_matching(self.folder, [pattern]) for pattern in _WEIGHT_FILES)), [])


def require_extra(library: str = "transformers") -> None:
    if not find_spec(library):
        raise UserError(f"{library} is not installed; in the project's folder, pip install '.[pretrained]'")


def import_library(name: str = "transformers") -> Any:
    """Return a library of the extra `pretrained`."""
    require_extra(name)
    return import_module(name)


def fetch_model(name: str, check: ConfigCheck, with_weights: bool = True) -> ModelFiles:
    """Return a folder's model, or download NAME or NAME@REVISION. `check` comes before the weights are downloaded."""
    require_extra()
    path = Path(name).expanduser()
    if path.is_dir():
        files = ModelFiles(str(path.resolve()), "", path.resolve())
        check(name, _read_config(name, path))
        checksums = [
            _checksum(file, file.stat().st_size, file.stat().st_mtime_ns)
            for file in (*files.description_files(), *files.weight_files())
        ]
        files = files._replace(revision=short_hash(checksums))
    elif not name or path.is_absolute() or path.exists() or name.startswith((".", "~")):
        raise UserError(f"{PREFIX}{name} is not a folder; give the folder that holds {CONFIG}, or a name on the hub")
    else:
        files = _download_description(name, check)
        if not with_weights:
            return files
        _download_weights(name, files)
    if not files.weight_files():
        raise UserError(f"{PREFIX}{name} has no weights for PyTorch; choose a model with model.safetensors")
    return files


@cache
def _checksum(file: Path, size: int, change_time: int) -> str | None:
    """Return a file's checksum. A command asks many times, so it is kept until the size or the time changes."""
    return file_checksum(file)


@cache
def _download_description(name: str, check: ConfigCheck) -> ModelFiles:
    repository, _, revision = name.partition("@")
    hub = import_library("huggingface_hub")
    with _hub_errors(name), hub.utils.disable_progress_bars():
        folder = Path(hub.hf_hub_download(repository, CONFIG, revision=revision or None)).parent
        check(name, _read_config(name, folder))
        return ModelFiles(repository, folder.name, _download(repository, folder.name, _DESCRIPTION_FILES))


def _download_weights(name: str, files: ModelFiles) -> None:
    with _hub_errors(name):
        for pattern in _WEIGHT_FILES:
            if not _is_complete(files):
                _download(files.name, files.revision, [pattern])


def _download(repository: str, commit: str, patterns: list[str]) -> Path:
    hub = import_library("huggingface_hub")
    return Path(hub.snapshot_download(repository, revision=commit, allow_patterns=patterns, ignore_patterns="*/*"))


def _is_complete(files: ModelFiles) -> bool:
    """Return whether the weights are there. A large model has them in parts, named as in model-00001-of-00003.bin."""
    weights = files.weight_files()
    count = weights[0].stem.partition("-of-")[2] if weights else ""
    return len(weights) >= int(count or 1)


@contextmanager
def _hub_errors(name: str) -> Iterator[None]:
    errors = import_library("huggingface_hub.errors")
    hub_logging = import_library("huggingface_hub.utils.logging")
    verbosity = hub_logging.get_verbosity()
    hub_logging.set_verbosity_error()
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        # Where the cache has no copy to fall back on, the library reports every failure as a missing connection.
        cause = error.__cause__ if isinstance(error, errors.LocalEntryNotFoundError) else error
        status = getattr(getattr(cause, "response", None), "status_code", None)
        if isinstance(cause, errors.GatedRepoError):
            problem = "is gated; accept its terms on its page of the hub, and log in with `hf auth login`"
        elif isinstance(cause, errors.RevisionNotFoundError):
            problem = "has no such revision; leave out the part from @ on"
        elif isinstance(cause, errors.EntryNotFoundError):
            problem = f"has no {CONFIG}; choose a model for the library transformers"
        elif isinstance(cause, errors.HFValidationError) or status in (401, 403, 404):
            problem = "is no folder, and the hub offers no such model; check the name, or log in if it is private"
        elif isinstance(error, errors.LocalEntryNotFoundError) or not getattr(error, "filename", None):
            problem = "is not in the cache, and the hub cannot be reached; connect, or give a folder as hf:FOLDER"
        else:
            raise
        raise UserError(f"{PREFIX}{name} {problem}") from error
    finally:
        hub_logging.set_verbosity(verbosity)


def _matching(folder: Path, patterns: list[str]) -> list[Path]:
    files = {file for pattern in patterns for file in folder.glob(pattern) if file.is_file()}
    return sorted(file for file in files if not any(fnmatch(file.name, ignored) for ignored in _IGNORED_FILES))


def _read_config(name: str, folder: Path) -> dict[str, Any]:
    if (folder / "adapter_config.json").exists():
        raise UserError(f"{PREFIX}{name} is an adapter; merge it into its base model with peft's merge_and_unload")
    try:
        config = dict(json.loads((folder / CONFIG).read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"{PREFIX}{name} has no readable {CONFIG}; give a folder that save_pretrained wrote") from error
    if "quantization_config" in config:
        raise UserError(f"{PREFIX}{name} is quantised, which is not supported; choose the original model")
    return config


@contextmanager
def quietly() -> Iterator[Any]:
    """Yield `transformers`, which inside the block shows neither progress bars nor advice meant for programmers."""
    transformers = import_library()
    logging = transformers.logging
    verbosity = logging.get_verbosity()
    had_progress_bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield transformers
    finally:
        logging.set_verbosity(verbosity)
        if had_progress_bars:
            logging.enable_progress_bar()


def open_part(class_name: str, folder: Path | None, name: str, **options: Any) -> Any:
    """Return the result of a class's `from_pretrained`, such as AutoTokenizer's. Errors call the model `name`."""
    with quietly() as transformers:
        try:
            return getattr(transformers, class_name).from_pretrained(
                folder, local_files_only=True, trust_remote_code=False, **options
            )
        except Exception as error:
            if type(error).__name__ == "UnpicklingError":
                problem = "has weights that are damaged or hold code, which is never run; choose one with safetensors"
            else:
                reason = describe_error(error).partition(". ")[0][:200]
                problem = f"cannot be opened ({reason}); check that its files are complete"
            raise UserError(f"{name} {problem}") from error


def open_network(class_name: str, folder: Path | None, name: str, **options: Any) -> Any:
    """Return a network in fp32. The library would fill missing weights with random numbers, so those are refused."""
    import torch

    # The library would fetch kernels, which are code, from the hub: on a GPU by default, or if a configuration asks.
    options |= {"use_kernels": False, "attn_implementation": "eager", "dtype": torch.float32, "weights_only": True}
    with torch.random.fork_rng(devices=[]):
        network, report = open_part(class_name, folder, name, output_loading_info=True, **options)
    if missing := sorted(key for key in report["missing_keys"] if not key.startswith("pooler.")):
        raise UserError(f"{name} lacks {len(missing)} of its weights, such as {missing[0]}; choose a complete model")
    return network
