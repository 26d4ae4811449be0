"""Could a difference in scores come from the choice of test sentences?

The paired bootstrap (Koehn 2004) and approximate randomisation (Riezler and Maxwell 2005), with sacrebleu's random
draws, so that the same seed gives the same p-values. A system of several runs is scored by their mean.

N sentences, K statistics, R runs of one system, D draws.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nmt.evaluation.metrics.metric import Floats, Metric

ALPHA = 0.05
# A tie must count as "at least as large", or identical systems would differ significantly. Sums of floats blur ties.
_TIE = 1e-9
_CELLS = 1 << 22  # draws times sentences that are held at once


def mean_score(metric: Metric, runs: Floats) -> float:
    """Of the statistics [R, N, K]."""
    return float(metric.value(runs.sum(1)).mean())


def bootstrap_scores(metric: Metric, systems: Sequence[Floats], resamples: int, seed: int) -> Floats:
    """[systems, D]: the scores on test sets drawn with replacement, the same sets for every system."""
    sentences = systems[0].shape[1]

    def counts(rng: np.random.Generator, draws: int) -> Floats:
        return np.array(
            [np.bincount(row, minlength=sentences) for row in rng.choice(sentences, (draws, sentences))], float
        )

    parts = _in_parts(counts, resamples, sentences, seed)
    return np.hstack([[metric.value(part @ runs).mean(0) for runs in systems] for part in parts])


def interval(resampled: Floats) -> tuple[float, float]:
    """The middle 95%."""
    ordered, tail = np.sort(resampled), len(resampled) // 40
    return float(ordered[tail]), float(ordered[-tail - 1])


def bootstrap_p(resampled: Floats, other: Floats, difference: float) -> float:
    gaps = np.abs(resampled - other)
    return _p_value(gaps - gaps.mean(), difference)


def randomization_p(metric: Metric, systems: Sequence[Floats], other: Floats, trials: int, seed: int) -> list[float]:
    """Of each system against `other`: how often does swapping their sentences at random give as large a gap?"""
    sentences = other.shape[1]

    def swaps(rng: np.random.Generator, draws: int) -> Floats:
        return rng.integers(2, size=(draws, sentences), dtype=bool).astype(float)

    gaps: list[list[Floats]] = [[] for _ in systems]
    for swapped in _in_parts(swaps, trials, sentences, seed):
        given = swapped @ other  # [R, D, K]
        kept = other.sum(1, keepdims=True) - given
        for runs, found in zip(systems, gaps, strict=True):
            taken = swapped @ runs
            left = runs.sum(1, keepdims=True) - taken
            # Every run meets every run of the other system.
            differences = metric.value(left[:, None] + given) - metric.value(taken[:, None] + kept)
            found.append(np.abs(differences.mean((0, 1))))
    theirs = mean_score(metric, other)
    return [
        _p_value(np.hstack(found), mean_score(metric, runs) - theirs) for runs, found in zip(systems, gaps, strict=True)
    ]


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrected for their number (Holm 1979): at most ALPHA is then the chance of any false finding among them."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return corrected.clip(max=1).tolist()


def _p_value(by_chance: Floats, difference: float) -> float:
    return float(1 + (by_chance >= abs(difference) - _TIE).sum()) / (1 + len(by_chance))


def _in_parts(
    draw: Callable[[np.random.Generator, int], Floats], draws: int, sentences: int, seed: int
) -> Iterator[Floats]:
    rng = np.random.default_rng(seed)
    # NumPy cuts booleans from 32-bit words, so parts of 32 rows draw the same numbers as one call would.
    size = 32 * max(1, _CELLS // sentences // 32)
    for start in range(0, draws, size):
        yield draw(rng, min(size, draws - start))
