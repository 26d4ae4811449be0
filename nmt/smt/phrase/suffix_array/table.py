"""Stores the indexed corpus, and scores the translations that are sampled from it as a phrase table would."""

import json
from pathlib import Path

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.atomic import write_json
from nmt.base.jit import Floats, Ints, Records, int64, leaf_kernel
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.phrase import table
from nmt.smt.phrase.counting import (
    ORIENTATION_PRIOR,
    group_rows,
    normalize_orientations,
    one_hot_orientations,
    rank_in_group,
)
from nmt.smt.phrase.lexical import LexicalTable, LexicalTables, estimate_lexical_tables, score_lexically
from nmt.smt.phrase.suffix_array.index import IndexedText, index_corpus, narrow
from nmt.smt.phrase.suffix_array.sampling import find_matches, sample_translations
from nmt.smt.phrase.table import PhrasePairs, PhraseTable
from nmt.smt.settings import MAX_PHRASE

SUMMARY_FILE = "index.json"

# Stored weights are tuned to these constants.
SAMPLE_SIZE = 400
# This takes the place of the Kneser-Ney discount, which would need the counts of all pairs.
DISCOUNT = 0.85
# An occurrence in the translations that were added to a model counts as this many in its training corpus.
ADDED_WEIGHT = 5
_USUAL_ORIENTATIONS = np.array([0.6, 0.1, 0.3] * 2, np.float32)


def build_index(corpus: AlignedCorpus, trained_pairs: int, folder: Path) -> None:
    """Write the files of a `SuffixArrayTable`. The pairs after the first `trained_pairs` were added later."""
    for name, side in zip(("source", "target"), index_corpus(corpus), strict=True):
        save_arrays(folder, name, side)
    for name, lexical_table in estimate_lexical_tables(corpus)._asdict().items():
        save_arrays(folder, name, lexical_table)
    first_added = int(corpus.source.starts[trained_pairs]) + trained_pairs + 1
    write_json(folder / SUMMARY_FILE, {"trained_pairs": trained_pairs, "first_added": first_added})


class SuffixArrayTable(PhraseTable):
    def __init__(self, folder: Path) -> None:
        self.source = open_arrays(folder, "source", IndexedText)
        self.target = open_arrays(folder, "target", IndexedText)
        self._lexical = LexicalTables(*(open_arrays(folder, name, LexicalTable) for name in LexicalTables._fields))
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        self.trained_pairs: int = summary["trained_pairs"]
        self._first_added: int = summary["first_added"]

    def look_up(self, source: Ints, max_translations: int) -> PhrasePairs:
        matches = find_matches(self.source, source)
        samples = sample_translations(self.source, self.target, matches, SAMPLE_SIZE, self._first_added)
        # The latest occurrence of a pair comes first, and gives the pair its links.
        samples = samples.take(np.lexsort((-samples["source_start"], samples["target_hash"], samples["match"])))
        firsts, _ = group_rows(samples["match"], samples["target_hash"])
        sample_counts = np.where(samples["source_start"] >= self._first_added, ADDED_WEIGHT, 1)
        counts = np.add.reduceat(sample_counts, firsts)
        weights = np.add.reduceat(sample_counts * samples["stride"], firsts)
        orientation_counts = np.add.reduceat(one_hot_orientations(samples), firsts)
        pairs = samples.take(firsts)

        match_firsts, match_sizes = group_rows(pairs["match"])
        source_weights = np.add.reduceat(weights, match_firsts).repeat(match_sizes)
        source_orientations = _smooth(np.add.reduceat(orientation_counts, match_firsts), _USUAL_ORIENTATIONS)
        orientations = _smooth(orientation_counts, source_orientations.repeat(match_sizes, axis=0))

        order = np.lexsort((pairs["target_length"], -weights, pairs["match"]))
        kept = order[rank_in_group(pairs["match"]) < max_translations]
        found, target_counts = self._describe(pairs.take(kept), matches, counts[kept])
        kept_share = 1 - DISCOUNT / counts[kept]
        found.scores[:, table.DIRECT] = np.log(kept_share * weights[kept] / source_weights[kept])
        found.scores[:, table.INVERSE] = np.log(kept_share * np.minimum(weights[kept] / target_counts, 1))
        found.scores[:, table.FIRST_ORIENTATION :] = np.log(orientations[kept])
        return found

    def _describe(self, samples: Records, matches: Records, counts: Ints) -> tuple[PhrasePairs, Ints]:
        """Return the pairs of samples, with only their lexical weights as scores, and how often each target occurs."""
        width = int(samples["target_length"].max(initial=MAX_PHRASE))
        pairs = PhrasePairs(
            spans=np.column_stack([matches["start"], matches["end"]])[samples["match"]],
            lengths=samples["target_length"].copy(),
            words=self.target.text.take(samples["target_start"][:, None] + np.arange(width), mode="clip"),
            links=np.zeros((len(samples), width), np.int64),
            counts=counts,
            scores=np.zeros((len(samples), table.SCORE_COUNT), np.float32),
        )
        target_counts = np.empty(len(samples), np.int64)
        _read_pairs(self.source, self.target, self._lexical, samples, pairs, target_counts)
        return pairs, target_counts


def _smooth(orientation_counts: Floats, prior: Floats) -> Floats:
    return normalize_orientations(orientation_counts + ORIENTATION_PRIOR * prior)


@leaf_kernel
def _read_pairs(
    source: IndexedText,
    target: IndexedText,
    lexical: LexicalTables,
    samples: Records,
    pairs: PhrasePairs,
    target_counts: Ints,
) -> None:
    """Write the links and the lexical weights of each pair, and count its target phrase."""
    for row, sample in enumerate(samples):
        low = int64(0)
        high = len(target.suffixes)
        for j in range(sample.target_length):
            position = sample.target_start + j
            low, high = narrow(target, low, high, j, int64(target.text[position]))
            for k in range(target.link_starts[position], target.link_starts[position + 1]):
                pairs.links[row, j] |= 1 << (target.linked[k] - sample.source_start)
        target_counts[row] = high - low

        source_end = sample.source_start + pairs.spans[row, 1] - pairs.spans[row, 0]
        source_words = source.text[sample.source_start : source_end]
        target_words = pairs.words[row, : sample.target_length]
        score_lexically(lexical, source_words, target_words, pairs.links[row], pairs.scores[row])
