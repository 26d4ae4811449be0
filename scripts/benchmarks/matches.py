"""Scores the run checkpoint=RUN by how near each sentence's best match is, with its memory and without."""

from itertools import pairwise

import sacrebleu
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

import nmt
from benchmarks.context import Context
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder

_BOUNDS = (0, 0.5, 0.6, 0.75, 1, 1.01)


def run(context: Context) -> None:
    corpus = PreparedCorpus(RunFolder(context.checkpoint).data)
    sources, references = corpus.sides(context.settings.split)
    similarities, pasted = _best_matches(sources, *corpus.sides("train"))
    alone = nmt.load(context.checkpoint, memory=[])
    outputs = {
        "As it is loaded": nmt.evaluate(context.checkpoint, split=context.settings.split).translations,
        "Without a memory": alone.translate(sources),
        "The match, pasted": pasted,
    }
    print(f"  {'Best match':12}{'Lines':>7}", *(f"{name:>18}" for name in outputs))
    for low, high in [(0, _BOUNDS[-1]), *pairwise(_BOUNDS)]:
        if rows := [row for row, similarity in enumerate(similarities) if low <= similarity < high]:
            wanted = [[references[row] for row in rows]]
            scores = (
                sacrebleu.corpus_bleu([texts[row] for row in rows], wanted, tokenize=alone.info.bleu_tokenize)
                for texts in outputs.values()
            )
            band = f"{100 * low:.0f} to {100 * high - 1:.0f}%"
            print(f"  {band:12}{len(rows):7,}", *(f"{score.score:18.2f}" for score in scores))


def _best_matches(queries: list[str], sources: list[str], targets: list[str]) -> tuple[list[float], list[str]]:
    """Compare each query with every source, word by word as they are written. This does not use nmt's index."""
    words = [source.split() for source in sources]
    similarities, translations = [], []
    for query in queries:
        nearest = process.extractOne(query.split(), words, scorer=Levenshtein.normalized_similarity)
        assert nearest is not None
        _, similarity, row = nearest
        similarities.append(similarity)
        translations.append(targets[row])
    return similarities, translations
