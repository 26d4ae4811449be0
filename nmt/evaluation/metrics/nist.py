"""NIST (Doddington 2002): n-gram precision in which a match counts by the information that it carries.

    info(w1..wn) = log2(count(w1..wn-1) / count(w1..wn)), counted over all references
    score = brevity * sum over n of (information matched / n-grams in the hypotheses)

Statistics: the information matched for each order, the n-grams of each order, and the references' mean length.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from nmt.evaluation.metrics.metric import Floats, Metric, ratio, sign
from nmt.evaluation.metrics.settings import MetricSettings, ReferenceSets
from nmt.evaluation.metrics.tokenizers import word_splitter

ORDER = 5
# Makes the brevity factor 0.5 at two thirds of the references' length.
_BETA = math.log(0.5) / math.log(1.5) ** 2


def _ngrams(words: list[str]) -> Counter[tuple[str, ...]]:
    return Counter(tuple(words[i : i + n]) for n in range(1, ORDER + 1) for i in range(len(words) - n + 1))


class Nist(Metric):
    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        self._split = word_splitter(str(settings.tokenize), settings.lowercase)
        self._counts: Counter[tuple[str, ...]] = Counter()
        self._references = []  # per sentence, the most that any reference has of each n-gram, and the mean length
        for each in zip(*references, strict=True):
            words = [self._split(reference) for reference in each]
            ngrams = [_ngrams(reference) for reference in words]
            for counts in ngrams:
                self._counts.update(counts)
            length = sum(map(len, words))
            self._counts[()] += length
            self._references.append((reduce(or_, ngrams), length / max(1, sum(map(bool, words)))))
        self.signature = sign(references, settings.lowercase, tok=settings.tokenize, order=ORDER)

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        rows = []
        for words, (most, length) in zip(map(self._split, hypotheses), self._references, strict=True):
            information = [0.0] * ORDER
            for ngram, matches in (_ngrams(words) & most).items():
                information[len(ngram) - 1] += matches * math.log2(self._counts[ngram[:-1]] / self._counts[ngram])
            rows.append([*information, *(max(0, len(words) - n) for n in range(ORDER)), length])
        return np.array(rows, float)

    def value(self, totals: Floats) -> Floats:
        information, ngrams = totals[..., :ORDER], totals[..., ORDER:-1]
        share = ratio(ngrams[..., 0], totals[..., -1]).clip(1e-9, 1)
        return ratio(information, ngrams).sum(-1) * np.exp(_BETA * np.log(share) ** 2)
