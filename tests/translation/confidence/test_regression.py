import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.translation.confidence.regression import Example, fit
from nmt.translation.hypothesis import Provenance


def examples(chrf_of, count=300):
    rng = random.Random(0)
    rows = [{"score": rng.uniform(-1, 0), "noise": rng.gauss(0, 1), "constant": 3.0} for _ in range(count)]
    return [Example([row], [10], chrf_of(row, rng)) for row in rows]


def test_a_law_is_recovered_and_never_extrapolated():
    calibration = fit(examples(lambda row, rng: 120 * 2 ** row["score"] - 40 + rng.gauss(0, 3)), 0.1)
    assert calibration.confidence({"score": -0.5}) == pytest.approx(45, abs=1)
    assert [calibration.confidence({"score": score}) for score in (-math.inf, 9)] == pytest.approx([20, 80], abs=2)
    assert "constant" not in calibration.weights
    assert calibration.correlation > 0.95


def test_signals_that_say_nothing_show_no_correlation_and_give_the_mean():
    rng = random.Random(1)
    noise = [Example([{str(i): rng.random() for i in range(40)}], [1], rng.uniform(20, 80)) for _ in range(120)]
    calibration = fit(noise, 0.1)
    assert calibration.correlation < 0.15  # On the lines that it is fitted to, least squares reaches about 0.58.
    confidences = [calibration.confidence(example.signals[0]) for example in noise]
    assert np.std(confidences) < 3
    assert np.mean(confidences) == pytest.approx(np.mean([example.chrf for example in noise]), abs=0.5)


def test_a_model_that_is_always_right_is_still_not_certain():
    assert fit(examples(lambda *_: 100.0), 0.1).confidence({"score": 0}) == 99


def test_the_sentences_of_a_line_count_by_their_letters():
    rng = random.Random(0)
    scores = [(rng.random(), rng.random()) for _ in range(500)]
    lines = [Example([{"score": a}, {"score": b}], [3, 1], 60 * 2 ** (0.75 * a + 0.25 * b) - 40) for a, b in scores]
    assert fit(lines, 0.1).correlation > 0.999


PROVENANCES = st.builds(
    Provenance, st.sampled_from(["model", "repaired", "memory"]), st.integers(0, 100), st.none() | st.integers(0, 100)
)


@given(st.lists(st.tuples(st.text("ab 1", min_size=1).map(lambda text: f"a{text}"), PROVENANCES), min_size=1))
def test_a_line_is_as_sure_as_its_parts_and_from_the_memory_only_if_all_are(parts):
    whole = Provenance.of_parts([*parts, ("42", Provenance())])
    confidences = [part.confidence for _, part in parts]
    assert (whole.origin == "memory") == all(part.origin == "memory" for _, part in parts)
    assert (whole.match == 100) == all(part.match == 100 for _, part in parts)
    assert whole.confidence is None if None in confidences else min(confidences) <= whole.confidence <= max(confidences)
