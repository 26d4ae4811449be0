"""Saves and loads the manifest of a hybrid. Its folder also holds the folders of its two models."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from nmt.base.errors import damaged_file_error
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build_settings
from nmt.combination.hybrid.translator import FEATURES, HybridTranslator
from nmt.neural.translator import NeuralTranslator
from nmt.smt.phrase.translator import PhraseTranslator
from nmt.translation.model_info import ModelInfo
from nmt.translation.translator import Translator


def save_hybrid(folder: Path, hybrid: HybridTranslator) -> None:
    """Write the manifest into a folder that already holds the two models."""
    manifest = {
        "kind": "hybrid",
        "info": asdict(hybrid.info),
        "strength": hybrid.strength,
        "weights": dict(zip(FEATURES, hybrid.weights.tolist(), strict=True)),
    }
    write_manifest(folder / MODEL_MANIFEST, manifest)


def load_hybrid(folder: Path, phrase: Translator, neural: Translator) -> HybridTranslator:
    """Open the hybrid in `folder`, whose two models have been loaded."""
    manifest = read_manifest(folder / MODEL_MANIFEST)
    if not isinstance(phrase, PhraseTranslator) or not isinstance(neural, NeuralTranslator):
        raise damaged_file_error(folder)
    try:
        weights = np.array([manifest["weights"][name] for name in FEATURES], float)
        info = build_settings(ModelInfo, manifest["info"])
        return HybridTranslator(info, phrase, neural, float(manifest["strength"]), weights)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged_file_error(folder / MODEL_MANIFEST) from error
