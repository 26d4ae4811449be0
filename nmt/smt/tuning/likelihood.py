"""Finds the weights under which the references are most likely, given the candidates of a pool.

The log-linear model gives a distribution over each sentence's candidates. The reference is seldom among them, so each
candidate stands in for it with a weight that falls with its loss of BLEU. If only the best candidate counted, as in
the paper, the weights would chase those that are right by luck. A Gaussian prior keeps the weights finite.

Och and Ney (2002), "Discriminative Training and Maximum Entropy Models for Statistical Machine Translation".
Gimpel and Smith (2012), "Structured Ramp Loss Minimization for Machine Translation", for the weighted references.
"""

import numpy as np
from scipy.optimize import minimize

from nmt.base.jit import Flags, Floats, Ints, kernel
from nmt.smt.tuning.pool import BLEU_ORDER, Pool, bleu, pool_bleu

PRIOR_VARIANCE = 1.0
# A candidate's weight falls by the factor e ** SHARPNESS for each word's worth of BLEU that it loses.
SHARPNESS = 1.0
# A candidate's BLEU is measured together with this many average sentences, so that it is never 0.
_BACKGROUND_SENTENCES = 10
# The shorter that background is, the more a longer candidate gains. Of these shares, the pool's BLEU chooses one.
_SHORTFALLS = (0.0, 0.005, 0.01, 0.03)


def maximum_likelihood(pool: Pool, weights: Floats, tunable: Flags) -> Floats:
    """Return the weights with the highest posterior near `weights`. Those that are not `tunable` are set to 0."""
    features = pool.features[:, tunable].astype(float)
    # Only the differences within a sentence matter. Features of one spread make the optimisation quick.
    features -= _per_candidate(np.add.reduceat(features, pool.starts[:-1]) / np.diff(pool.starts)[:, None], pool.starts)
    spreads = features.std(0).clip(1e-3)
    features /= spreads

    def fit(shortfall: float) -> Floats:
        arguments = (features, SHARPNESS * gains(pool, shortfall), pool.starts)
        result = minimize(negative_log_posterior, weights[tunable] * spreads, arguments, "L-BFGS-B", jac=True)
        fitted = np.zeros(len(weights))
        fitted[tunable] = result.x / spreads
        # If no candidate is better than another, only the prior has had a say.
        return fitted if np.abs(result.x).max() > 1e-3 else weights

    return max(map(fit, _SHORTFALLS), key=lambda fitted: pool_bleu(pool, fitted))


def gains(pool: Pool, shortfall: float) -> Floats:
    """Return the BLEU that each candidate gives together with a background, times the length of their references."""
    background = _BACKGROUND_SENTENCES * pool.statistics[pool.starts[:-1]].mean(0, dtype=float)
    background[-1] = background[BLEU_ORDER] * (1 + shortfall)
    statistics = pool.statistics + background
    return _bleu_of_rows(statistics) * statistics[:, -1]


def negative_log_posterior(
    weights: Floats, features: Floats, log_weights: Floats, starts: Ints
) -> tuple[float, Floats]:
    """Return the loss and its gradient, which is the expected features minus those expected of the references."""
    scores = features @ weights
    log_total, probs = _softmax(scores, starts)
    relative_log_weights = log_weights - _per_candidate(np.maximum.reduceat(log_weights, starts[:-1]), starts)
    reference_log_total, reference_probs = _softmax(scores + relative_log_weights, starts)
    loss = log_total - reference_log_total + float(weights @ weights) / (2 * PRIOR_VARIANCE)
    return loss, (probs - reference_probs) @ features + weights / PRIOR_VARIANCE


def _softmax(scores: Floats, starts: Ints) -> tuple[float, Floats]:
    """Return the sum of the sentences' log-normalisers, and each candidate's probability within its sentence."""
    highest = np.maximum.reduceat(scores, starts[:-1])
    exps = np.exp(scores - _per_candidate(highest, starts))
    totals = np.add.reduceat(exps, starts[:-1])
    return float((highest + np.log(totals)).sum()), exps / _per_candidate(totals, starts)


def _per_candidate(per_sentence: Floats, starts: Ints) -> Floats:
    return per_sentence.repeat(np.diff(starts), axis=0)


@kernel
def _bleu_of_rows(statistics: Floats) -> Floats:
    scores = np.empty(len(statistics))
    for row in range(len(statistics)):
        scores[row] = bleu(statistics[row])
    return scores
