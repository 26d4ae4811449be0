import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.smt.lm.automaton import score_token
from nmt.smt.lm.operations import operation_sequences
from nmt.smt.lm.sequence_models import combine_models, train_language_model, train_operation_model
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.decoder import Decoder, find_pairs
from nmt.smt.phrase.decoder.future_cost import future_cost, future_cost_table
from nmt.smt.phrase.decoder.hypotheses import Arena, expand
from nmt.smt.phrase.decoder.options import NONE, OPTION, Options
from nmt.smt.phrase.extract import phrase_extractor
from nmt.smt.phrase.extracted_table import ExtractedTable, build_table
from nmt.smt.sentences import END
from nmt.translation.settings import SearchSettings
from tests.smt.support import aligned_corpus, noise

UNPRUNED = {"stack_size": 10**6, "threshold": 1e6, "options": 3}


def build(folder, sources, targets, link_sets):
    corpus, vocabularies = aligned_corpus(sources, targets, link_sets)
    words = [np.arange(len(vocabulary)) for vocabulary in vocabularies]
    build_table(corpus, phrase_extractor(corpus, 3), 0, folder, 1)
    models = [
        train_language_model("lm", corpus.target, words[1], 3, 0),
        train_operation_model("osm", corpus, words, 3, 0),
    ]
    table = ExtractedTable(folder, corpus.source.words, corpus.target.words)
    return Decoder(table, *combine_models(models, *map(len, vocabularies))), corpus


def decode(decoder, source, weights, search, n):
    return decoder.decode(source, find_pairs(decoder.table, source, search, {}), weights, search, n)


def problem_of(decoder, source, weights, search):
    return decoder.build_problem(source, find_pairs(decoder.table, source, search, {}), weights, search)


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return build(tmp_path_factory.mktemp("table"), *noise(0))[0]


def test_future_costs_follow_the_textbook():
    costs = {(i, 1): cost for i, cost in enumerate([-1.0, -2.0, -1.5, -2.4, -1.4, -1.0, -1.0, -1.9, -1.6])}
    costs |= {(5, 2): -1.3, (6, 2): -2.2, (7, 2): -2.4, (5, 3): -2.3, (6, 3): -2.3, (5, 4): -2.3}
    options = Options(
        np.zeros(len(costs), OPTION), np.zeros((0, 0, 0), np.int32), np.zeros((0, 0), np.int8), np.full((9, 7), NONE)
    )
    options.records["estimate"], options.records["next_option"] = list(costs.values()), NONE
    for number, (start, length) in enumerate(costs):
        options.best[start, length - 1] = number
    future = future_cost_table(options)
    assert future[0, 1:] == pytest.approx([-1.0, -3.0, -4.5, -6.9, -8.3, -9.3, -9.6, -10.6, -10.6])
    assert future[3, 4:] == pytest.approx([-2.4, -3.8, -4.8, -5.1, -6.1, -6.1])
    assert future_cost(future, 1, 0b1100) == pytest.approx(-3.5 - 2.3)


def follow(decoder, problem, path):
    """Return the score of these options in this order, and each expansion's features."""
    arena = Arena.allocate(16)
    arena.reset(decoder.automaton.starts)
    added = []
    for parent, option in enumerate(path):
        expand(problem, arena, parent, int(option), parent + 1)
        added.append(arena.features.copy())
    return arena.hypotheses[len(path)]["score"], np.array(added)


def test_distortion_is_the_distance_between_phrases(tmp_path):
    decoder, (source, _, _) = build(tmp_path, ["a b c d e f g"], ["t u v w x y z"], [{(k, k) for k in range(7)}])
    problem = problem_of(decoder, source.words, np.ones(feature.FIRST_SEQUENCE_MODEL + 2), SearchSettings())
    path = [problem.options.best[start, length - 1] for start, length in [(0, 3), (5, 1), (3, 2), (6, 1)]]
    assert follow(decoder, problem, path)[1][:, feature.DISTORTION].tolist() == [0, -2, -3, -1]


