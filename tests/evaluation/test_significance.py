import numpy as np
import pytest
from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.significance import PairedTest

from nmt.corpus.testset import TestSet
from nmt.evaluation import significance
from nmt.evaluation.outputs import Output, SystemOutputs
from nmt.evaluation.paired_comparison import PairedComparison
from nmt.evaluation.settings import SignificanceSettings
from tests.support import noisy_copies, toy_sentences

REFERENCE = toy_sentences(150)


def compare(systems, baseline="a", **settings):
    """`systems` maps each name to the translations of that system's runs."""
    outputs = [SystemOutputs(name, [Output(name, run) for run in runs]) for name, runs in systems.items()]
    return PairedComparison(outputs, TestSet("toy", None, [REFERENCE]), SignificanceSettings(**settings)).comparison(
        baseline
    )


def runs(*rates, seed=0):
    return [noisy_copies(REFERENCE, rate, seed + n) for n, rate in enumerate(rates)]


@pytest.mark.parametrize("cells", [1 << 22, 150 * 40], ids=["at once", "in parts"])
def test_both_tests_and_the_intervals_are_sacrebleus(monkeypatch, cells):
    monkeypatch.setattr(significance, "_MAX_BATCH_CELLS", cells)
    systems = {"a": runs(0.2), "b": runs(0.22, seed=1), "c": runs(0.21, seed=2)}
    comparison = compare(systems, trials=1000)
    for kind, field in (("bs", "p_bootstrap"), ("ar", "p_randomization")):
        named, metrics = [(name, run) for name, [run] in systems.items()], {"bleu": BLEU(), "chrf": CHRF()}
        _, expected = PairedTest(named, metrics, [REFERENCE], kind, 1000)()
        for metric, title in (("bleu", "BLEU"), ("chrf", "chrF2")):
            for name, result in zip("bc", expected[title][1:], strict=True):
                estimate = comparison[name].scores[metric]
                assert getattr(estimate.difference, field) == pytest.approx(result.p_value, abs=0.0021)
                assert kind == "ar" or (estimate.high - estimate.low) / 2 == pytest.approx(result.ci, abs=1e-3)


def test_identical_systems_tie():
    comparison = compare({"a": runs(0.2), "b": runs(0.2)})
    difference = comparison["b"].scores["bleu"].difference
    assert (difference.p_bootstrap, difference.p_randomization, difference.significant) == (1, 1, False)
    assert comparison.verdict.startswith("a ties with b")


def test_equally_good_systems_seldom_differ():
    pairs = ({"a": runs(0.2, seed=2 * n), "b": runs(0.2, seed=2 * n + 1)} for n in range(40))
    findings = [
        compare(pair, metrics=["wer"], trials=300, resamples=10)["b"].scores["wer"].difference.significant
        for pair in pairs
    ]
    assert sum(findings) <= 5


def test_holms_correction():
    assert significance.holm_correction([0.01, 0.04, 0.03, 0.005, 0.9]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])


def test_p_is_corrected_for_the_number_of_comparisons():
    comparison = compare({"a": runs(0.1), "b": runs(0.5), "c": runs(0.6), "d": runs(0.7)}, trials=999)
    assert [system.scores["bleu"].difference.p for system in comparison.systems[1:]] == pytest.approx([0.003] * 3)


@pytest.mark.parametrize("metric", ["bleu", "ter"])
def test_the_verdict_names_the_winner_whichever_way_the_metric_runs(metric):
    verdict = compare({"a": runs(0.5), "b": runs(0.1), "c": runs(0.3)}, metrics=[metric]).verdict
    assert verdict.startswith("b is best")
    assert "beats c" in verdict
    assert "over the baseline, a, is real" in verdict


def test_a_small_lead_could_be_chance():
    assert "could be chance" in compare({"a": runs(0.2), "b": runs(0.2, seed=1)}).verdict


def test_seeds_give_a_mean_and_a_spread_that_can_swallow_a_lead():
    systems = {"a": runs(0.3, 0.3), "b": runs(0.05, 0.35, seed=5)}
    comparison = compare(systems)
    run_scores = [BLEU().corpus_score(run, [REFERENCE]).score for run in systems["b"]]
    estimate = comparison["b"].scores["bleu"]
    assert (estimate.score, estimate.spread) == pytest.approx((np.mean(run_scores), np.std(run_scores, ddof=1)))
    assert estimate.difference.p < 0.01
    assert "within the spread between seeds" in comparison.verdict


def test_the_verdict_and_the_table_give_one_p_for_the_best_against_the_baseline():
    [base] = runs(0.4)
    # The best beats the baseline on 8 sentences, and c on 10; c and the baseline differ on only 2.
    result = compare({"a": [base], "best": [REFERENCE[:8] + base[8:]], "c": [[*base[:-2], "", ""]]})
    difference = result.systems[0].scores["bleu"].difference
    assert difference.p > 0.001
    assert f"(p = {difference.p:.3f})" in result.verdict


def test_the_settings_of_the_tests_change_nothing_with_one_system():
    only_system = {"a": runs(0.2)}
    assert compare(only_system, test="bootstrap", trials=7).systems == compare(only_system).systems
