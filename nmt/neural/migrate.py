"""Derives what the neural models and runs of earlier releases lack. No other module of this family knows of them.

The oldest models have no list of words and no shortlist. Both can be made from the run that holds such a model.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nmt.base.atomic import write_bytes, write_json
from nmt.base.cache import is_intact
from nmt.base.errors import UserError
from nmt.base.manifest import RUN_MANIFEST, read_manifest
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.encoded_text import open_pairs
from nmt.neural.folder_layout import ENCODED, ENCODED_SIZES, ENCODED_VOCABULARIES, TRAINING_STATE, WORD_LIST
from nmt.neural.model_spec import ModelSpec
from nmt.neural.shortlist import Shortlist, build_shortlist
from nmt.neural.tensor_files import load_tensors
from nmt.neural.tokenizers.files import load_vocabularies
from nmt.neural.tokenizers.known_words import list_words

_SAMPLE_CHARACTERS = 50_000_000


def derive_shortlist(model: Path, spec: ModelSpec) -> Shortlist | None:
    if not (run := _run_around(model, spec)):
        return None
    pairs = open_pairs(run / ENCODED, "train")
    return build_shortlist(pairs, spec.vocabularies, [np.arange(len(pairs.source.lengths))])


def derive_word_list(model: Path, spec: ModelSpec) -> bytes | None:
    run = _run_around(model, spec)
    return _words_of(run) if run else None


def complete_encoded(folder: Path) -> None:
    """Give a run's encoded corpus the files that it lacks, before the run resumes."""
    if not (folder / ENCODED_SIZES).exists():
        sizes = {split: [len(open_pairs(folder, split).source.lengths)] for split in ("train", "valid")}
        write_json(folder / ENCODED_SIZES, sizes)
    if not (folder / WORD_LIST).exists() and (word_list := _words_of(folder.parent)):
        write_bytes(folder / WORD_LIST, word_list)


def batch_of_checkpoints(run: Path) -> int | None:
    """Return the batch over all processes of a run that has kept it in its checkpoints, and not in its plan."""
    for file in sorted(run.glob(f"checkpoints/step-*/{TRAINING_STATE}")):
        with suppress(UserError):
            return load_tensors(file)[1]["position"].get("batch_tokens")
    return None


def current_fields(stored: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return the state in a checkpoint without the values that are no longer kept."""
    return {name: value for name, value in stored.items() if name in names}


def _words_of(run: Path) -> bytes | None:
    """A fine-tuned model has also seen other words, so a list of those in its own run would mislead."""
    data = run / "data"
    if not (run / RUN_MANIFEST).is_file() or "init" in read_manifest(run / RUN_MANIFEST)["data_sha256"]:
        return None
    return list_words(PreparedCorpus(data).sample(_SAMPLE_CHARACTERS)) if data.is_dir() and is_intact(data) else None


def _run_around(model: Path, spec: ModelSpec) -> Path | None:
    """Return the run that holds the model, if its corpus is encoded with the model's vocabularies."""
    for run in model.resolve().parents[:2]:
        encoded = run / ENCODED
        if encoded.is_dir() and is_intact(encoded) and not spec.info.directions:
            vocabularies = load_vocabularies(encoded, json.loads((encoded / ENCODED_VOCABULARIES).read_bytes()))
            if [subwords.pieces for subwords in vocabularies] == [subwords.pieces for subwords in spec.vocabularies]:
                return run
    return None
