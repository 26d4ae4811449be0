"""Search on scripted probabilities over two words and EOS, against answers known beforehand."""

import itertools
import math
import random
import re
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from nmt.neural.search.beam import _best_continuations, beam_search
from nmt.neural.search.constrained import Constraint, constrained_search
from nmt.neural.search.sampling import _sample_tokens, greedy_search, sample
from nmt.neural.tokens import BOS, EOS
from nmt.translation.settings import SearchSettings

LETTERS = {4: "a", 5: "b", BOS: ""}
SOURCE = torch.zeros(1, 1, dtype=torch.long)


class Scripted:
    """`table` maps a prefix to the probabilities of EOS, a and b."""

    def __init__(self, table, default=(1, 0, 0)):
        self.table, self.default, self.batch_sizes = table, default, []

    def start(self, source):
        return [""] * len(source)

    def step(self, state, tokens):
        self.batch_sizes.append(len(tokens))
        state[:] = [p + LETTERS.get(t, "?") for p, t in zip(state, tokens.flatten().tolist(), strict=True)]
        probs = [[0, 0, 0, *self.table.get(prefix, self.default)] for prefix in state]
        return torch.tensor(probs, dtype=torch.float32).log().view(*tokens.shape, 6)

    def reorder(self, state, rows):
        state[:] = [state[row] for row in rows.flatten().tolist()]


def spell(found):
    return "".join(LETTERS[token] for token in found.tokens)


def beam(model, n=1, limit=6, **settings):
    search = SearchSettings(**{"beam_size": 2, "length_penalty": 0, "min_length": 0} | settings)
    [found] = beam_search(model, SOURCE, np.array([limit]), search, n)
    return [(spell(hypothesis), hypothesis.score) for hypothesis in found]


def test_a_beam_of_two_wins_where_greedy_loses():
    model = Scripted({"": (0, 0.6, 0.4), "a": (0.4, 0.3, 0.3), "b": (0.9, 0.05, 0.05)})
    [greedy] = greedy_search(model, SOURCE, np.array([6]), SearchSettings(length_penalty=0))
    assert (spell(greedy), greedy.score) == ("a", pytest.approx(math.log(0.24)))
    assert beam(model) == [("b", pytest.approx(math.log(0.36)))]


def test_a_finished_hypothesis_keeps_its_score_and_wins_later():
    table = {"": (0, 0.7, 0.3), "b": (1, 0, 0), "a": (0, 1, 0), "aa": (0, 1, 0), "aaa": (0.4, 0.3, 0.3)}
    assert beam(Scripted(table), n=2) == [("b", pytest.approx(math.log(0.3))), ("aaa", pytest.approx(math.log(0.28)))]


def test_the_length_penalty_decides_between_short_and_long():
    model = Scripted({"": (0, 0.4, 0.6), "a": (0, 1, 0), "aa": (0, 1, 0), "aaa": (0, 1, 0)})
    assert beam(model) == [("b", pytest.approx(math.log(0.6)))]
    assert beam(model, length_penalty=1) == [("aaaa", pytest.approx(math.log(0.4) / 5))]


def test_the_length_limit_ends_a_search_that_never_emits_eos():
    model = Scripted({}, default=(0, 0.7, 0.3))
    assert beam(model, limit=4)[0][0] == "aaaa"
    assert spell(greedy_search(model, SOURCE, np.array([4]), SearchSettings())[0]) == "aaaa"


def test_the_minimum_length_holds_back_eos():
    model = Scripted({}, default=(0.9, 0.06, 0.04))
    assert beam(model, min_length=3) == [("aaa", pytest.approx(math.log(0.06**3 * 0.9)))]


def test_search_stops_once_nothing_can_win():
    model = Scripted({"": (0, 0.99, 0.01)}, default=(0.98, 0.01, 0.01))
    beam(model, limit=50)
    assert len(model.batch_sizes) == 2


def test_finished_sentences_leave_the_batch():
    model = Scripted({}, default=(0.01, 0.7, 0.29))
    found = beam_search(model, SOURCE.repeat(3, 1), np.array([3, 1, 2]), SearchSettings(beam_size=2), 1)
    assert [spell(hypotheses[0]) for hypotheses in found] == ["aaa", "a", "aa"]
    assert model.batch_sizes == [3, 3, 2, 1]


def random_table(seed, limit):
    rng = random.Random(seed)
    prefixes = ["".join(letters) for size in range(limit + 1) for letters in itertools.product("ab", repeat=size)]
    weights = {prefix: [rng.random() ** 3 + 1e-3 for _ in range(3)] for prefix in prefixes}
    return {prefix: [weight / sum(row) for weight in row] for prefix, row in weights.items()}


@given(st.integers(0, 10**6), st.sampled_from([0, 0.6, 1, 2]))
def test_a_wide_beam_equals_enumeration(seed, penalty):
    table = random_table(seed, 4)

    def score(text):
        steps = [table[text[:i]][1 + "ab".index(letter)] for i, letter in enumerate(text)]
        return math.log(math.prod(steps) * table[text][0]) / (len(text) + 1) ** penalty

    expected = [(text, pytest.approx(score(text), abs=1e-5)) for text in sorted(table, key=score, reverse=True)[:3]]
    assert beam(Scripted(table), n=3, limit=4, beam_size=48, length_penalty=penalty) == expected


