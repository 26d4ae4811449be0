"""Exports the tables of a phrase-based model in the text formats that other toolkits read."""

import gzip
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from nmt.base.cache import check_files
from nmt.base.errors import UserError
from nmt.base.jit import Ints
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.smt.lm.arpa import arpa_lines
from nmt.smt.lm.automaton import ngram_model_of
from nmt.smt.phrase import store
from nmt.smt.phrase.table import FIRST_ORIENTATION, ListedTable

# Moses takes these characters for markup. An & is escaped only where it could be mistaken for one of the escapes.
_MARKUP = re.compile(r"[|\[\]]|&(?=#(?:124|91|93|38);)")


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


def moses_lines(
    table: ListedTable, source_words: Ints, source_vocabulary: Sequence[str], target_vocabulary: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """Yield, for each pair, its line of the phrase table and its line of the reordering table.

    `source_words` is the source side of the training corpus. Each vocabulary lists the words in the order of their ids.
    """
    source_vocabulary = escape_words(source_vocabulary)
    target_vocabulary = escape_words(target_vocabulary)
    for pairs in table.all_pairs():
        all_probs = np.exp(pairs.scores.astype(float)).tolist()
        for pair, ((start, end), probs) in enumerate(zip(pairs.spans.tolist(), all_probs, strict=True)):
            source = " ".join(source_vocabulary[word] for word in source_words[start:end].tolist())
            target = " ".join(target_vocabulary[word] for word in pairs.target(pair))
            alignment = format_links(pairs.pair_links(pair))
            yield (
                f"{source} ||| {target} ||| {_format_probs(probs[:FIRST_ORIENTATION])} ||| {alignment}",
                f"{source} ||| {target} ||| {_format_probs(probs[FIRST_ORIENTATION:])}",
            )


def escape_words(words: Iterable[str]) -> list[str]:
    return [_MARKUP.sub(lambda match: f"&#{ord(match[0])};", word) for word in words]


def format_links(links: Iterable[tuple[int, int]]) -> str:
    return " ".join(f"{i}-{j}" for i, j in links)


def _format_probs(probs: Sequence[float]) -> str:
    return " ".join(f"{prob:.6g}" for prob in probs)
