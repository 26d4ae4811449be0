"""Smooths distributions that are estimated from few observations, such as the fertility of a rare word."""

from nmt.base.jit import Floats


def smooth_rows(counts: Floats, prior_count: float) -> Floats:
    """Return a distribution for each row of `counts`.

    Each is mixed with the distribution of all the rows together, which weighs as much as `prior_count` observations.
    """
    overall_counts = counts.sum(0) + 1
    smoothed = counts + prior_count * overall_counts / overall_counts.sum()
    probs: Floats = smoothed / smoothed.sum(1, keepdims=True)
    return probs
