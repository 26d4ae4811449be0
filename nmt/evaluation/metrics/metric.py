"""A metric is statistics for each sentence, and a formula on their sum.

So any subset or resample of a test set is scored without looking at its text again.

N sentences, K statistics.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nmt.evaluation.metrics.settings import MetricSettings, ReferenceSets

Floats = NDArray[np.float64]


class Metric(ABC):
    direction = 1  # -1 where lower is better
    signature: str

    @abstractmethod
    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        """`settings.tokenize` has been chosen."""

    @abstractmethod
    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        """[N, K]"""

    @abstractmethod
    def value(self, totals: Floats) -> Floats:
        """Sums of statistics [..., K] to their scores [...]."""

    def sentence_values(self, statistics: Floats) -> Floats:
        return self.value(statistics)

    def details(self, totals: Floats) -> dict[str, Any]:
        return {}


def ratio(above: Any, below: Any) -> Floats:
    """0 where `below` is."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), 0.0)


def error_rate(edits: Floats, length: Floats) -> Floats:
    """In percent. Any edit against an empty reference is 100."""
    return 100 * np.where(length > 0, ratio(edits, length), edits > 0)


def sign(references: ReferenceSets, lowercase: bool, **more: object) -> str:
    """A signature in sacrebleu's manner. Its last field counts changes to our own metrics' definitions."""
    fields = {"nrefs": len(references), "case": "lc" if lowercase else "mixed", **more, "nmt": 1}
    return "|".join(f"{key}:{value}" for key, value in fields.items())
