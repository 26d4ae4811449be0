"""Computes positive pointwise mutual information (PPMI), with smoothed counts of contexts.

Levy, Goldberg and Dagan (2015), "Improving Distributional Similarity with Lessons Learned from Word Embeddings".
"""

import numpy as np
from scipy import sparse

_CONTEXT_SMOOTHING = 0.75  # Raising the counts of contexts to this power keeps rare contexts from dominating.


def ppmi(counts: sparse.sparray) -> sparse.coo_array:
    """Return max(0, log(count / expected count)) for each word (a row) in each context (a column)."""
    counts = sparse.coo_array(counts)
    counts.eliminate_zeros()
    context_weights = counts.sum(0) ** _CONTEXT_SMOOTHING
    expected = counts.sum(1)[counts.row] * context_weights[counts.col] / context_weights.sum()
    return sparse.coo_array((np.log(counts.data / expected).clip(0), (counts.row, counts.col)), shape=counts.shape)
