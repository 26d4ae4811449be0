"""Saves and opens what the folders of phrase-based and hierarchical models have in common.

A folder holds a manifest with the weights, vocabularies in JSON, and arrays that are mapped into memory.
Nothing is pickled.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.atomic import write_json
from nmt.base.cache import check_files, file_checksum
from nmt.base.errors import damaged_file_error
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build_settings
from nmt.smt.language import Language, open_language, save_language
from nmt.smt.lm.automaton import Automaton
from nmt.smt.lm.sequence_models import SequenceModel, TokenMaps, combine_models
from nmt.smt.phrase import migrate
from nmt.smt.phrase.decoder.decoder import Decoder
from nmt.smt.phrase.extracted_table import ExtractedTable
from nmt.smt.phrase.log_linear import LogLinearTranslator
from nmt.smt.phrase.suffix_array.table import SUMMARY_FILE, SuffixArrayTable
from nmt.smt.phrase.table import PhraseTable
from nmt.smt.phrase.translator import PhraseTranslator
from nmt.smt.sentences import Sentences
from nmt.translation.memory.entries import Memory
from nmt.translation.model_info import ModelInfo

Translator = TypeVar("Translator", bound=LogLinearTranslator)
# It opens the subfolders of a model, which need not have a manifest yet. The translator has no weights.
Opener = Callable[[Path, ModelInfo, int | None], Translator]

FORMAT_VERSION = 2

# These are the subfolders of a model.
WORDS = "words"
PHRASES = "phrases"
NGRAMS = "ngrams"
SIDES = ("source", "target")

# These name the files in the NGRAMS folder.
TOKEN_MAPS = "readings"
_AUTOMATON = "trie"
_SEQUENCE_GROUPS = "models.json"
# This file in the WORDS folder maps the sources of added translations to their targets.
MEMORY_FILE = "memory.json"


class SequenceModels(NamedTuple):
    """The n-gram models of a system."""

    automaton: Automaton
    token_maps: TokenMaps
    groups: dict[str, str]  # This maps the name of each model to its feature group.


def save_side(folder: Path, side: str, language: Language, sentences: Sentences) -> None:
    """Write one language and its side of the training corpus into a model's WORDS folder."""
    save_language(folder, side, language)
    save_arrays(folder, side, sentences)


def open_languages(model: Path) -> tuple[Language, Language]:
    """Return the source and the target language of a model folder."""
    source, target = (open_language(model / WORDS, side) for side in SIDES)
    return source, target


def open_sentences(model: Path) -> tuple[Sentences, Sentences]:
    """Return the two sides of the corpus of a model folder."""
    source, target = (open_arrays(model / WORDS, side, Sentences) for side in SIDES)
    return source, target


def open_memory(model: Path) -> dict[str, str]:
    """Return the translations that were added to a model, by their sources."""
    file = model / WORDS / MEMORY_FILE
    return json.loads(file.read_bytes()) if file.exists() else {}


def save_sequence_models(folder: Path, models: list[SequenceModel], languages: tuple[Language, Language]) -> None:
    """Write the contents of a model's NGRAMS folder into `folder`."""
    source, target = languages
    automaton, token_maps = combine_models(models, len(source.vocabulary), len(target.vocabulary))
    save_arrays(folder, _AUTOMATON, automaton)
    save_arrays(folder, TOKEN_MAPS, token_maps)
    write_json(folder / _SEQUENCE_GROUPS, {model.name: model.group for model in models})


def open_sequence_models(model: Path) -> SequenceModels:
    folder = model / NGRAMS
    automaton = migrate.find_automaton(folder) or open_arrays(folder, _AUTOMATON, Automaton)
    groups = json.loads((folder / _SEQUENCE_GROUPS).read_bytes())
    return SequenceModels(automaton, open_arrays(folder, TOKEN_MAPS, TokenMaps), groups)


def open_table(model: Path) -> PhraseTable:
    folder = model / PHRASES
    if (folder / SUMMARY_FILE).exists():
        return SuffixArrayTable(folder)
    source, target = open_sentences(model)
    older_table = migrate.find_table(folder, target.words)
    return ExtractedTable(folder, source.words, target.words) if older_table is None else older_table


def open_translator(model: Path, info: ModelInfo, threads: int | None) -> PhraseTranslator:
    """The `Opener` of phrase-based models."""
    automaton, token_maps, groups = open_sequence_models(model)
    decoder = Decoder(open_table(model), automaton, token_maps)
    translator = PhraseTranslator(info, open_languages(model), decoder, groups, threads)
    translator.memory = Memory(open_memory(model))
    return translator


def save_manifest(model: Path, translator: LogLinearTranslator, settings: Mapping[str, Any]) -> None:
    """Write the manifest. This must be the last step, because the manifest makes the folder a model."""
    files = sorted(file for file in model.glob("*/*") if not file.parent.name.startswith("."))
    manifest = {
        "kind": settings["architecture"],
        "info": asdict(translator.info),
        "model": settings,
        "weights": translator.by_feature_name(translator.weights),
        "files": {file.relative_to(model).as_posix(): file_checksum(file) for file in files},
    }
    write_manifest(model / MODEL_MANIFEST, manifest, FORMAT_VERSION)


def load_with(opener: Opener[Translator], model: Path, threads: int | None) -> Translator:
    """Check the files of a model folder, and return its translator."""
    manifest = read_manifest(model / MODEL_MANIFEST)
    try:
        # Compiled code does not check array bounds, so a damaged file must be found here.
        check_files(model, manifest["files"])
        translator = opener(model, build_settings(ModelInfo, manifest["info"]), threads)
        translator.weights = np.array([manifest["weights"][feature.name] for feature in translator.features], float)
    except (KeyError, TypeError) as error:
        raise damaged_file_error(model / MODEL_MANIFEST) from error
    return translator


def load_model(model: Path, threads: int | None) -> PhraseTranslator:
    """Return the translator of a phrase-based model's folder."""
    return load_with(open_translator, model, threads)