def derivations(problem, covered=frozenset(), end=0):
    """Yield every sequence of options that the distortion limit allows."""
    length, limit = len(problem.options.best), problem.distortion_limit
    if len(covered) == length:
        yield ()
    for start, stop in itertools.combinations(range(length + 1), 2):
        span, gap = set(range(start, stop)), min(set(range(length + 1)) - covered)
        if not span & covered and abs(start - end) <= limit and (start == gap or stop - gap <= limit):
            option = problem.options.best[start, stop - start - 1]
            while option != NONE:
                yield from ((option, *rest) for rest in derivations(problem, covered | span, stop))
                option = problem.options.records[option]["next_option"]


@given(st.lists(st.sampled_from([0, 3, 4, 5]), min_size=1, max_size=4), st.integers(0, 4), st.integers(0, 10**6))
def test_every_search_without_pruning_equals_exhaustive_search(decoder, words, limit, seed):
    source, weights = (
        np.array(words, np.int32),
        np.random.default_rng(seed).uniform(-0.3, 1, feature.FIRST_SEQUENCE_MODEL + 2),
    )
    problem = problem_of(decoder, source, weights, SearchSettings(distortion_limit=limit, **UNPRUNED))
    pairs = find_pairs(decoder.table, source, SearchSettings(**UNPRUNED), {})
    best = {}
    for path in derivations(problem):
        text = tuple(word for option in path for word in pairs.target(option))
        best[text] = max(best.get(text, -np.inf), follow(decoder, problem, path)[0])
    expected = sorted(best.values(), reverse=True)

    for name, n in [("stack", 4), ("beam", 4), ("astar", 1)]:
        search = SearchSettings(name, distortion_limit=limit, pop_limit=10**6, **UNPRUNED)
        result = decode(decoder, source, weights, search, n).features @ weights
        assert result == pytest.approx(expected[:n], abs=1e-4)


def test_astar_finds_what_a_narrow_beam_misses(decoder):
    rng, gains = np.random.default_rng(0), []
    for _ in range(15):
        source, weights = rng.integers(3, 6, 5).astype(np.int32), rng.uniform(-0.3, 1, feature.FIRST_SEQUENCE_MODEL + 2)
        searches = [SearchSettings(name, stack_size=1, pop_limit=1, options=3) for name in ("beam", "astar")]
        narrow, exact, full = (
            decode(decoder, source, weights, search, 1).features[0] @ weights
            for search in (*searches, SearchSettings("stack", **UNPRUNED))
        )
        assert exact == pytest.approx(full, abs=1e-4)
        gains.append(exact - narrow)
    assert max(gains) > 0.1


def test_sequence_scores_do_not_depend_on_the_segmentation(tmp_path):
    decoder, corpus = build(tmp_path, ["a b c d"], ["w x y z"], [{(0, 0), (3, 1), (1, 2), (2, 3)}])
    problem = problem_of(decoder, corpus[0].words, np.ones(feature.FIRST_SEQUENCE_MODEL + 2), SearchSettings())
    automaton, expected = decoder.automaton, []
    for state, tokens in zip(automaton.starts, (corpus[1].words, operation_sequences(*corpus)[0].words), strict=True):
        expected.append(0)
        for token in [*tokens.tolist(), END]:
            log_prob, state = score_token(automaton.arcs, automaton.states, state, token)
            expected[-1] += log_prob
    for spans in ([(0, 1), (3, 1), (1, 1), (2, 1)], [(0, 1), (3, 1), (1, 2)], [(0, 1), (1, 3)]):
        _, added = follow(decoder, problem, [problem.options.best[start, length - 1] for start, length in spans])
        assert added.sum(0)[feature.FIRST_SEQUENCE_MODEL : feature.FIRST_SEQUENCE_MODEL + 2] == pytest.approx(expected)


def test_a_sentence_of_any_length_is_covered_exactly_once(decoder):
    source = np.random.default_rng(0).integers(3, 6, 300).astype(np.int32)
    result = decode(
        decoder, source, np.full(feature.FIRST_SEQUENCE_MODEL + 2, 0.1), SearchSettings(distortion_limit=10), 2
    )
    for path in result.paths:
        spans = result.pairs.spans[path[path != NONE]].tolist()
        assert sorted(word for span in spans for word in range(*span)) == list(range(300))
