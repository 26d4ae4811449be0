"""Scores the stages of an unsupervised run, and keeps each finished one in a folder with its figures and its time."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean

from nmt.base.atomic import write_json
from nmt.base.cache import build_cached
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.workflows.unsupervised.texts import Inputs

_FIGURES = "figures.json"
Figures = dict[str, float]

# It takes the index of the source language, 0 or 1, and sentences in it. It returns them in the other language.
Translate = Callable[[int, Sequence[str]], list[str]]


class Stages:
    """The time that is spent is that of the finished stages, so a resumed run plans the same rounds."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.figures: dict[str, Figures] = {}
        self._start_time = time.monotonic()

    @property
    def seconds(self) -> float:
        return sum(figures["seconds"] for figures in self.figures.values())

    def run(self, name: str, build: Callable[[Path], Figures]) -> Figures:
        """Call `build` on an empty folder, unless the stage is done. Return its figures."""

        def build_and_time(empty_folder: Path) -> None:
            figures = build(empty_folder)
            write_json(empty_folder / _FIGURES, {"seconds": time.monotonic() - self._start_time} | figures)

        build_cached(self.folder / name, build_and_time)
        self._start_time = time.monotonic()
        self.figures[name] = json.loads((self.folder / name / _FIGURES).read_bytes())
        return self.figures[name]


def describe(figures: Figures) -> str:
    text = f"round-trip BLEU {figures['round_trip_bleu']:.2f}"
    return f"{text}, test BLEU {figures['test_bleu']:.2f}" if "test_bleu" in figures else text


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
