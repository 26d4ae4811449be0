import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.smt.hiero import features as feature
from nmt.smt.hiero.decoder import ChartDecoder
from nmt.smt.hiero.extract import FIRST_GAP, SECOND_GAP
from nmt.smt.hiero.grammar import build_grammar, open_grammar
from nmt.smt.hiero.hypergraph import GLUE_RULE, build_hypergraph
from nmt.smt.lm.automaton import sentence_log_probs
from nmt.smt.lm.sequence_models import combine_models, train_language_model
from nmt.smt.phrase.decoder.decoder import find_pairs
from nmt.smt.phrase.decoder.options import NONE
from nmt.smt.phrase.extract import phrase_extractor
from nmt.smt.phrase.extracted_table import ExtractedTable, build_table
from nmt.smt.sentences import Sentences
from nmt.translation.settings import SearchSettings
from tests.smt.support import aligned_corpus, noise

FEATURE_COUNT = feature.FIRST_LANGUAGE_MODEL + 2
UNPRUNED = SearchSettings(stack_size=20_000, pop_limit=20_000, threshold=1e6)


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    corpus, vocabularies = aligned_corpus(*noise(0, pairs=4, length=5))
    build_table(corpus, phrase_extractor(corpus, 3), 0, folder, 1)
    build_grammar(corpus, 0, folder, 1)
    # The language models learn from more text than the grammar, so that long contexts matter.
    text = aligned_corpus(*noise(1, pairs=3000, length=9))[0].target
    models = [train_language_model(f"lm{order}", text, np.arange(len(vocabularies[1])), order, 0) for order in (3, 7)]
    table = ExtractedTable(folder, corpus.source.words, corpus.target.words)
    return ChartDecoder(table, open_grammar(folder), *combine_models(models, *map(len, vocabularies)))


def decode(decoder, source, weights, search, n):
    return decoder.decode(source, find_pairs(decoder.table, source, search, {}), weights, search, n)


def exhaustive_scores(decoder, source, weights):
    """Return the score of each translation's best derivation, from the best to the worst."""
    graph = build_hypergraph(source, find_pairs(decoder.table, source, UNPRUNED, {}), decoder.grammar, UNPRUNED)
    rule_scores = graph.features @ weights[: feature.FIRST_LANGUAGE_MODEL]

    @cache
    def translations(cell):
        if cell in (NONE, graph.cells.s_cell(0)):
            return {(): 0.0}
        best = {}
        start, end = graph.cells.span(cell)
        for _, group, *gap_cells in graph.cubes[graph.cubes[:, 0] == cell].tolist():
            rules = range(*graph.group_starts[group : group + 2])
            for rule, first, second in itertools.product(rules, *(translations(gap).items() for gap in gap_cells)):
                fillers = {FIRST_GAP: first[0], SECOND_GAP: second[0]}
                words = tuple(word for symbol in graph.rules.target(rule) for word in fillers.get(symbol, [symbol]))
                distortion = (start - end) * graph.features[rule, feature.REORDERED] * weights[feature.DISTORTION]
                best[words] = max(best.get(words, -np.inf), rule_scores[rule] + distortion + first[1] + second[1])
        return best

    whole = translations(graph.cells.s_cell(len(source)))
    text = Sentences(np.concatenate(list(whole)).clip(0).astype(np.int32), np.cumsum([0, *map(len, whole)]))
    lm_scores = [weights[model - 2] * sentence_log_probs(decoder.automaton, model, text) for model in range(2)]
    return sorted(sum(lm_scores) + list(whole.values()), reverse=True)


@given(st.lists(st.sampled_from([0, 3, 4, 5]), min_size=1, max_size=4), st.integers(0, 10**6))
def test_the_k_best_without_pruning_are_those_of_exhaustive_search(decoder, words, seed):
    source = np.array(words, np.int32)
    weights = np.random.default_rng(seed).uniform(-0.3, 1, FEATURE_COUNT)
    found = decode(decoder, source, weights, UNPRUNED, 30).features @ weights
    assert found == pytest.approx(exhaustive_scores(decoder, source, weights)[:30], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_sentence_is_ranked_by_its_true_scores_and_covered_once(decoder, seed):
    """The search ranks by scores that it has put together from pieces, and the features come from the whole text."""
    rng = np.random.default_rng(seed)
    source = rng.choice([0, 3, 4, 5], 150, p=[0.04, 0.32, 0.32, 0.32]).astype(np.int32)
    weights = rng.uniform(0, 1, FEATURE_COUNT)
    weights[feature.GLUE] = -5
    found = decode(decoder, source, weights, SearchSettings(pop_limit=30), 20)
    assert len(found.features) == 20
    assert (np.diff(found.features @ weights) < 1e-3).all()

    steps = found.steps[: found.starts[1]].tolist()
    source_words = [
        np.ptp(found.rules.spans[rule]) - len({FIRST_GAP, SECOND_GAP} & set(found.rules.target(rule)))
        for rule, _, _ in steps
        if rule != GLUE_RULE
    ]
    assert sum(source_words) == 150
    assert max(end - start for rule, start, end in steps if rule != GLUE_RULE) > 7
