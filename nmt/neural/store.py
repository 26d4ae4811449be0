"""Saves and loads a neural model's folder: a manifest, vocabularies and safetensors weights, and no pickle."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from nmt.base.atomic import atomic_write
from nmt.base.errors import UserError, damaged_file_error
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build_settings
from nmt.neural import migrate
from nmt.neural.architectures import build_model_settings, package_of, plugin_names
from nmt.neural.checked_files import read_checked, save_checked
from nmt.neural.device import Compute
from nmt.neural.folder_layout import (
    MASK_PREDICT_KIND,
    NEURAL_KIND,
    SHORTLIST,
    WEIGHTS,
    WORD_LIST,
)
from nmt.neural.mask_predict_translator import MaskPredictTranslator
from nmt.neural.model_spec import ModelSpec
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.shortlist import Shortlist
from nmt.neural.tensor_files import load_tensors, save_tensors
from nmt.neural.tokenizers.files import load_vocabularies, save_vocabularies
from nmt.neural.tokenizers.sentence_pieces import SentencePieces
from nmt.neural.translator import NeuralTranslator
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings


def save_model(folder: Path, spec: ModelSpec, weights: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
    """Write a model folder. Between the saves of one run only the weights differ, so the folder is always whole."""
    manifest = save_spec(folder, spec)
    save_tensors(folder / WEIGHTS, weights, notes)
    write_manifest(folder / MODEL_MANIFEST, manifest, format_version(spec))


@dataclass(frozen=True)
class NeuralStore:
    """Saves the models of one run."""

    spec: ModelSpec

    def save(self, folder: Path, weights: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
        save_model(folder, self.spec, weights, notes)

    def load_weights(self, folder: Path) -> dict[str, Tensor]:
        # Loading the whole model checks all of its files.
        return load_model(folder, DecodingSettings("cpu")).model.state_dict()


def format_version(spec: ModelSpec) -> int:
    """Return the oldest version that can hold the model. Version 2 has directions and WordPiece, and 3 has matches."""
    if spec.reads_matches:
        return 3
    return 2 if spec.info.directions or spec.vocabularies.source.suffix != SentencePieces.suffix else 1


def save_spec(folder: Path, spec: ModelSpec) -> dict[str, Any]:
    """Write the vocabularies, and return the content of the manifest."""
    manifest = {
        "kind": MASK_PREDICT_KIND if spec.settings.architecture == MASK_PREDICT_KIND else NEURAL_KIND,
        "info": asdict(spec.info),
        "model": asdict(spec.settings),
        "length_ratio": spec.length_ratio,
        "spelling": spec.spelling,
        "repetition": spec.repetition,
        "reads_matches": spec.reads_matches,
        "vocabularies": save_vocabularies(folder, spec.vocabularies),
    }
    if spec.word_list is not None:
        manifest["word_list"] = save_checked(folder / WORD_LIST, spec.word_list)
    if spec.shortlist is not None:
        manifest["shortlist"] = save_checked(folder / SHORTLIST, spec.shortlist)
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
        spec = ModelSpec(
            build_settings(ModelInfo, manifest["info"]),
            build_model_settings(manifest["model"]),
            load_vocabularies(folder, manifest["vocabularies"]),
            manifest["length_ratio"],
            read_checked(folder / WORD_LIST, manifest["word_list"]) if "word_list" in manifest else None,
            read_checked(folder / SHORTLIST, manifest["shortlist"]) if "shortlist" in manifest else None,
            manifest.get("spelling", 0.0),
            manifest.get("reads_matches", False),
            manifest.get("repetition", 0.0),
        )
    except (KeyError, TypeError, FileNotFoundError) as error:
        raise damaged_file_error(folder / MODEL_MANIFEST) from error
    return spec if spec.word_list else replace(spec, word_list=migrate.derive_word_list(folder, spec))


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
    translator = translator_of(spec, model.to(compute.device), compute)
    translator.find_shortlist = partial(find_shortlist, folder, spec)
    return translator


def translator_of(spec: ModelSpec, model: EncoderDecoder[Any], compute: Compute) -> NeuralTranslator:
    return (NeuralTranslator if model.is_autoregressive else MaskPredictTranslator)(spec, model, compute)


def find_shortlist(folder: Path, spec: ModelSpec) -> Shortlist | None:
    return Shortlist.from_bytes(spec.shortlist) if spec.shortlist else migrate.derive_shortlist(folder, spec)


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
        ensemble.matches_read = min(ensemble.matches_read, member.matches_read)
    return ensemble


def _languages_and_pieces(spec: ModelSpec) -> tuple[object, ...]:
    return (
        spec.info.src_lang,
        spec.info.target_languages,
        spec.vocabularies.source.pieces,
        spec.vocabularies.target.pieces,
    )


def save_average(checkpoints: Sequence[Path], folder: Path) -> None:
    """Store the mean of checkpoints of one run as a model in `folder`."""
    notes = {"average_of": [checkpoint.name for checkpoint in checkpoints]}
    with atomic_write(folder) as temporary:
        save_model(temporary, load_spec(checkpoints[0]), mean_weights(checkpoints), notes)


def mean_weights(checkpoints: Sequence[Path]) -> dict[str, Tensor]:
    mean, _ = load_tensors(checkpoints[0] / WEIGHTS)
    for count, checkpoint in enumerate(checkpoints[1:], 2):
        weights, _ = load_tensors(checkpoint / WEIGHTS)
        for name, tensor in weights.items():
            if tensor.is_floating_point():
                mean[name].lerp_(tensor, 1 / count)
    return mean
