"""Computes lexical weights, which measure how well the words of a phrase pair translate each other.

The direct weight is the product, over the target words e, of the mean of w(e | f) over the source words f that e is
linked to. The inverse weight swaps the two sides, so in this module f is a word of whichever side is the condition.

Koehn, Och and Marcu (2003), "Statistical Phrase-Based Translation".
"""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, Records, binary_search, leaf_kernel
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.phrase.table import LEXICAL_DIRECT, LEXICAL_INVERSE
from nmt.smt.sentences import RESERVED

_NULL = 0
_FIRST_WORD = len(RESERVED)


class LexicalTable(NamedTuple):
    """The word translation probabilities w(e | f) of one direction. The keys are f << 32 | e, and they are sorted.

    The field names are part of the names of stored files.
    """

    keys: Ints
    probs: Floats


class LexicalTables(NamedTuple):
    direct: LexicalTable
    inverse: LexicalTable


def estimate_lexical_tables(corpus: AlignedCorpus) -> LexicalTables:
    """Return the tables as relative frequencies of links. An unaligned word links to NULL."""
    source_indices, target_indices = corpus.linked_indices()
    direct = _estimate_table(corpus.source.words[source_indices], corpus.target.words, target_indices)
    inverse = _estimate_table(corpus.target.words[target_indices], corpus.source.words, source_indices)
    return LexicalTables(direct, inverse)


def _estimate_table(linked_f: Ints, e_corpus: Ints, linked_e_indices: Ints) -> LexicalTable:
    """Estimate w(e | f), where link k joins the word `linked_f[k]` to the word `e_corpus[linked_e_indices[k]]`."""
    link_keys = linked_f.astype(np.int64) << 32 | e_corpus[linked_e_indices]
    # The id of NULL is 0, so the key of an unaligned word is the word itself.
    null_keys = np.delete(e_corpus, linked_e_indices)
    keys, counts = np.unique(np.append(link_keys, null_keys), return_counts=True)
    f_words = keys >> 32
    return LexicalTable(keys, counts / np.bincount(f_words, counts)[f_words])


@leaf_kernel
def _log_lexical_weight(table: LexicalTable, f_words: Ints, e_words: Ints, links: Ints, is_direct: bool) -> float:
    log_weight = 0.0
    for e in range(len(e_words)):
        if e_words[e] < _FIRST_WORD:
            continue  # This is a gap of a rule.
        total = 0.0
        link_count = 0
        for f in range(len(f_words)):
            is_linked = links[e] >> f & 1 if is_direct else links[f] >> e & 1
            if is_linked:
                total += table.probs[binary_search(table.keys, f_words[f] << 32 | e_words[e])]
                link_count += 1
        if link_count > 0:
            log_weight += math.log(total / link_count)
        else:
            log_weight += math.log(table.probs[binary_search(table.keys, _NULL << 32 | e_words[e])])
    return log_weight


@leaf_kernel
def score_lexically(tables: LexicalTables, source: Ints, target: Ints, links: Ints, scores: Floats) -> None:
    """Write both lexical weights of one pair to its `scores`. `links` is its row of `PhrasePairs.links`."""
    scores[LEXICAL_DIRECT] = _log_lexical_weight(tables.direct, source, target, links, True)
    scores[LEXICAL_INVERSE] = _log_lexical_weight(tables.inverse, target, source, links, False)


@leaf_kernel
def set_lexical_weights(
    tables: LexicalTables, pairs: Records, source_words: Ints, target_words: Ints, links: Ints, scores: Floats
) -> None:
    """Call `score_lexically` for each row. `pairs` has the lengths of the two phrases."""
    for row, pair in enumerate(pairs):
        source = source_words[row, : pair.source_length]
        target = target_words[row, : pair.target_length]
        score_lexically(tables, source, target, links[row], scores[row])
