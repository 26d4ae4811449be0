"""The pool of candidate translations that tuning chooses from, and the BLEU of a choice.

BLEU is computed on word ids, from statistics that add up over sentences. It is defined in
Papineni et al. (2002), "BLEU: a Method for Automatic Evaluation of Machine Translation".
"""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, int64, kernel, leaf_kernel
from nmt.smt.sentences import Sentences

BLEU_ORDER = 4
# A row of statistics holds the matches of each order, then the n-grams of each order, then the reference length.
STATISTICS_SIZE = 2 * BLEU_ORDER + 1


class Pool(NamedTuple):
    """The n-best lists of a tuning set. Sentence n has the candidates from `starts[n]` up to `starts[n + 1]`.

    The field names are keys of the stored tuning state.
    """

    features: Floats  # [candidate, feature]
    statistics: Floats  # [candidate, STATISTICS_SIZE]
    starts: Ints

    @classmethod
    def from_nbest_lists(cls, nbest_lists: list[tuple[Floats, Floats]]) -> "Pool":
        """Build a pool from the features and the BLEU statistics of each sentence's candidates."""
        features, statistics = zip(*nbest_lists, strict=True)
        starts = np.cumsum([0, *map(len, features)])
        return cls(np.concatenate(features, dtype=np.float32), np.concatenate(statistics, dtype=np.float32), starts)

    def select(self, sentences: Ints) -> "Pool":
        """Return the pool of these sentences."""
        lists = [slice(self.starts[sentence], self.starts[sentence + 1]) for sentence in sentences]
        return Pool.from_nbest_lists([(self.features[rows], self.statistics[rows]) for rows in lists])

    def merge(self, other: "Pool") -> "Pool":
        """Return a pool with the candidates of both pools, without duplicates."""
        nbest_lists = []
        for sentence in range(len(self.starts) - 1):
            rows = np.concatenate([_candidate_rows(self, sentence), _candidate_rows(other, sentence)])
            # Each row is viewed as one string of bytes, so that whole rows are compared.
            _, first_occurrences = np.unique(rows.view(f"V{rows.strides[0]}"), return_index=True)
            rows = rows[np.sort(first_occurrences)]
            nbest_lists.append((rows[:, :-STATISTICS_SIZE], rows[:, -STATISTICS_SIZE:]))
        return Pool.from_nbest_lists(nbest_lists)


def _candidate_rows(pool: Pool, sentence: int) -> Floats:
    """Return a row for each candidate of a sentence, with its features and then its statistics."""
    candidates = slice(pool.starts[sentence], pool.starts[sentence + 1])
    return np.hstack([pool.features[candidates], pool.statistics[candidates]])


@kernel
def bleu_statistics(candidates: Sentences, reference: Ints) -> Floats:
    """Return a row of BLEU statistics for each candidate translation of one sentence."""
    statistics = np.zeros((len(candidates.starts) - 1, STATISTICS_SIZE), np.float32)
    # A reference n-gram matches only once. It is then marked with a number that is unique to the candidate and the
    # order, so the marks never need to be cleared.
    marks = np.zeros(len(reference), np.int64)
    for candidate in range(len(statistics)):
        words = candidates.words[candidates.starts[candidate] : candidates.starts[candidate + 1]]
        statistics[candidate, -1] = len(reference)
        for order in range(1, BLEU_ORDER + 1):
            mark = candidate * BLEU_ORDER + order
            for i in range(len(words) - order + 1):
                statistics[candidate, BLEU_ORDER + order - 1] += 1
                for j in range(len(reference) - order + 1):
                    equal_words = 0
                    while equal_words < order and words[i + equal_words] == reference[j + equal_words]:
                        equal_words += 1
                    if equal_words == order and marks[j] != mark:
                        marks[j] = mark
                        statistics[candidate, order - 1] += 1
                        break
    return statistics


@leaf_kernel
def bleu(statistics: Floats) -> float:
    """Return the BLEU of a row of statistics, from 0 to 1.

    An order without matches counts as having 0.001 of a match, so that tuning can still tell better from worse.
    """
    precision_product = 1.0
    for n in range(BLEU_ORDER):
        precision_product *= max(statistics[n], 1e-3) / max(statistics[BLEU_ORDER + n], 1.0)
    brevity_penalty = math.exp(min(0.0, 1 - statistics[-1] / max(statistics[BLEU_ORDER], 1.0)))
    return brevity_penalty * math.sqrt(math.sqrt(precision_product))


@leaf_kernel
def model_score(pool: Pool, candidate: int, weights: Floats) -> float:
    """Return the weighted sum of a candidate's features."""
    score = 0.0
    for k in range(len(weights)):
        score += weights[k] * pool.features[candidate, k]
    return score


@leaf_kernel
def add_statistics(totals: Floats, pool: Pool, candidate: int, factor: float) -> None:
    """Add a candidate's statistics, multiplied by `factor`, to `totals`."""
    for k in range(STATISTICS_SIZE):
        totals[k] += factor * pool.statistics[candidate, k]


@kernel
def best_statistics(pool: Pool, weights: Floats) -> Floats:
    """Return, for each sentence, the statistics of the candidate with the highest model score."""
    statistics = np.zeros((len(pool.starts) - 1, STATISTICS_SIZE))
    for sentence in range(len(statistics)):
        best_candidate = int64(0)
        best_score = -1e30
        for candidate in range(pool.starts[sentence], pool.starts[sentence + 1]):
            score = model_score(pool, candidate, weights)
            if score > best_score:
                best_candidate = candidate
                best_score = score
        add_statistics(statistics[sentence], pool, best_candidate, 1.0)
    return statistics


def pool_bleu(pool: Pool, weights: Floats) -> float:
    """Return the corpus BLEU when each sentence takes the candidate with the highest model score."""
    return bleu(best_statistics(pool, weights).sum(0))
