"""Writes the measurements of a run to `metrics.jsonl` and to TensorBoard."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path

from nmt.base.atomic import write_bytes
from nmt.base.metrics_log import METRICS_LOG, read_metrics_log
from nmt.base.tensorboard_writer import TensorBoardWriter


class MetricsWriter:
    """Appends to the logs of a run that starts or resumes at `step`.

    It first removes whatever was logged after that step, because a resumed run does those steps again.
    """

    def __init__(self, run: Path, step: int) -> None:
        self._path = run / METRICS_LOG
        self._tensorboard = TensorBoardWriter(run, step + 1 if step else 0)
        if self._path.exists():
            lines = [json.dumps(record) + "\n" for record in read_metrics_log(run) if step and record["step"] <= step]
            write_bytes(self._path, "".join(lines).encode())

    def add(self, split: str, step: int, values: Mapping[str, float]) -> None:
        """Log the values of one step. `split` is "train" or "valid"."""
        with self._path.open("a") as file:
            file.write(json.dumps({"split": split, "step": step, **values}) + "\n")
        self._tensorboard.add_scalars({f"{split}/{name}": value for name, value in values.items()}, step)

    def add_samples(self, step: int, samples: list[tuple[str, str, str]]) -> None:
        """Show some validation sentences in TensorBoard, each with its reference and its translation."""
        paragraphs = [
            f"source       {source}\nreference    {reference}\ntranslation  {translation}"
            for source, reference, translation in samples
        ]
        # TensorBoard renders Markdown, which leaves indented text as it is.
        self._tensorboard.add_text("valid/samples", textwrap.indent("\n\n".join(paragraphs), "    "), step)
