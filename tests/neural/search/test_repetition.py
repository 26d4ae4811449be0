"""Beam search with the penalty for repeats, on scripted probabilities over the words a and b."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nmt
from nmt.neural.search.beam import beam_search
from nmt.neural.search.repetition import Repetition
from nmt.neural.store import save_model
from nmt.neural.tokens import PAD
from nmt.translation.settings import SearchSettings
from tests.neural.search.test_search import Scripted, spell


@pytest.mark.parametrize(
    ("source", "chosen"), [([4, 5], "aba"), ([4, 5, 6, 7, 4, 5, 6], "ababa"), ([4, 5, 4, 5, PAD, PAD, PAD], "aba")]
)
def test_a_likely_repeat_is_chosen_only_if_the_source_repeats_itself_too(source, chosen):
    steps = {"": (0, 1, 0), "a": (0, 0, 1), "ab": (0, 1, 0), "aba": (0.5, 0, 0.5), "abab": (0, 1, 0)}
    model = Scripted(steps)
    settings = SearchSettings(beam_size=2, lookahead=None)
    penalty = Repetition(np.array([source]), 1.0)
    [[best]] = beam_search(model, torch.tensor([source]), np.array([8]), settings, 1, None, [penalty])
    assert (spell(best), best.score) == (chosen, pytest.approx(math.log(0.5) / (len(chosen) + 1)))


@given(st.integers(0, 10**6), st.integers(0, 12))
def test_the_tokens_that_are_charged_are_those_that_complete_a_repeated_trigram(seed, length):
    rng = np.random.default_rng(seed)
    prefixes, parents, tokens = (
        rng.integers(4, 6, (2, 3, length)),
        rng.integers(3, size=(2, 4)),
        rng.integers(4, 7, (2, 4)),
    )
    costs = Repetition(np.array([[4, 4, 4, 4], [4, 5, 6, 7], [7, 6, 5, 4]]), 2.0).charge(
        np.array([1, 2]), prefixes, parents, tokens
    )
    for b, c in itertools.product(range(2), range(4)):
        text = "".join(map(str, prefixes[b, parents[b, c]]))
        assert costs[b, c] == 2 * (length >= 3 and f"{text[-2:]}{tokens[b, c]}" in text)


def test_a_model_keeps_the_penalty_that_its_corpus_gave_it(tmp_path, trained):
    model = nmt.load(trained)
    looping = {"min_length": 40, "protect": False}
    with_penalty = model.translate(["one"], looping | {"repetition": 20})
    assert with_penalty != model.translate(["one"], looping)
    save_model(tmp_path, replace(model.spec, repetition=20.0), model.model.state_dict(), {})
    assert nmt.load(tmp_path).translate(["one"], looping) == with_penalty
