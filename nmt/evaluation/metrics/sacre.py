"""BLEU, chrF and TER, with the statistics and signatures of sacrebleu.

- BLEU: Papineni et al. 2002, "BLEU: a Method for Automatic Evaluation of Machine Translation".
- chrF: Popović 2015, "chrF: character n-gram F-score for automatic MT evaluation".
- TER: Snover et al. 2006, "A Study of Translation Edit Rate with Targeted Human Annotation".
- sacrebleu: Post 2018, "A Call for Clarity in Reporting BLEU Scores".

sacrebleu's formulas take one sum of statistics at a time. A significance test needs thousands of scores, so the
formulas are written again here for arrays.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sacrebleu.metrics.base import Metric as SacreMetric
from sacrebleu.metrics.bleu import BLEU
from sacrebleu.metrics.chrf import CHRF
from sacrebleu.metrics.ter import TER

from nmt.evaluation.metrics.metric import Floats, Metric, ReferenceSets, divide_or_zero, error_rate
from nmt.evaluation.metrics.settings import MetricSettings

_STANDARD_BLEU_ORDER = 4


class _SacreWrapper(Metric):
    """A metric that takes its statistics and signature from sacrebleu, which has no public method for the former."""

    skips_blank_references = True

    def _wrap(self, metric: SacreMetric) -> None:
        self._metric = metric
        self.signature = str(metric.get_signature())

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        return np.array(self._metric._extract_corpus_statistics(hypotheses, None), float)


def _without_blanks(references: ReferenceSets) -> Any:
    """Put None, which sacrebleu skips, for each blank reference. It needs at least one text for each sentence."""
    by_sentence = [[text or None for text in texts] if any(texts) else texts for texts in zip(*references, strict=True)]
    return list(zip(*by_sentence, strict=True))


class Bleu(_SacreWrapper):
    """The geometric mean of the n-gram precisions, times a brevity penalty.

    The statistics are the hypothesis's length, the reference's length, the matches of each order, and the
    hypothesis's n-grams of each order.
    """

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        bleu = BLEU(
            lowercase=settings.lowercase,
            # sacrebleu's warning about tokenised text names a parameter that nmt lacks.
            force=True,
            tokenize=settings.tokenize,
            max_ngram_order=settings.bleu_order,
            references=_without_blanks(references),
        )
        self._wrap(bleu)
        if settings.bleu_order != _STANDARD_BLEU_ORDER:
            self.signature += f"|order:{settings.bleu_order}"

    def score(self, totals: Floats, effective_order: bool = False) -> Floats:
        """Return BLEU. If the hypothesis has no n-grams of some order, it is 0, unless `effective_order` skips it."""
        hypothesis_length = totals[..., 0]
        reference_length = totals[..., 1]
        matches, ngrams = np.split(totals[..., 2:], 2, axis=-1)
        has_ngrams = ngrams > 0

        # This is exponential smoothing: the k-th order that has no match counts as having 1 / 2^k matches.
        smoothed_matches = np.where(matches > 0, matches, 0.5 ** (matches == 0).cumsum(-1))
        precisions = np.where(has_ngrams, divide_or_zero(smoothed_matches, ngrams), 1)
        mean_log_precision = divide_or_zero(np.log(precisions).sum(-1), has_ngrams.sum(-1))
        log_brevity_penalty = np.minimum(0, 1 - divide_or_zero(reference_length, hypothesis_length))

        is_positive = matches.any(-1)
        if not effective_order:
            is_positive = is_positive & has_ngrams.all(-1)
        return np.where(is_positive, 100 * np.exp(mean_log_precision + log_brevity_penalty), 0.0)

    def sentence_scores(self, statistics: Floats) -> Floats:
        return self.score(statistics, effective_order=True)

    def details(self, totals: Floats) -> dict[str, Any]:
        result = self._metric._compute_score_from_stats(totals.astype(int).tolist())
        return {
            "precisions": result.precisions,
            "brevity_penalty": result.bp,
            "hyp_length": result.sys_len,
            "ref_length": result.ref_len,
        }


class Chrf(_SacreWrapper):
    """The F-score of character n-grams.

    There are three statistics for each order: the hypothesis's n-grams, the reference's n-grams, and the matches.
    """

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        self._wrap(CHRF(lowercase=settings.lowercase, references=_without_blanks(references)))

    def score(self, totals: Floats) -> Floats:
        hypothesis_ngrams = totals[..., 0::3]
        reference_ngrams = totals[..., 1::3]
        matches = totals[..., 2::3]
        order_count = ((hypothesis_ngrams > 0) & (reference_ngrams > 0)).sum(-1)
        precision = divide_or_zero(divide_or_zero(matches, hypothesis_ngrams).sum(-1), order_count)
        recall = divide_or_zero(divide_or_zero(matches, reference_ngrams).sum(-1), order_count)
        beta_squared = CHRF.BETA**2
        return 100 * divide_or_zero((1 + beta_squared) * precision * recall, beta_squared * precision + recall)


class Ter(_SacreWrapper):
    """The translation edit rate. It ignores case, as is usual for TER.

    The statistics are the number of edits and the mean length of the references.
    """

    direction = -1

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        lacks_spaces = settings.tokenize in ("zh", "char", "ja-mecab")
        self._wrap(TER(normalized=lacks_spaces, asian_support=lacks_spaces, references=_without_blanks(references)))

    def score(self, totals: Floats) -> Floats:
        return error_rate(edits=totals[..., 0], length=totals[..., 1])
