"""Builds and stores the rules with gaps, and finds those that match a sentence.

The source sides form a trie. A node is known by the hash code of its symbols, so the trie is one sorted array.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmt.base.arrays import open_arrays, save_arrays
from nmt.base.jit import Ints, Records, binary_search, int64, kernel, mix_hash
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.hiero.extract import (
    FIRST_GAP,
    MAX_SOURCE_SYMBOLS,
    MAX_TARGET_SYMBOLS,
    SECOND_GAP,
    hash_symbols,
    rule_extractor,
)
from nmt.smt.phrase.counting import ScoredPairs, count_pairs, rank_in_group
from nmt.smt.phrase.extract import unpack_links
from nmt.smt.phrase.extracted_table import MAX_TRANSLATIONS
from nmt.smt.phrase.lexical import estimate_lexical_tables, set_lexical_weights
from nmt.smt.phrase.quantization import dequantize, quantize
from nmt.smt.phrase.table import FIRST_ORIENTATION, SCORE_COUNT, PhrasePairs
from nmt.smt.pruning import should_prune_singletons
from nmt.smt.sentences import RESERVED

# The field names of this record type are stored in a model's files.
RULE = np.dtype(
    [
        ("source", "<i4", MAX_SOURCE_SYMBOLS),
        ("target", "<i4", MAX_TARGET_SYMBOLS),
        ("source_length", "u1"),
        ("target_length", "u1"),
        ("count", "u1"),
        ("links", "u1", MAX_TARGET_SYMBOLS),
        ("scores", "u1", FIRST_ORIENTATION),
    ]
)
# A match is the span that a node's rules cover, and the spans of their gaps. A missing second gap is empty.
MATCH_COLUMNS = ("node", "start", "end", "first_start", "first_end", "second_start", "second_end")
_RULES_PER_CHUNK = 10_000


class Grammar(NamedTuple):
    """The rules with gaps. The field names are part of the names of stored files."""

    nodes: Ints  # These are the sorted hash codes of all the beginnings of source sides.
    # Node n has the rules from first_rules[n] up to first_rules[n + 1], with the most frequent one first.
    first_rules: Ints
    rules: Records


def build_grammar(corpus: AlignedCorpus, prune: float, folder: Path, threads: int | None) -> int:
    """Write the files that `open_grammar` reads into `folder`, and return the number of rules."""
    lexical_tables = estimate_lexical_tables(corpus)

    def compress(scored: ScoredPairs) -> tuple[Ints, Records]:
        pairs = scored.pairs
        is_kept = np.ones(len(pairs), bool)
        if prune:
            is_kept = rank_in_group(pairs["source_hash"]) < MAX_TRANSLATIONS
            _, seen_once, seen_twice, _ = scored.counts_of_counts.sum(0)
            if should_prune_singletons(seen_once, seen_twice, prune):
                is_kept &= (pairs["count"] > 1) | (_source_word_counts(pairs) == 1)
        pairs = pairs[is_kept]
        scores = scored.scores[is_kept]
        links = unpack_links(pairs["links"])
        set_lexical_weights(lexical_tables, pairs, pairs["source"].copy(), pairs["target"].copy(), links, scores)

        rules = np.zeros(len(pairs), RULE)
        for name in ("source", "target", "source_length", "target_length"):
            rules[name] = pairs[name]
        rules["count"] = pairs["count"].clip(max=255)
        rules["links"] = links
        rules["scores"] = quantize(scores[:, :FIRST_ORIENTATION])
        return pairs["source_hash"].copy(), rules

    no_rules = (np.zeros(0, np.int64), np.zeros(0, RULE))
    parts = [no_rules, *count_pairs(rule_extractor(corpus), compress, folder, threads)]
    keys, rules = map(np.concatenate, zip(*parts, strict=True))
    nodes = np.unique(_hash_beginnings(rules["source"].copy(), rules["source_length"].copy()))
    save_arrays(folder, "grammar", Grammar(nodes, np.append(keys.searchsorted(nodes), len(keys)), rules))
    return len(rules)


def _source_word_counts(pairs: Records) -> Ints:
    is_symbol = np.arange(MAX_SOURCE_SYMBOLS) < pairs["source_length"][:, None]
    counts: Ints = (is_symbol & (pairs["source"] >= len(RESERVED))).sum(1)
    return counts


@kernel
def _hash_beginnings(symbols: Ints, lengths: Ints) -> Ints:
    codes = np.empty(lengths.sum(), np.int64)
    count = 0
    for rule, length in enumerate(lengths):
        for end in range(1, length + 1):
            codes[count] = hash_symbols(symbols[rule, :end])
            count += 1
    return codes


def open_grammar(folder: Path) -> Grammar:
    return open_arrays(folder, "grammar", Grammar)


def as_pairs(rules: Records) -> PhrasePairs:
    """Return rules as phrase pairs whose words include gaps. Each span goes from 0 to the number of source symbols."""
    scores = np.zeros((len(rules), SCORE_COUNT), np.float32)
    scores[:, :FIRST_ORIENTATION] = dequantize(rules["scores"])
    return PhrasePairs(
        spans=np.column_stack([np.zeros(len(rules), np.int64), rules["source_length"]]),
        lengths=rules["target_length"].astype(np.int64),
        words=rules["target"].copy(),
        links=rules["links"].astype(np.int64),
        counts=rules["count"].astype(np.int64),
        scores=scores,
    )


def all_rules(grammar: Grammar) -> Iterator[tuple[PhrasePairs, Ints]]:
    """Yield all the rules, some at a time, with their source symbols."""
    for first in range(0, len(grammar.rules), _RULES_PER_CHUNK):
        rules = grammar.rules[first : first + _RULES_PER_CHUNK]
        yield as_pairs(rules), rules["source"]


@kernel
def match_rules(nodes: Ints, first_rules: Ints, source: Ints, max_span: int) -> Ints:
    """Return a row of MATCH_COLUMNS for each way in which a source side covers at most `max_span` words."""
    found = []
    for start in range(len(source)):
        limit = min(start + max_span, len(source))
        # Each of these partial matches has its node, where it ends, and its gaps so far. The root is no node.
        pending = [(-1, start, 0, 0, 0, 0)]
        while pending:
            node, end, first_start, first_end, second_start, second_end = pending.pop()
            code = nodes[node] if node >= 0 else 0
            if node >= 0 and first_rules[node] < first_rules[node + 1]:
                found.append((node, start, end, first_start, first_end, second_start, second_end))
            if end == limit:
                continue
            after_word = binary_search(nodes, mix_hash(code, int64(source[end])))
            if after_word >= 0:
                pending.append((after_word, end + 1, first_start, first_end, second_start, second_end))
            if second_end:
                continue
            after_gap = binary_search(nodes, mix_hash(code, int64(SECOND_GAP if first_end else FIRST_GAP)))
            if after_gap >= 0:
                for gap_end in range(end + 1, limit + 1):
                    if first_end:
                        pending.append((after_gap, gap_end, first_start, first_end, end, gap_end))
                    else:
                        pending.append((after_gap, gap_end, end, gap_end, 0, 0))

    matches = np.empty((len(found), len(MATCH_COLUMNS)), np.int64)
    for row, match in enumerate(found):
        for column, value in enumerate(match):
            matches[row, column] = value
    return matches
