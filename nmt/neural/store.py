"""Saves and loads a neural model's folder: a manifest, SentencePiece models and safetensors weights, and no pickle."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from nmt.base.atomic import write_bytes
from nmt.base.errors import UserError, damaged_file_error
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build_settings
from nmt.neural.architectures import build_model_settings, package_of, plugin_names
from nmt.neural.device import Compute
from nmt.neural.folder_layout import JOINT_VOCABULARY, NEURAL_KIND, WEIGHTS, WORD_LIST
from nmt.neural.model_spec import ModelSpec
from nmt.neural.tensor_files import load_tensors, save_tensors
from nmt.neural.tokenizers.subwords import Subwords, Vocabularies
from nmt.neural.translator import NeuralTranslator
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings


def save_model(folder: Path, spec: ModelSpec, weights: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
    """Write a model folder. Between the saves of one run only the weights differ, so the folder is always whole."""
    manifest = save_spec(folder, spec)
    save_tensors(folder / WEIGHTS, weights, notes)
    write_manifest(folder / MODEL_MANIFEST, manifest)


def save_spec(folder: Path, spec: ModelSpec) -> dict[str, Any]:
    """Write the vocabularies, and return the content of the manifest."""
    manifest = {
        "kind": NEURAL_KIND,
        "info": asdict(spec.info),
        "model": asdict(spec.settings),
        "length_ratio": spec.length_ratio,
        "vocabularies": save_vocabularies(folder, spec.vocabularies),
    }
    if spec.word_list is not None:
        manifest["word_list"] = _save_checked(folder / WORD_LIST, spec.word_list)
    if package := package_of(spec.settings.architecture):
        # This is only ever shown, in the message about a missing plug-in.
        manifest["plugin_package"] = package
    return manifest


def load_spec(folder: Path) -> ModelSpec:
    """Read everything about the model in `folder` except its weights."""
    try:
        manifest = read_manifest(folder / MODEL_MANIFEST)
        architecture = manifest["model"]["architecture"]
        if "plugin_package" in manifest and architecture not in plugin_names():
            raise UserError(
                f"{folder} needs the architecture {architecture}, a plug-in that is not installed; "
                f"install the package that it was trained with, {manifest['plugin_package']}"
            )
        return ModelSpec(
            build_settings(ModelInfo, manifest["info"]),
            build_model_settings(manifest["model"]),
            load_vocabularies(folder, manifest["vocabularies"]),
            manifest["length_ratio"],
            _read_checked(folder / WORD_LIST, manifest["word_list"]) if "word_list" in manifest else None,
        )
    except (KeyError, TypeError, FileNotFoundError) as error:
        raise damaged_file_error(folder / MODEL_MANIFEST) from error


def load_model(folder: Path, settings: DecodingSettings) -> NeuralTranslator:
    """Open the model in `folder` on the device that `settings` choose."""
    spec = load_spec(folder)
    compute = Compute.choose(settings.device, settings.precision, settings.threads)
    # A new model draws random weights, and loading must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        model = spec.build()
    weights, _ = load_tensors(folder / WEIGHTS)
    try:
        model.load_state_dict(weights)
    except RuntimeError as error:
        if package := package_of(spec.settings.architecture):
            raise UserError(
                f"the weights in {folder} do not fit the architecture {spec.settings.architecture} as it is now; "
                f"install the version of {package} that trained them"
            ) from error
        raise damaged_file_error(folder / MODEL_MANIFEST) from error
    return NeuralTranslator(spec, model.to(compute.device), compute)


def load_ensemble(folders: Sequence[Path], settings: DecodingSettings) -> NeuralTranslator:
    """Open several models as one, which translates with the mean of their probabilities."""
    ensemble = load_model(folders[0], settings)
    for folder in folders[1:]:
        member = load_model(folder, settings)
        if _languages_and_pieces(member.spec) != _languages_and_pieces(ensemble.spec):
            raise UserError(
                f"{folders[0]} and {folder} differ in their vocabularies or languages; "
                "train an ensemble's models on the same data with the same subwords settings"
            )
        ensemble.members.append(member.model)
    return ensemble


def _languages_and_pieces(spec: ModelSpec) -> tuple[object, ...]:
    return spec.info.src_lang, spec.info.tgt_lang, spec.vocabularies.source.pieces, spec.vocabularies.target.pieces


def save_vocabularies(folder: Path, vocabularies: Vocabularies) -> dict[str, str]:
    """Write the SentencePiece models, and return the checksum of each file by its name."""
    source, target = vocabularies
    files = {JOINT_VOCABULARY: source} if source is target else {"source.spm": source, "target.spm": target}
    return {name: _save_checked(folder / name, subwords.model) for name, subwords in files.items()}


def load_vocabularies(folder: Path, checksums: Mapping[str, str]) -> Vocabularies:
    """Read the SentencePiece models that `save_vocabularies` wrote, and check them."""

    def load(name: str) -> Subwords:
        return Subwords(_read_checked(folder / name, checksums[name]))

    if JOINT_VOCABULARY in checksums:
        joint = load(JOINT_VOCABULARY)
        return Vocabularies(joint, joint)
    return Vocabularies(load("source.spm"), load("target.spm"))


def _save_checked(path: Path, content: bytes) -> str:
    """Write a file, and return the checksum that `_read_checked` needs."""
    write_bytes(path, content)
    return hashlib.sha256(content).hexdigest()


def _read_checked(path: Path, checksum: str) -> bytes:
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != checksum:
        raise damaged_file_error(path)
    return content
