"""Word error rate and the cost of post-editing.

These metrics count the insertions, deletions and substitutions that turn a hypothesis into its nearest reference
(Levenshtein 1966, "Binary Codes Capable of Correcting Deletions, Insertions, and Reversals").
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from nmt.evaluation.metrics.metric import Floats, Metric, ReferenceSets, divide_or_zero, error_rate, make_signature
from nmt.evaluation.metrics.settings import MetricSettings
from nmt.evaluation.metrics.tokenizers import word_splitter

Tokens = Sequence[str]  # This is a list of words, or a string whose characters are the tokens.


class Wer(Metric):
    """The word error rate: edits per 100 words of the reference.

    The statistics are the number of edits, the length by which they are divided, and 1 to count the sentence.
    """

    direction = -1
    skips_blank_references = True

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        tokenizer_name, self._split = self._tokenizer(settings)
        self._references = [list(map(self._split, texts)) for texts in zip(*references, strict=True)]
        self.signature = make_signature(references, settings.lowercase, tok=tokenizer_name)

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        rows = []
        for hypothesis, references in zip(hypotheses, self._references, strict=True):
            edits, length = self._edits_to_nearest(self._split(hypothesis), references)
            rows.append((edits, length, 1))
        return np.array(rows, float)

    def score(self, totals: Floats) -> Floats:
        return error_rate(edits=totals[..., 0], length=totals[..., 1])

    def details(self, totals: Floats) -> dict[str, Any]:
        edits, _, sentence_count = totals
        return {"edits": int(edits), "edits_per_sentence": float(divide_or_zero(edits, sentence_count))}

    def _tokenizer(self, settings: MetricSettings) -> tuple[str, Callable[[str], Tokens]]:
        """Return the tokeniser's name for the signature, and the function that splits a sentence."""
        # By convention, WER splits only at spaces in the scripts that have them.
        name = "none" if settings.tokenize == "13a" else str(settings.tokenize)
        return name, word_splitter(name, settings.lowercase)

    def _length(self, hypothesis: Tokens, reference: Tokens) -> int:
        """Return the length by which the edits are divided."""
        return len(reference)

    def _edits_to_nearest(self, hypothesis: Tokens, references: list[Tokens]) -> tuple[int, int]:
        """Return the edits and the length for the reference that needs the fewest edits. The longest wins a tie."""
        # An empty reference counts only if all of them are empty.
        candidates = [reference for reference in references if reference] or references
        edits, negated_length = min(
            (Levenshtein.distance(hypothesis, reference), -self._length(hypothesis, reference))
            for reference in candidates
        )
        return edits, -negated_length


class WordEdits(Wer):
    """The cost of post-editing, where the reference is the post-edited text.

    Edits are counted per 100 words of the longer of the two texts, so the score is at most 100.
    """

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        super().__init__(references, settings)
        self.signature = f"per:longer|{self.signature}"

    def _length(self, hypothesis: Tokens, reference: Tokens) -> int:
        return max(len(hypothesis), len(reference))


class CharacterEdits(WordEdits):
    """The cost of post-editing in characters, spaces included. The edits are a lower bound on the keystrokes."""

    def _tokenizer(self, settings: MetricSettings) -> tuple[str, Callable[[str], Tokens]]:
        def characters(sentence: str) -> str:
            stripped = sentence.strip()
            return stripped.lower() if settings.lowercase else stripped

        return "characters", characters
