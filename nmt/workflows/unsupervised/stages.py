"""Keeps the finished stages of an unsupervised run, each in a folder with its figures and its time."""

import json
import time
from collections.abc import Callable
from pathlib import Path

from nmt.base.atomic import write_json
from nmt.base.cache import build_cached

_FIGURES = "figures.json"
Figures = dict[str, float]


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
