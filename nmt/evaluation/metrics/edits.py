"""Metrics that count insertions, deletions and substitutions against the nearest reference."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from nmt.evaluation.metrics.metric import Floats, Metric, error_rate, ratio, sign
from nmt.evaluation.metrics.settings import MetricSettings, ReferenceSets
from nmt.evaluation.metrics.tokenizers import word_splitter


class Wer(Metric):
    """Word error rate: edits per 100 words of the reference. Statistics: edits, length, 1."""

    direction = -1

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        tokenize, self._split = self._units(settings)
        self._references = [[*map(self._split, each)] for each in zip(*references, strict=True)]
        self.signature = sign(references, settings.lowercase, tok=tokenize)

    def _units(self, settings: MetricSettings) -> tuple[str, Callable[[str], Sequence[str]]]:
        # By convention a word is what spaces set apart, in the scripts that have them.
        tokenize = "none" if settings.tokenize == "13a" else str(settings.tokenize)
        return tokenize, word_splitter(tokenize, settings.lowercase)

    def _length(self, hypothesis: Sequence[str], reference: Sequence[str]) -> int:
        return len(reference)

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        rows = []
        for ours, references in zip(map(self._split, hypotheses), self._references, strict=True):
            given = [reference for reference in references if reference] or references
            edits, longest = min((Levenshtein.distance(ours, theirs), -self._length(ours, theirs)) for theirs in given)
            rows.append((edits, -longest, 1))
        return np.array(rows, float)

    def value(self, totals: Floats) -> Floats:
        return error_rate(totals[..., 0], totals[..., 1])

    def details(self, totals: Floats) -> dict[str, Any]:
        return {"edits": int(totals[0]), "edits_per_sentence": float(ratio(totals[0], totals[2]))}


class WordEdits(Wer):
    """The cost of a post-edit, which is given as the reference. Per 100 words of the longer text, so at most 100."""

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        super().__init__(references, settings)
        self.signature = f"per:longer|{self.signature}"

    def _length(self, hypothesis: Sequence[str], reference: Sequence[str]) -> int:
        return max(len(hypothesis), len(reference))


class CharacterEdits(WordEdits):
    """The same in characters, spaces included: a lower bound on keystrokes."""

    def _units(self, settings: MetricSettings) -> tuple[str, Callable[[str], Sequence[str]]]:
        return "characters", lambda sentence: sentence.strip().lower() if settings.lowercase else sentence.strip()