@given(st.integers(0, 10**6))
def test_nbest_does_not_change_the_first_hypothesis(seed):
    model = Scripted(random_table(seed, 6))
    assert beam(model, n=3, beam_size=3, length_penalty=1)[0] == beam(model, beam_size=3, length_penalty=1)[0]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"": 0.1, "a": 0.6, "b": 0.3}),
        ({"temperature": 0.5}, {"": 1 / 46, "a": 36 / 46, "b": 9 / 46}),
        ({"top_k": 2}, {"a": 2 / 3, "b": 1 / 3}),
        ({"top_p": 0.7}, {"a": 2 / 3, "b": 1 / 3}),
        ({"top_p": 0.5}, {"a": 1}),
    ],
)
def test_samples_follow_the_reshaped_distribution(settings, expected):
    search = SearchSettings("sample", min_length=0, seed=1, **settings)
    [found] = sample(Scripted({"": (0.1, 0.6, 0.3)}), SOURCE, np.array([3]), search, 4000)
    assert {text: n / 4000 for text, n in Counter(map(spell, found)).items()} == pytest.approx(expected, abs=0.025)


@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([768, 777, 1000]))
def test_the_search_by_blocks_finds_the_top_k(seed, width, vocab):
    log_probs = torch.randn(4, width, vocab, generator=torch.Generator().manual_seed(seed)) + torch.linspace(
        0, 2, vocab
    )
    log_probs[..., EOS], totals = -torch.inf, log_probs[..., 0].clone()
    best, parents, tokens = _best_continuations(log_probs, totals, 3)
    expected = (log_probs + totals.unsqueeze(2)).flatten(1).topk(3)
    torch.testing.assert_close((best, parents * vocab + tokens), tuple(expected))


@given(st.integers(0, 99), st.lists(st.sampled_from([(4,), (5, 5), (4, 5, 4)]), min_size=1, max_size=2, unique=True))
def test_constrained_search_finds_the_best_sequence_that_has_its_phrases(seed, phrases):
    rng, longest = random.Random(seed), 1 + sum(map(len, phrases))
    words = ["".join(word) for size in range(longest + 1) for word in itertools.product("ab", repeat=size)]
    table = {word: np.array(weights := [rng.random() + 0.01 for _ in range(3)]) / sum(weights) for word in words}
    patterns = [
        ".*".join("".join(map(LETTERS.get, phrase)) for phrase in order) for order in itertools.permutations(phrases)
    ]

    def log_prob(word):
        return sum(math.log(table[word[:n]]["$ab".index(letter)]) for n, letter in enumerate(word + "$"))

    search, wanted = (
        SearchSettings(beam_size=200, length_penalty=0),
        [[Constraint(phrase, False) for phrase in phrases]],
    )
    [[best, *_]] = constrained_search(Scripted(table), SOURCE, np.array([1]), search, wanted, np.zeros(6, bool))
    assert best.score == pytest.approx(
        max(log_prob(word) for word in words if re.search("|".join(patterns), word)), abs=1e-4
    )
    assert best.score == pytest.approx(log_prob(spell(best)), abs=1e-4)


def test_a_late_winner_is_found_only_within_the_lookahead_whatever_nbest_is():
    # Nineteen certain tokens follow an unlikely first one, which gives the better mean in the end.
    model = Scripted({"": (0, 0.2, 0.8), "b": (1, 0, 0)} | {"a" * n: (0, 1, 0) for n in range(1, 20)})
    for n in (1, 2):
        assert beam(model, n, limit=30, length_penalty=1)[0][0] == "b"
        assert beam(model, n, limit=30, length_penalty=1, lookahead=None)[0][0] == "a" * 20


@given(st.integers(40, 300), st.sampled_from([1.0, 0.9, 0.3]), st.sampled_from([0.5, 1.0, 4.0]), st.integers(2, 6))
def test_each_token_of_a_large_vocabulary_is_sampled_as_often_as_it_should(vocab, top_p, temperature, draws):
    generator = torch.Generator().manual_seed(vocab)
    log_probs = (2 * torch.randn(vocab, generator=generator)).log_softmax(0)
    log_probs[:3] = -torch.inf
    probs, order = (log_probs / temperature).softmax(0).sort(descending=True)
    expected = torch.zeros(vocab).scatter(0, order, probs * ((probs.cumsum(0) - probs < top_p) | (top_p == 1)))
    expected *= 5000 / expected.sum()
    uniforms = torch.rand(5000, draws, 2, generator=generator)
    uniforms[0] = 0
    search = SearchSettings("sample", top_p=top_p, temperature=temperature)
    counts = _sample_tokens(log_probs.expand(5000, -1), uniforms, search).bincount(minlength=vocab)
    assert counts[expected == 0].sum() == 0
    assert ((counts - expected).abs() < 4 + 5 * expected.sqrt()).all()


def test_a_slight_change_of_the_probabilities_seldom_changes_a_sample():
    generator = torch.Generator().manual_seed(1)
    logits = torch.randn(4096, generator=generator)
    uniforms = torch.rand(2000, 1, 2, generator=generator)

    def tokens(logits):
        return _sample_tokens(logits.log_softmax(0).expand(2000, -1), uniforms, SearchSettings("sample"))

    # The running sums shift by up to 0.00025, which is the probability of an average token.
    shifted = logits + 0.001 * (torch.arange(4096) < 2048)
    assert (tokens(logits) != tokens(shifted)).sum() < 50
