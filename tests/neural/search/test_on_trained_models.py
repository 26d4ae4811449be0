import itertools

import numpy as np
import pytest

import nmt
from tests.support import run, toy_settings


def test_an_ensemble_of_twins_is_the_model(trained, pairs):
    assert nmt.load([trained, trained]).translate(pairs[0]) == nmt.load(trained).translate(pairs[0])


def test_a_mixed_ensemble_averages_probabilities(trained, trained_rnn, pairs):
    empty = [""] * len(pairs[0])  # a single token, the end mark
    a, b, both = (
        np.exp([s.log_prob for s in nmt.load(checkpoint).score_pairs(pairs[0], empty)])
        for checkpoint in (trained, trained_rnn, [trained, trained_rnn])
    )
    assert both == pytest.approx((a + b) / 2, rel=1e-3)
    [[best]] = nmt.load([trained, trained_rnn]).nbest(pairs[0][:1], 1)
    [forced] = nmt.load([trained, trained_rnn]).score_pairs(pairs[0][:1], [best.text])
    assert best.score == pytest.approx(forced.log_prob / forced.tokens, abs=1e-4)
    assert run("translate", f"checkpoint=[{trained},{trained_rnn}]", stdin=pairs[0][0]).stdout == f"{best.text}\n"


def test_an_ensemble_needs_neural_models_with_one_vocabulary(trained, phrase_run, tmp_path):
    for other, message in (
        (nmt.train(**toy_settings(tmp_path)).path, "differ in their vocabularies"),
        (phrase_run, "is a phrase model"),
    ):
        with pytest.raises(nmt.UserError, match=message):
            nmt.load([trained, other])


def test_diverse_lists_hold_more_distinct_ngrams(trained, pairs):
    def bigrams(search):
        lists = nmt.load(trained).nbest(pairs[0], 6, {"beam_size": 6} | search)
        return sum(
            len({pair for h in nbest for pair in zip(h.text.split(), h.text.split()[1:], strict=False)})
            for nbest in lists
        )

    assert bigrams({"name": "diverse", "groups": 3}) > 1.1 * bigrams({})
    assert bigrams({"name": "diverse", "groups": 1}) == bigrams({"coverage": 0})


@pytest.mark.parametrize("name", ["beam", "greedy", "sample"])
def test_no_ngram_is_repeated(trained, pairs, name):
    def repeats(search):
        found = nmt.load(trained).nbest(
            pairs[0][:8], 1, {"name": name, "min_length": 30, "align": True, "seed": 1} | search
        )
        return sum(
            len(tokens) - 1 - len({*itertools.pairwise(tokens)})
            for tokens in (best.attention.target for [best] in found)
        )

    assert repeats({"no_repeat_ngram": 2}) == 0 < repeats({})
