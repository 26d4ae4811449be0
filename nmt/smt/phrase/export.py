"""Exports the tables of a phrase-based model in the text formats that other toolkits read."""

import gzip
from pathlib import Path
from typing import TextIO

from nmt.base.cache import check_files
from nmt.base.errors import UserError
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.smt.lm.arpa import arpa_lines
from nmt.smt.lm.automaton import ngram_model_of
from nmt.smt.phrase import store
from nmt.smt.phrase.moses import moses_lines
from nmt.smt.phrase.table import ListedTable


def open_compressed(path: Path) -> TextIO:
    """Open a gzip file to write lines to."""
    return gzip.open(path, "wt", compresslevel=3, encoding="utf-8", newline="\n")


def export_moses(model: Path, out: Path) -> None:
    """Write the phrase table and the reordering table of the model folder `model` into the folder `out`."""
    translator = store.load_model(model, None)
    if not isinstance(translator.table, ListedTable):
        raise UserError(f"{model} finds its phrases only as it translates; train one with model.table=extracted")
    source, target = translator.languages
    source_words = store.open_sentences(model)[0].words
    lines = moses_lines(translator.table, source_words, source.vocabulary.words(), target.vocabulary.words())
    with (
        open_compressed(out / "phrase-table.gz") as phrase_file,
        open_compressed(out / "reordering-table.gz") as reordering_file,
    ):
        for phrase_line, reordering_line in lines:
            phrase_file.write(f"{phrase_line}\n")
            reordering_file.write(f"{reordering_line}\n")


def export_arpa(model: Path, out: Path) -> None:
    """Write the language model of a phrase-based or hierarchical model to lm.arpa in the folder `out`."""
    check_files(model, read_manifest(model / MODEL_MANIFEST)["files"])
    automaton, _, groups = store.open_sequence_models(model)
    if "lm" not in groups:
        raise UserError(f"{model} was trained without a language model; add lm to model.features")
    _, target = store.open_languages(model)
    lines = arpa_lines(ngram_model_of(automaton, list(groups).index("lm")), target.vocabulary)
    with (out / "lm.arpa").open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
