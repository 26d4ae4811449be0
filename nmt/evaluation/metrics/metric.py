"""The interface of a metric, and the arithmetic that several metrics share.

A metric has two parts: statistics for each sentence, and a formula that turns their sum into a score. Any subset or
resample of a test set can therefore be scored without reading its text again.

Shapes: N sentences, K statistics.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from nmt.evaluation.metrics.settings import MetricSettings

Floats = NDArray[np.float64]
# A reference set is one whole translation of the test set. There may be several.
ReferenceSets = Sequence[Sequence[str]]

# Every signature from `make_signature` ends with this number. Raise it when the definition of such a metric changes.
_DEFINITIONS_VERSION = 1


class Metric(ABC):
    """A measure of translation quality, bound to the references of one test set."""

    direction = 1  # This is 1 if a higher score is better, and -1 if a lower score is better.
    signature: str  # This states every choice that affects the score.
    # With this, `sources` is set after the metric is created and before it scores anything.
    needs_sources: ClassVar[bool] = False
    sources: Sequence[str]
    unreferenced: Sequence[int] = ()  # All the references of these sentences are blank.
    # Without this, another reference of the sentence stands in for each blank one.
    skips_blank_references: ClassVar[bool] = False
    title: ClassVar[str | None] = None  # This heads a plug-in's column in tables.

    @abstractmethod
    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        """Prepare the references and set `signature`. By now `settings.tokenize` names a tokeniser, and is not None."""

    @abstractmethod
    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        """Return the statistics of each hypothesis, [N, K]."""

    @abstractmethod
    def score(self, totals: Floats) -> Floats:
        """Turn sums of statistics [..., K] into scores [...]. A significance test passes thousands of sums at once."""

    def measure(self, hypotheses: Sequence[str]) -> Floats:
        """Return `statistics`, with zeros for each sentence that has no reference, so that it does not count."""
        statistics = self.statistics(hypotheses)
        statistics[list(self.unreferenced)] = 0
        return statistics

    def sentence_scores(self, statistics: Floats) -> Floats:
        """Turn the statistics of single sentences [N, K] into their scores [N]."""
        return self.score(statistics)

    def details(self, totals: Floats) -> dict[str, Any]:
        """Return the figures to show beside the score of one sum of statistics [K]."""
        return {}


class SentenceMetric(Metric):
    """A metric whose score is the mean of the scores of the sentences. A subclass supplies `score_sentences`."""

    @abstractmethod
    def score_sentences(self, hypotheses: Sequence[str]) -> Sequence[float]:
        """Return the score of each hypothesis."""

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        return np.column_stack([np.array(self.score_sentences(hypotheses), float), np.ones(len(hypotheses))])

    def score(self, totals: Floats) -> Floats:
        return divide_or_zero(totals[..., 0], totals[..., 1])


def divide_or_zero(numerator: Any, denominator: Any) -> Floats:
    """Divide element by element, and return 0 wherever the denominator is 0."""
    safe_denominator = np.where(denominator > 0, denominator, 1)
    return np.where(denominator > 0, numerator / safe_denominator, 0.0)


def error_rate(edits: Floats, length: Floats) -> Floats:
    """Return the edits as a percentage of the length. If the length is 0, any edit makes the rate 100."""
    rate_if_empty = np.where(edits > 0, 1.0, 0.0)
    return 100 * np.where(length > 0, divide_or_zero(edits, length), rate_if_empty)


def make_signature(references: ReferenceSets, lowercase: bool, **other_fields: object) -> str:
    """Return a signature in sacrebleu's format, for a metric that sacrebleu does not have."""
    case = "lc" if lowercase else "mixed"
    counts = {sum(map(bool, texts)) for texts in zip(*references, strict=True)}
    fields = {
        "nrefs": counts.pop() if len(counts) == 1 else "var",
        "case": case,
        **other_fields,
        "nmt": _DEFINITIONS_VERSION,
    }
    return "|".join(f"{key}:{value}" for key, value in fields.items())
