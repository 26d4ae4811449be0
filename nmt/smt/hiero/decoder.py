"""Decodes one sentence: builds its hypergraph, fills the chart, and extracts the best derivations."""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.smt.hiero import features as feature
from nmt.smt.hiero.chart import Chart, RankedRules, fill_chart
from nmt.smt.hiero.grammar import Grammar
from nmt.smt.hiero.hypergraph import CELL, Hypergraph, build_hypergraph
from nmt.smt.hiero.items import ITEM, MAX_PREFIX, PREFIX_SCORE, LanguageModels, estimate_rules
from nmt.smt.hiero.kbest import EMPTY_ITEM, ITEMS_PER_TRANSLATION, best_derivations
from nmt.smt.lm.automaton import Automaton, sentence_log_probs
from nmt.smt.lm.sequence_models import TokenMaps
from nmt.smt.phrase.counting import rank_in_group
from nmt.smt.phrase.decoder.decoder import pruning_of
from nmt.smt.phrase.decoder.stacks import Pruning
from nmt.smt.phrase.table import PhrasePairs, PhraseTable
from nmt.smt.sentences import UNKNOWN, Sentences
from nmt.translation.settings import SearchSettings

# A sentence has many times more X cells than S cells, so an X cell gets only this share of `search.pop_limit`.
X_CELL_SHARE = 0.125


class Derivations(NamedTuple):
    """The best translations of one sentence, with the best one first."""

    rules: PhrasePairs
    # Translation n has the steps from starts[n] up to starts[n + 1]. A step is a row (rule, start, end), and is
    # followed by the steps of its gaps, in the order of the target. The first glue rule has only its second gap.
    steps: Ints
    starts: Ints
    words: Sentences  # A source word that is copied from position p is written as ~p.
    features: Floats  # [translation, feature]


class ChartDecoder:
    """A hierarchical decoder that works on word ids. Several threads may use it at once."""

    def __init__(self, table: PhraseTable, grammar: Grammar, automaton: Automaton, token_maps: TokenMaps) -> None:
        self.table = table
        self.grammar = grammar
        self.automaton = automaton
        self._tokens = token_maps.target_tokens

    def decode(self, source: Ints, pairs: PhrasePairs, weights: Floats, search: SearchSettings, n: int) -> Derivations:
        """Return up to `n` different translations of `source` that are made of these pairs and the grammar's rules."""
        graph = build_hypergraph(source, pairs, self.grammar, search)
        automaton = self.automaton
        lm_weights = weights[feature.FIRST_LANGUAGE_MODEL :]
        models = LanguageModels(automaton.arcs, automaton.states, automaton.roots, self._tokens, lm_weights)
        rules, rule_of_rank = _rank_rules(graph, models, weights, search.options)
        pruning = pruning_of(search, weights)
        chart = self._new_chart(graph, pruning, (n - 1) * ITEMS_PER_TRANSLATION)
        starts, ends = graph.cells.span(graph.cubes[:, CELL])
        x_pruning = pruning._replace(pop_limit=math.ceil(search.pop_limit * X_CELL_SHARE))
        item_count = fill_chart(models, rules, graph.cubes, ends - starts, chart, x_pruning, pruning)

        root = chart.cells[-1, 0]
        items, words = best_derivations(chart.items, item_count, graph.cubes[:, CELL], rules, root, len(source), n)
        cubes = chart.items["cube"][items.words]
        steps = np.column_stack([rule_of_rank[chart.items["rank"][items.words]], starts[cubes], ends[cubes]])
        return Derivations(graph.rules, steps, items.starts, words, self._features(graph, steps, items.starts, words))

    def _new_chart(self, graph: Hypergraph, pruning: Pruning, spare_items: int) -> Chart:
        cells = np.zeros((graph.cubes[-1, CELL] + 1, 2), np.int64)
        # Memory that is never written to costs nothing.
        capacity = 1 + spare_items + len(cells) * (pruning.pop_limit + min(pruning.stack_size, pruning.pop_limit))
        model_count = len(self._tokens)
        chart = Chart(np.empty(capacity, ITEM), np.empty((capacity, model_count, MAX_PREFIX), PREFIX_SCORE), cells)
        chart.items[:1] = np.zeros(1, ITEM)
        empty = chart.items[EMPTY_ITEM]
        empty["states"][:model_count] = self.automaton.starts
        # Nothing precedes an S item, so all of them inherit these first words, and are recombined whatever their own.
        empty["prefix_length"] = MAX_PREFIX
        cells[graph.cells.max_span] = EMPTY_ITEM, EMPTY_ITEM + 1
        return chart

    def _features(self, graph: Hypergraph, steps: Ints, starts: Ints, words: Sentences) -> Floats:
        rules, span_starts, span_ends = steps.T
        step_features = graph.features[rules].astype(float)
        step_features[:, feature.DISTORTION] = (span_starts - span_ends) * step_features[:, feature.REORDERED]
        lm_scores = [
            sentence_log_probs(self.automaton, model, Sentences(tokens[words.words.clip(UNKNOWN)], words.starts))
            for model, tokens in enumerate(self._tokens)
        ]
        return np.column_stack([np.add.reduceat(step_features, starts[:-1]), *lm_scores])


def _rank_rules(graph: Hypergraph, models: LanguageModels, weights: Floats, limit: int) -> tuple[RankedRules, Ints]:
    """Return the `limit` best rules of each source side, and the index that each of them has in the hypergraph."""
    rules = graph.rules
    scores = np.einsum("rf,f->r", graph.features, weights[: feature.FIRST_LANGUAGE_MODEL])
    estimates = scores.copy()
    estimate_rules(models, rules.words, rules.lengths, estimates)
    group_sizes = np.diff(graph.group_starts)
    groups = np.arange(len(group_sizes)).repeat(group_sizes)
    kept = np.lexsort((-estimates, groups))[rank_in_group(groups) < limit]
    ranked = RankedRules(
        words=rules.words[kept],
        lengths=rules.lengths[kept],
        scores=scores[kept],
        scores_per_word=-weights[feature.DISTORTION] * graph.features[kept, feature.REORDERED].astype(float),
        group_starts=np.append(0, group_sizes.clip(max=limit).cumsum()),
    )
    return ranked, kept
