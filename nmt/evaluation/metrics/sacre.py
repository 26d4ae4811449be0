"""BLEU, chrF and TER. The statistics and signatures are sacrebleu's.

Its formulas take one set of totals at a time. They are restated on arrays, as a significance test needs thousands.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sacrebleu.metrics.base import Metric as SacreMetric
from sacrebleu.metrics.bleu import BLEU
from sacrebleu.metrics.chrf import CHRF
from sacrebleu.metrics.ter import TER

from nmt.evaluation.metrics.metric import Floats, Metric, error_rate, ratio
from nmt.evaluation.metrics.settings import MetricSettings, ReferenceSets


class _Sacre(Metric):
    def _use(self, metric: SacreMetric) -> None:
        self._metric, self.signature = metric, str(metric.get_signature())

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        return np.array(self._metric._extract_corpus_statistics(hypotheses, None), float)


class Bleu(_Sacre):
    """Statistics: the two lengths, then the matches of each order, then the n-grams of each order."""

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        force = settings.tokenize == "none"  # tokenised text is then scored on purpose
        order = settings.bleu_order
        self._use(BLEU(settings.lowercase, force, settings.tokenize, max_ngram_order=order, references=references))
        self.signature += "" if order == 4 else f"|order:{order}"

    def value(self, totals: Floats, skip_missing_orders: bool = False) -> Floats:
        matches, ngrams = np.split(totals[..., 2:], 2, axis=-1)
        # The k-th order with no match counts as 1 / 2^k of one.
        smoothed = np.where(matches > 0, matches, 0.5 ** (matches == 0).cumsum(-1))
        present = ngrams > 0
        mean = ratio(np.log(np.where(present, ratio(smoothed, ngrams), 1)).sum(-1), present.sum(-1))
        brevity = np.minimum(0, 1 - ratio(totals[..., 1], totals[..., 0]))
        return 100 * np.exp(mean + brevity) * (matches.any(-1) & (present.all(-1) | skip_missing_orders))

    def sentence_values(self, statistics: Floats) -> Floats:
        return self.value(statistics, skip_missing_orders=True)

    def details(self, totals: Floats) -> dict[str, Any]:
        result = self._metric._compute_score_from_stats(totals.astype(int).tolist())
        return {
            "precisions": result.precisions,
            "brevity_penalty": result.bp,
            "hyp_length": result.sys_len,
            "ref_length": result.ref_len,
        }


class Chrf(_Sacre):
    """Statistics: for each order, the hypothesis's n-grams, the reference's, and the matches."""

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        self._use(CHRF(lowercase=settings.lowercase, references=references))

    def value(self, totals: Floats) -> Floats:
        ours, theirs, matches = totals[..., 0::3], totals[..., 1::3], totals[..., 2::3]
        orders = ((ours > 0) & (theirs > 0)).sum(-1)
        precision, recall = (ratio(ratio(matches, side).sum(-1), orders) for side in (ours, theirs))
        weight = CHRF.BETA**2
        return 100 * ratio((1 + weight) * precision * recall, weight * precision + recall)


class Ter(_Sacre):
    """Statistics: edits, and the references' mean length. Case is ignored, as is usual for TER."""

    direction = -1

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        unspaced = settings.tokenize in ("zh", "char", "ja-mecab")
        self._use(TER(normalized=unspaced, asian_support=unspaced, references=references))

    def value(self, totals: Floats) -> Floats:
        return error_rate(totals[..., 0], totals[..., 1])
