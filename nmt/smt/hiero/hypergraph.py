"""Lists every way in which the grammar can translate each span of a sentence, before language models are applied.

A cell is a span with a nonterminal. An X cell is any short span. An S cell is a beginning of the sentence, which the
glue rule S -> S X extends. A cube is the rules of one source side, together with the cells that fill their gaps.
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.smt.hiero.extract import FIRST_GAP, SECOND_GAP
from nmt.smt.hiero.features import GLUE, rule_features
from nmt.smt.hiero.grammar import Grammar, as_pairs, match_rules
from nmt.smt.phrase.counting import group_rows
from nmt.smt.phrase.decoder.options import NONE
from nmt.smt.phrase.table import SCORE_COUNT, PhrasePairs, expand_ranges
from nmt.smt.settings import MAX_PHRASE
from nmt.translation.settings import SearchSettings

GLUE_RULE = 0
# These are the columns of `Hypergraph.cubes`. A gap that the rules do not have is NONE.
CELL, GROUP, FIRST_GAP_CELL, SECOND_GAP_CELL = range(4)


class Cells(NamedTuple):
    """Numbers the cells of a sentence, so that each comes after all those that can fill its gaps."""

    max_span: int

    def x_cell(self, start: Ints, end: Ints) -> Ints:
        """Return the cell of each span, or NONE for an empty one."""
        return np.where(end > start, end * (self.max_span + 1) + end - start - 1, NONE)

    def s_cell(self, end: Ints) -> Ints:
        return end * (self.max_span + 1) + self.max_span

    def span(self, cell: Ints) -> tuple[Ints, Ints]:
        end, rest = np.divmod(cell, self.max_span + 1)
        return np.where(rest == self.max_span, 0, end - rest - 1), end


class Hypergraph(NamedTuple):
    cells: Cells
    rules: PhrasePairs  # The glue rule comes first, then the phrase pairs, and then the rules with gaps.
    features: Floats  # [rule, feature]
    group_starts: Ints  # The rules of source side g are those from group_starts[g] up to group_starts[g + 1].
    cubes: Ints  # These are in the order of their cells.


def build_hypergraph(source: Ints, pairs: PhrasePairs, grammar: Grammar, search: SearchSettings) -> Hypergraph:
    """Return the hypergraph of a sentence. Each source side gets twice `search.options` rules to choose from."""
    cells = Cells(max(search.max_span, MAX_PHRASE))
    first_pairs, pair_counts = group_rows(*pairs.spans.T)
    no_gaps = np.full(len(first_pairs), NONE)
    pair_cubes = [cells.x_cell(*pairs.spans[first_pairs].T), 1 + np.arange(len(first_pairs)), no_gaps, no_gaps]

    matches = match_rules(grammar.nodes, grammar.first_rules, source, search.max_span)
    nodes, node_of_match = np.unique(matches[:, 0], return_inverse=True)
    first_rules = grammar.first_rules[nodes]
    rule_counts = np.minimum(grammar.first_rules[nodes + 1] - first_rules, 2 * search.options)
    gapped = as_pairs(grammar.rules.take(expand_ranges(first_rules, rule_counts)))
    cell, first_gap, second_gap = cells.x_cell(matches[:, 1::2].T, matches[:, 2::2].T)
    gapped_cubes = [cell, 1 + len(first_pairs) + node_of_match, first_gap, second_gap]

    rules = _glue_rule().join(pairs).join(gapped)
    features = rule_features(rules)
    features[GLUE_RULE] = 0
    features[GLUE_RULE, GLUE] = 1
    cubes = np.concatenate(
        [_glue_cubes(cells, len(source)), np.column_stack(pair_cubes), np.column_stack(gapped_cubes)]
    )
    group_starts = np.concatenate([[0, 1], pair_counts, rule_counts]).cumsum()
    return Hypergraph(cells, rules, features, group_starts, cubes[cubes[:, CELL].argsort(kind="stable")])


def _glue_rule() -> PhrasePairs:
    words = np.zeros((1, MAX_PHRASE), np.int32)
    words[0, :2] = FIRST_GAP, SECOND_GAP
    links = np.zeros((1, MAX_PHRASE), np.int64)
    links[0, :2] = 0b01, 0b10
    scores = np.zeros((1, SCORE_COUNT), np.float32)
    return PhrasePairs(np.array([[0, 2]]), np.array([2]), words, links, np.array([3]), scores)


def _glue_cubes(cells: Cells, source_length: int) -> Ints:
    ends = np.arange(1, source_length + 1)
    counts = ends.clip(max=cells.max_span)
    splits = expand_ranges(ends - counts, counts)
    ends = ends.repeat(counts)
    return np.column_stack([cells.s_cell(ends), np.zeros_like(ends), cells.s_cell(splits), cells.x_cell(splits, ends)])
