import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu import BLEU
from scipy.optimize import approx_fprime

from nmt.smt.sentences import Sentences
from nmt.smt.settings import TuneSettings
from nmt.smt.tuning import held_out, likelihood, tuner
from nmt.smt.tuning.mert import line_search, mert
from nmt.smt.tuning.mira import mira
from nmt.smt.tuning.pool import Pool, bleu, bleu_statistics, pool_bleu

sentences = st.lists(st.integers(0, 2), min_size=1, max_size=12)


def statistics(candidates, reference):
    flat = Sentences(np.concatenate(candidates).astype(np.int32), np.cumsum([0, *map(len, candidates)]))
    return bleu_statistics(flat, np.array(reference, np.int32))


@given(sentences, sentences)
def test_statistics_and_bleu_are_sacrebleus(hypothesis, reference):
    hyp, ref = (" ".join(map(str, words)) for words in (hypothesis, reference))
    expected = BLEU(tokenize="none").corpus_score([hyp], [[ref]])
    _, row = statistics([reference, hypothesis], reference)
    assert row.tolist() == [*expected.counts, *expected.totals, expected.ref_len]
    assert not all(expected.counts) or 100 * bleu(row.astype(float)) == pytest.approx(expected.score)


def noisy_pool(seed, size=40):
    """Feature 0 counts a candidate's errors; the others are noise."""
    rng, lists = np.random.default_rng(seed), []
    for _ in range(size):
        wrong = rng.random((12, 10)) < np.linspace(0, 0.6, 12)[:, None]
        features = np.column_stack([wrong.sum(1), rng.normal(size=(12, 2))])
        lists.append((features, statistics(np.where(wrong, 99, np.arange(10)), np.arange(10))))
    return Pool.from_nbest_lists(lists)


@given(st.integers(0, 10**6))
def test_the_line_search_is_exact(seed):
    pool, (point, direction) = noisy_pool(seed, 4), np.random.default_rng(seed).normal(size=(2, 3))
    distance, best = line_search(pool, point, direction)
    assert pool_bleu(pool, point + distance * direction) == pytest.approx(best)
    assert (
        best >= max(pool_bleu(pool, point + step * direction) for step in np.tan(np.linspace(-1.56, 1.56, 300))) - 1e-9
    )


@pytest.mark.parametrize(
    "fit",
    [
        mira,
        lambda *arguments: mert(*arguments, restarts=2, threads=2),
        lambda *arguments: likelihood.maximum_likelihood(*arguments[:3]),
    ],
    ids=["mira", "mert", "likelihood"],
)
def test_tuning_finds_the_telling_feature_and_is_seeded(fit):
    pool, start, tunable = noisy_pool(0), np.array([0.1, 0.3, 0.0]), np.array([True, True, False])
    weights, again = (fit(pool, start, tunable, np.random.default_rng(1)) for _ in range(2))
    assert pool_bleu(pool, start) < 0.5 < 0.95 < pool_bleu(pool, weights)
    assert weights[2] == 0
    assert weights.tolist() == again.tolist()


@given(st.integers(0, 10**6))
def test_the_likelihood_and_its_gradient_are_those_of_the_definition(seed):
    pool = noisy_pool(seed, 3)
    features = pool.features.astype(float)
    weights = np.random.default_rng(seed).normal(size=3)
    gains = likelihood.gains(pool, 0.0)
    by_sentence = gains.reshape(3, -1)
    reference_weights = np.exp(by_sentence - by_sentence.max(1, keepdims=True))
    assert (reference_weights.ravel() == 1).tolist() == (features[:, 0] == 0).tolist()

    def plain_loss(point):
        exps = np.exp(features @ point).reshape(3, -1)
        reference_probs = (exps * reference_weights).sum(1) / exps.sum(1)
        return point @ point / (2 * likelihood.PRIOR_VARIANCE) - np.log(reference_probs).sum()

    loss, gradient = likelihood.negative_log_posterior(weights, features, gains, pool.starts)
    assert loss == pytest.approx(plain_loss(weights))
    assert gradient == pytest.approx(approx_fprime(weights, plain_loss), abs=1e-4)


def test_merging_keeps_each_candidate_once():
    a, b = noisy_pool(0), noisy_pool(1)
    assert np.diff(a.merge(b).merge(a).starts).tolist() == [24] * 40


def test_a_step_that_ruins_the_translations_is_shortened_before_a_round_is_spent_on_it(tmp_path, monkeypatch):
    def decode(sentence, weights, n):
        """Return one translation, with as many words as the weight says. The reference has 20."""
        length = round(weights[0])
        return tuner.NbestList(np.array([[length]]), Sentences(np.arange(length), np.array([0, length])))

    monkeypatch.setattr(tuner, "mira", lambda *arguments: np.array([56.0]))
    scores = []
    weights = tuner.tune(
        decode,
        [np.arange(20)] * 3,
        np.array([16.0]),
        np.array([True]),
        settings=TuneSettings(iterations=1),
        seed=1,
        threads=1,
        state_file=tmp_path / "state.npz",
        on_round=lambda number, score: scores.append(score),
    )
    # With 56 and 36 words, BLEU is below 60. With 26 words it is 75, and with the first 16 words it is 78.
    assert scores == pytest.approx([77.9, 75.4], abs=0.1)
    assert weights.tolist() == [16.0]


@pytest.mark.parametrize(("gain", "share"), [(-1.0, 0.0), (0.0, 0.0), (0.5, 0.0), (1.0, 0.75), (5.0, 0.99)])
def test_a_gain_is_trusted_as_far_as_it_exceeds_its_error(gain, share):
    assert held_out.Gain(gain, 0.5).trusted_share() == pytest.approx(share)


def test_the_start_counts_as_much_as_tuned_weights_that_are_larger():
    assert held_out.interpolate(np.array([1.0, 0.0]), np.array([0.0, -8.0]), 0.75).tolist() == [2.0, -6.0]


def tuned(folder, is_telling):
    """Tune 30 weights on 40 sentences. The features are noise, but the first may count a candidate's errors."""
    rng = np.random.default_rng(0)
    wrong = rng.random((40, 12, 10)) < 0.2
    features = rng.normal(size=(40, 12, 30))
    if is_telling:
        features[..., 0] = wrong.sum(2)

    def decode(sentence, weights, n):
        order = np.argsort(-features[sentence] @ weights)[:n]
        words = np.where(wrong[sentence, order], 99, np.arange(10)).ravel()
        return tuner.NbestList(features[sentence, order], Sentences(words, 10 * np.arange(len(order) + 1)))

    scores = {}
    weights = tuner.tune(
        decode,
        [np.arange(10)] * 40,
        np.full(30, 0.1),
        np.ones(30, bool),
        settings=TuneSettings(),
        seed=1,
        threads=2,
        state_file=folder / "state.npz",
        on_round=scores.__setitem__,
    )
    return weights.tolist(), scores


def test_the_start_is_kept_if_tuning_gains_only_on_its_own_sentences(tmp_path):
    weights, scores = tuned(tmp_path, is_telling=False)
    assert scores[2] > scores[1] + 10
    assert weights == [0.1] * 30


def test_a_gain_that_held_out_sentences_bear_out_is_kept_also_on_resuming(tmp_path):
    weights, _ = tuned(tmp_path, is_telling=True)
    assert weights[0] < -3 * max(map(abs, weights[1:]))
    assert tuned(tmp_path, is_telling=True)[0] == weights
