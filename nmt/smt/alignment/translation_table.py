"""Estimates the word translation probabilities t(target word | source word) from expected counts.

With a Dirichlet prior, the M step is variational Bayes, which keeps rare words from collecting many links.

Riley and Gildea (2012), "Improving the IBM Alignment Models Using Variational Bayes".
"""

import math

import numpy as np

from nmt.base.jit import Floats, Ints, leaf_kernel

# With this floor no word pair becomes impossible, and products stay clear of subnormal numbers, which are slow.
_MIN_PROB = 1e-12


class TranslationTable:
    """The word translation probabilities of one direction, with the counts for their next estimate.

    `probs` holds t(target word | source word) for each id of a `WordPairIndex`, and `null_probs` holds
    t(target word | NULL) for each target word.
    """

    def __init__(self, source_words: Ints, target_words: Ints, target_vocabulary_size: int, prior: float) -> None:
        """Start with uniform probabilities. `source_words` and `target_words` hold the two words of each pair id."""
        self._source_words = source_words
        self._prior = prior
        is_used = np.zeros(target_vocabulary_size, np.bool_)
        is_used[target_words] = True
        uniform = 1 / max(1, int(is_used.sum()))
        self.probs = np.full(len(source_words), uniform, np.float32)
        self.null_probs = np.full(target_vocabulary_size, uniform, np.float32)
        self._counts = np.zeros(len(source_words))
        self._null_counts = np.zeros(target_vocabulary_size)

    def add_counts(self, pair_ids: Ints, posteriors: Floats, target_words: Ints, null_posteriors: Floats) -> None:
        """Add the posteriors of one block to the expected counts."""
        _scatter_add(self._counts, pair_ids, posteriors)
        _scatter_add(self._null_counts, target_words, null_posteriors)

    def rule_out(self, pair_id: int) -> None:
        self.probs[pair_id] = _MIN_PROB

    def m_step(self) -> None:
        """Estimate the probabilities from the expected counts, and clear the counts."""
        totals = np.zeros(int(self._source_words.max(initial=0)) + 1)
        _normalize(self.probs, self._counts, self._source_words, totals, self._prior)
        self.null_probs[:] = np.maximum(self._null_counts / max(self._null_counts.sum(), _MIN_PROB), _MIN_PROB)
        self._counts[:] = 0
        self._null_counts[:] = 0


@leaf_kernel
def _scatter_add(counts: Floats, indices: Ints, amounts: Floats) -> None:
    for k in range(len(indices)):
        counts[indices[k]] += amounts[k]


@leaf_kernel
def digamma(x: float) -> float:
    """Return the derivative of log Gamma(x). The recurrence raises x until the asymptotic series is accurate."""
    result = 0.0
    while x < 6:
        result -= 1 / x
        x += 1
    return result + math.log(x) - 1 / (2 * x) - 1 / (12 * x**2) + 1 / (120 * x**4)


@leaf_kernel
def _normalize(probs: Floats, counts: Floats, source_words: Ints, totals: Floats, prior: float) -> None:
    """`totals` starts as a zero for each source word. `np.bincount` would need a copy of the words in 64 bits."""
    for pair_id in range(len(probs)):
        totals[source_words[pair_id]] += counts[pair_id] + prior
    for pair_id in range(len(probs)):
        total = totals[source_words[pair_id]]
        if prior:
            prob = math.exp(digamma(counts[pair_id] + prior) - digamma(total))
        else:
            prob = counts[pair_id] / max(total, _MIN_PROB)
        probs[pair_id] = max(prob, _MIN_PROB)
