"""A phrase-based model folder: a manifest with the weights, JSON vocabularies and memory-mapped arrays. No pickle."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nmt.base.arrays import save_array
from nmt.base.atomic import write_json
from nmt.base.errors import damaged
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build
from nmt.base.stages import fingerprint
from nmt.base.translator import ModelInfo
from nmt.smt.decoder.decoder import Decoder
from nmt.smt.decoder.features import Feature
from nmt.smt.lm.automaton import Automaton
from nmt.smt.phrases.table import open_table
from nmt.smt.sentences import RESERVED, Vocabulary
from nmt.smt.sequence_models import Readings
from nmt.smt.translator import Language, PhraseTranslator, all_features
from nmt.smt.words import Words

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

WORDS, PHRASES, NGRAMS = "words", "phrases", "ngrams"
SIDES = ("source", "target")


def save_arrays(folder: Path, name: str, arrays: Any) -> None:
    """Stores a NamedTuple of arrays."""
    for field, array in arrays._asdict().items():
        save_array(folder / f"{name}.{field}.npy", array)


def open_arrays(folder: Path, name: str, kind: Callable[..., Arrays]) -> Arrays:
    # Copy-on-write, because to Numba a read-only array is another type, to be compiled anew.
    return kind(*(np.asarray(np.load(folder / f"{name}.{field}.npy", "c")) for field in kind._fields))  # type: ignore[attr-defined]


def save_language(folder: Path, side: str, language: Language) -> None:
    write_json(
        folder / f"{side}.json", asdict(language.words) | {"vocabulary": language.vocabulary.words()[len(RESERVED) :]}
    )


def open_language(folder: Path, side: str) -> Language:
    stored = json.loads((folder / f"{side}.json").read_bytes())
    return Language(vocabulary=Vocabulary(stored.pop("vocabulary")), words=Words(**stored))


def open_languages(model: Path) -> tuple[Language, Language]:
    source, target = (open_language(model / WORDS, side) for side in SIDES)
    return source, target


def assemble(model: Path, info: ModelInfo, weight: Callable[[Feature], float], threads: int | None) -> PhraseTranslator:
    """The system whose parts are in `model`."""
    groups = json.loads((model / NGRAMS / "models.json").read_bytes())
    vector = np.array([weight(feature) for feature in all_features(groups)], float)
    ngrams = open_arrays(model / NGRAMS, "automaton", Automaton), open_arrays(model / NGRAMS, "readings", Readings)
    return PhraseTranslator(
        info, open_languages(model), Decoder(open_table(model / PHRASES), *ngrams), groups, vector, threads
    )


def save_manifest(model: Path, translator: PhraseTranslator, settings: Mapping[str, Any]) -> None:
    """Written last: it is what makes the folder a model."""
    files = sorted(file for part in (WORDS, PHRASES, NGRAMS) for file in (model / part).iterdir())
    manifest = {
        "kind": "phrase",
        "info": asdict(translator.info),
        "model": settings,
        "weights": translator.by_name(translator.weights),
        "files": {file.relative_to(model).as_posix(): fingerprint(file) for file in files},
    }
    write_manifest(model / MODEL_MANIFEST, manifest)


def load_model(model: Path, threads: int | None) -> PhraseTranslator:
    manifest = read_manifest(model / MODEL_MANIFEST)
    try:
        # Compiled code trusts its arrays, so they are checked first.
        for name, stored in manifest["files"].items():
            if fingerprint(model / name) != stored:
                raise damaged(model / name)
        return assemble(
            model, build(ModelInfo, manifest["info"]), lambda feature: manifest["weights"][feature.name], threads
        )
    except (KeyError, TypeError) as error:
        raise damaged(model / MODEL_MANIFEST) from error
