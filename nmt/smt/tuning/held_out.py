"""Moves tuned weights back towards the starting weights, as far as held-out sentences leave their gain in doubt.

Tuning always gains on its own sentences. Cross-validation on the pool shows what it gains on others, and a paired
bootstrap gives the standard error of that. The share of the way from the start that is kept is 1 - (error / gain)^2,
as in the estimator of James and Stein. So a clear gain is kept almost whole, and one within its error is not kept.

James and Stein (1961), "Estimation with Quadratic Loss".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.base.threads import parallel_map
from nmt.smt.tuning.pool import Pool, best_statistics, bleu

FOLDS = 4
_RESAMPLES = 1000


class Gain(NamedTuple):
    """The BLEU that tuning gains on held-out sentences, from 0 to 100, with its standard error."""

    bleu: float
    error: float

    def trusted_share(self) -> float:
        return 1 - (self.error / self.bleu) ** 2 if self.bleu > self.error else 0.0


def cross_validate(pool: Pool, start: Floats, fit: Callable[[Pool], Floats], threads: int | None) -> Gain:
    """Return the gain over `start` when each sentence gets the weights that `fit` finds without its fold."""
    count = len(pool.starts) - 1
    folds = np.arange(count) % FOLDS
    before = best_statistics(pool, start)
    after = before.copy()
    fitted = parallel_map(lambda fold: fit(pool.select(np.flatnonzero(folds != fold))), range(FOLDS), threads)
    for fold, weights in enumerate(fitted):
        after[folds == fold] = best_statistics(pool, weights)[folds == fold]

    def gain(sentences: Ints) -> float:
        return 100 * (bleu(after[sentences].sum(0)) - bleu(before[sentences].sum(0)))

    rng = np.random.default_rng(0)  # Some methods of tuning promise not to depend on the seed.
    resampled = [gain(rng.integers(count, size=count)) for _ in range(_RESAMPLES)]
    return Gain(gain(np.arange(count)), float(np.std(resampled)))


def interpolate(start: Floats, tuned: Floats, share: float) -> Floats:
    """Return the weights at this share of the way. Only their direction matters, so both ends get the same size."""
    if not share:
        return start
    mixed: Floats = share * tuned + (1 - share) * start * np.abs(tuned).sum() / np.abs(start).sum()
    return mixed
