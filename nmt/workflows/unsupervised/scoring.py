"""Scores a pair of systems by round trips, which need no parallel text, and reports on the test set if there is one."""

from collections.abc import Callable, Sequence
from statistics import fmean

from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.workflows.unsupervised.stages import Figures
from nmt.workflows.unsupervised.texts import Inputs

# It takes the index of the source language, 0 or 1, and sentences in it. It returns them in the other language.
Translate = Callable[[int, Sequence[str]], list[str]]


def score_systems(translate: Translate, inputs: Inputs, tokenize: str | None) -> Figures:
    def bleu(translations: list[str], references: Sequence[str]) -> float:
        return score_corpus(translations, [references], MetricSettings(["bleu"], tokenize))["bleu"].score

    round_trips = [
        bleu(translate(1 - side, translate(side, text.held_out)), text.held_out)
        for side, text in enumerate(inputs.texts)
    ]
    figures = {"round_trip_bleu": fmean(round_trips)}
    if inputs.test:
        sources, references = zip(*inputs.test, strict=True)
        figures["test_bleu"] = bleu(translate(0, sources), references)
    return figures
