"""The model folders of this family, as far as they can be read without torch.

`hf:NAME` stands for a reference: a folder in the user's cache with nothing but a manifest, which names the model and
lists its languages. So every command can treat it as it treats any model folder. A fine-tuned model has all its files.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from nmt.base.cache import short_hash
from nmt.base.errors import UserError
from nmt.base.huggingface import PREFIX, ModelFiles, fetch_model
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.version import VERSION
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.neural.folder_layout import WEIGHTS
from nmt.pretrained.prompts import MODEL_TYPES, open_prompts
from nmt.pretrained.settings import PRETRAINED_KIND
from nmt.translation.model_info import NO_LANGUAGE, ModelInfo, Origin

FORMAT_VERSION = 2
DESCRIPTION = "huggingface"  # This subfolder has the configuration and the tokeniser, as they were published.
FROZEN_WEIGHTS = "frozen.safetensors"  # Fine-tuning leaves these alone, so the models of a run share the file.
_LONGEST_SOURCE = 1000


def reference_folder(name: str) -> Path:
    """Return the folder that stands for `hf:NAME`. The weights are downloaded only if the model can translate."""
    from platformdirs import user_cache_path

    files = fetch_model(name, _check_config, with_weights=False)
    key = short_hash(VERSION, files.name, files.revision)
    folder = user_cache_path("nmt") / PRETRAINED_KIND / key / Path(files.name).name
    if not (folder / MODEL_MANIFEST).is_file():
        prompts = open_prompts(files.folder, PREFIX + name)
        if prompts.targets != [NO_LANGUAGE]:
            files = fetch_model(name, _check_config)
        origin = Origin(files.name, files.revision, sum(file.stat().st_size for file in files.weight_files()))
        info = ModelInfo(
            *UNNAMED_LANGUAGES,
            bleu_tokenize="",
            longest_source=_LONGEST_SOURCE,
            source_choices=prompts.sources,
            target_choices=prompts.targets,
            origin=origin,
        )
        write_manifest(folder / MODEL_MANIFEST, {"kind": PRETRAINED_KIND, "info": asdict(info)}, FORMAT_VERSION)
    return folder


def folder_of_init(init: str | None) -> Path:
    """Return the model folder for `init=`, which the workflow has made either a folder or `hf:NAME`."""
    assert init is not None
    return reference_folder(init.removeprefix(PREFIX)) if init.startswith(PREFIX) else Path(init)


def referred_files(folder: Path) -> ModelFiles | None:
    """Return the model that a reference stands for, or None if the folder has its own files."""
    manifest = read_manifest(folder / MODEL_MANIFEST)
    if "files" in manifest:
        return None
    return fetch_model(Origin(**manifest["info"]["origin"]).pinned_name, _check_config)


def weight_files(folder: Path) -> list[Path]:
    files = referred_files(folder)
    return files.weight_files() if files else [folder / WEIGHTS]


def _check_config(name: str, config: dict[str, Any]) -> None:
    if config.get("model_type") not in MODEL_TYPES:
        raise UserError(
            f"{PREFIX}{name} is of the type {config.get('model_type')}, which is not supported; "
            "choose a Marian (OPUS-MT), NLLB, M2M-100, mBART-50 or T5 model"
        )
