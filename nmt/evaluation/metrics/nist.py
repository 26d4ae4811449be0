"""The NIST score: an n-gram precision in which each match is weighted by the information that it carries.

Doddington 2002, "Automatic Evaluation of Machine Translation Quality Using N-gram Co-Occurrence Statistics".

    information(w1..wn) = log2(count(w1..wn-1) / count(w1..wn)), counted over all references
    score = brevity penalty * sum over n of (information of the matches / n-grams in the hypotheses)
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmt.evaluation.metrics.metric import Floats, Metric, ReferenceSets, divide_or_zero, make_signature
from nmt.evaluation.metrics.settings import MetricSettings
from nmt.evaluation.metrics.tokenizers import word_splitter

ORDER = 5
# With this value, the brevity penalty is 0.5 when the hypotheses have two thirds of the references' length.
_BETA = math.log(0.5) / math.log(1.5) ** 2

Ngram = tuple[str, ...]


class _SentenceReferences(NamedTuple):
    """What the score needs to know about the references of one sentence."""

    max_counts: Counter[Ngram]  # An n-gram can match as often as it occurs in any one reference.
    mean_length: float  # Empty references are left out of the mean.


class Nist(Metric):
    """The NIST score.

    The statistics are the information of the matches of each order, the hypothesis's n-grams of each order, and the
    mean length of the references.
    """

    skips_blank_references = True

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        self._split = word_splitter(str(settings.tokenize), settings.lowercase)
        self._corpus_counts: Counter[Ngram] = Counter()
        self._references = []
        for texts in zip(*references, strict=True):
            max_counts: Counter[Ngram] = Counter()
            lengths = []
            for words in map(self._split, texts):
                counts = _count_ngrams(words)
                max_counts |= counts
                self._corpus_counts.update(counts)
                self._corpus_counts[()] += len(words)  # The empty n-gram is the context of every unigram.
                if words:
                    lengths.append(len(words))
            self._references.append(_SentenceReferences(max_counts, sum(lengths) / max(1, len(lengths))))
        self.signature = make_signature(references, settings.lowercase, tok=settings.tokenize, order=ORDER)

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        rows = []
        for hypothesis, references in zip(hypotheses, self._references, strict=True):
            words = self._split(hypothesis)
            matches = _count_ngrams(words) & references.max_counts
            information = [0.0] * ORDER
            for ngram, count in matches.items():
                information[len(ngram) - 1] += count * self._information(ngram)
            ngram_counts = [max(0, len(words) - order + 1) for order in range(1, ORDER + 1)]
            rows.append([*information, *ngram_counts, references.mean_length])
        return np.array(rows, float)

    def score(self, totals: Floats) -> Floats:
        information = totals[..., :ORDER]
        ngram_counts = totals[..., ORDER:-1]
        hypothesis_length = ngram_counts[..., 0]
        reference_length = totals[..., -1]
        length_ratio = divide_or_zero(hypothesis_length, reference_length).clip(1e-9, 1)
        brevity_penalty = np.exp(_BETA * np.log(length_ratio) ** 2)
        return divide_or_zero(information, ngram_counts).sum(-1) * brevity_penalty

    def _information(self, ngram: Ngram) -> float:
        return math.log2(self._corpus_counts[ngram[:-1]] / self._corpus_counts[ngram])


def _count_ngrams(words: list[str]) -> Counter[Ngram]:
    counts: Counter[Ngram] = Counter()
    for order in range(1, ORDER + 1):
        counts.update(tuple(words[start : start + order]) for start in range(len(words) - order + 1))
    return counts
