"""Saves and loads the folder of a phrase-based model.

The folder holds a manifest with the weights, vocabularies in JSON, and arrays that are mapped into memory.
Nothing is pickled.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.atomic import write_json
from nmt.base.cache import file_checksum
from nmt.base.errors import damaged_file_error
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build_settings
from nmt.smt.language import Language, open_language
from nmt.smt.lm.automaton import Automaton
from nmt.smt.lm.sequence_models import SequenceModel, TokenMaps, combine_models
from nmt.smt.phrase.decoder.decoder import Decoder
from nmt.smt.phrase.decoder.features import Feature, all_features
from nmt.smt.phrase.table import open_table
from nmt.smt.phrase.translator import PhraseTranslator
from nmt.translation.model_info import ModelInfo

# These are the subfolders of a model.
WORDS = "words"
PHRASES = "phrases"
NGRAMS = "ngrams"
SIDES = ("source", "target")

# These name the files in the NGRAMS folder.
_AUTOMATON = "automaton"
_TOKEN_MAPS = "readings"
_SEQUENCE_GROUPS = "models.json"


def open_languages(model: Path) -> tuple[Language, Language]:
    """Return the source and the target language of a model folder."""
    source, target = (open_language(model / WORDS, side) for side in SIDES)
    return source, target


def save_sequence_models(folder: Path, models: list[SequenceModel], languages: tuple[Language, Language]) -> None:
    """Write the contents of a model's NGRAMS folder into `folder`."""
    source, target = languages
    automaton, token_maps = combine_models(models, len(source.vocabulary), len(target.vocabulary))
    save_arrays(folder, _AUTOMATON, automaton)
    save_arrays(folder, _TOKEN_MAPS, token_maps)
    write_json(folder / _SEQUENCE_GROUPS, {model.name: model.group for model in models})
    for model in models:
        # The main language model is also kept as n-grams, for the export to ARPA.
        if model.name == "lm":
            save_arrays(folder, "lm", model.ngrams)


def open_translator(
    model: Path, info: ModelInfo, weight_of: Callable[[Feature], float], threads: int | None
) -> PhraseTranslator:
    """Return a translator from the subfolders of `model`. The folder need not have a manifest yet."""
    sequence_groups = json.loads((model / NGRAMS / _SEQUENCE_GROUPS).read_bytes())
    weights = np.array([weight_of(feature) for feature in all_features(sequence_groups)], float)
    automaton = open_arrays(model / NGRAMS, _AUTOMATON, Automaton)
    token_maps = open_arrays(model / NGRAMS, _TOKEN_MAPS, TokenMaps)
    languages = open_languages(model)
    decoder = Decoder(open_table(model / PHRASES), automaton, token_maps)
    return PhraseTranslator(info, languages, decoder, sequence_groups, weights, threads)


def save_manifest(model: Path, translator: PhraseTranslator, settings: Mapping[str, Any]) -> None:
    """Write the manifest. This must be the last step, because the manifest makes the folder a model."""
    files = sorted(file for subfolder in (WORDS, PHRASES, NGRAMS) for file in (model / subfolder).iterdir())
    manifest = {
        "kind": "phrase",
        "info": asdict(translator.info),
        "model": settings,
        "weights": translator.by_feature_name(translator.weights),
        "files": {file.relative_to(model).as_posix(): file_checksum(file) for file in files},
    }
    write_manifest(model / MODEL_MANIFEST, manifest)


def load_model(model: Path, threads: int | None) -> PhraseTranslator:
    """Check the files of a model folder, and return its translator."""
    manifest = read_manifest(model / MODEL_MANIFEST)
    try:
        # Compiled code does not check array bounds, so a damaged file must be found here.
        for name, checksum in manifest["files"].items():
            if file_checksum(model / name) != checksum:
                raise damaged_file_error(model / name)
        info = build_settings(ModelInfo, manifest["info"])
        return open_translator(model, info, lambda feature: manifest["weights"][feature.name], threads)
    except (KeyError, TypeError) as error:
        raise damaged_file_error(model / MODEL_MANIFEST) from error
