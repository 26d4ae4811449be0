"""Beam search with the coverage penalty, on scripted probabilities over the words a and b."""

import itertools
import math
import random

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from nmt.neural.models.embedding import Lexicon
from nmt.neural.search.beam import beam_search
from nmt.neural.search.coverage import Coverage
from nmt.neural.tokens import pad_lists
from nmt.translation.settings import SearchSettings
from tests.neural.search.test_search import Scripted, spell

# The source word 4 is always translated as a. The source word 5 is more often b.
TRANSLATIONS = {4: {"a": 1.0, "b": 0.0}, 5: {"a": 0.25, "b": 0.75}}
LONGEST = 3


def search(model, sources, weight, n=1, beam_size=4, min_length=0):
    lexicon = Lexicon(6, 0.9)
    translations = torch.zeros_like(lexicon.translations)
    probabilities = torch.zeros_like(lexicon.weights)
    for word, options in TRANSLATIONS.items():
        translations[word, :2] = torch.tensor([4, 5])
        probabilities[word, :2] = torch.tensor(list(options.values()))
    lexicon.fill(translations, probabilities)
    source = torch.from_numpy(pad_lists(sources))
    settings = SearchSettings(beam_size=beam_size, min_length=min_length, lookahead=None)
    limits = np.full(len(sources), LONGEST)
    lists = beam_search(model, source, limits, settings, n, Coverage(lexicon, source, weight))
    return [[(spell(hypothesis), hypothesis.score) for hypothesis in nbest] for nbest in lists]


def uncovered_share(source, text):
    covered = [0.0] * len(source)
    for letter in text:
        gains = [TRANSLATIONS[word][letter] - done for word, done in zip(source, covered, strict=True)]
        covered[gains.index(max(gains))] += max(0, *gains)
    return (sum(max(TRANSLATIONS[word].values()) for word in source) - sum(covered)) / (len(source) + 1)


def random_model(seed):
    rng = random.Random(seed)
    prefixes = ["".join(letters) for size in range(LONGEST + 1) for letters in itertools.product("ab", repeat=size)]
    weights = {prefix: [rng.random() + 0.01 for _ in range(3)] for prefix in prefixes}
    return Scripted({prefix: [weight / sum(row) for weight in row] for prefix, row in weights.items()})


def own_score(model, text):
    steps = [model.table[text[:place]]["$ab".index(letter)] for place, letter in enumerate(f"{text}$")]
    return sum(map(math.log, steps)) / len(steps)


def test_a_skipped_word_is_translated_and_the_score_stays_the_models_own():
    model = Scripted({"": (0, 1, 0), "a": (0.7, 0, 0.3)})
    assert search(model, [[4, 5]], weight=0) == [[("a", pytest.approx(math.log(0.7) / 2))]]
    assert search(model, [[4, 5]], weight=1) == [[("ab", pytest.approx(math.log(0.3) / 3))]]


def test_a_word_that_occurs_twice_needs_two_translations():
    model = Scripted({"": (0, 1, 0), "a": (0.7, 0.3, 0)})
    [[(once, _)], [(twice, _)]] = search(model, [[4], [4, 4]], weight=1)
    assert (once, twice) == ("a", "aa")


SOURCES = st.lists(st.lists(st.sampled_from([4, 5]), min_size=1, max_size=4), min_size=1, max_size=3)


@given(st.integers(0, 10**6), SOURCES, st.floats(0, 5))
def test_a_wide_beam_chooses_as_brute_force_does(seed, sources, weight):
    model = random_model(seed)
    # All these hypotheses end at the same step, so the search cannot stop early.
    texts = ["".join(letters) for letters in itertools.product("ab", repeat=LONGEST)]
    lists = search(model, sources, weight, beam_size=16, min_length=LONGEST)
    for source, [(best, _)] in zip(sources, lists, strict=True):
        scores = {text: own_score(model, text) - weight * uncovered_share(source, text) for text in texts}
        assert scores[best] == pytest.approx(max(scores.values()), abs=1e-5)


@given(st.integers(0, 10**6), SOURCES, st.floats(0, 5))
def test_a_list_has_the_models_scores_in_order_and_starts_with_the_single_best(seed, sources, weight):
    model = random_model(seed)
    for source, nbest in zip(sources, search(model, sources, weight, n=4), strict=True):
        scores = [score for _, score in nbest]
        assert scores == sorted(scores, reverse=True)
        assert scores == pytest.approx([own_score(model, text) for text, _ in nbest], abs=1e-5)
        [[(best, _)]] = search(model, [source], weight)
        assert nbest[0][0] == best
