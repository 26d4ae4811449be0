"""A run's measurements, written to `metrics.jsonl` and to TensorBoard."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from nmt.base.atomic import write_bytes


class Curves:
    def __init__(self, run: Path, step: int) -> None:
        """Forgets what was logged after `step`, since a resumed run does those steps again."""
        self._path = run / "metrics.jsonl"
        if self._path.exists():
            lines = self._path.read_bytes().splitlines(keepends=True)
            kept = [line for line in lines if line.endswith(b"\n") and json.loads(line)["step"] <= step]
            write_bytes(self._path, b"".join(kept))
        self._board = SummaryWriter(str(run / "tensorboard"), purge_step=step + 1, flush_secs=20)

    def add(self, split: str, step: int, values: Mapping[str, float]) -> None:
        with self._path.open("a") as file:
            file.write(json.dumps({"split": split, "step": step, **values}) + "\n")
        for name, value in values.items():
            self._board.add_scalar(f"{split}/{name}", value, step)

    def add_samples(self, step: int, samples: list[tuple[str, str, str]]) -> None:
        text = "\n\n".join("source       {}\nreference    {}\ntranslation  {}".format(*sample) for sample in samples)
        # TensorBoard renders Markdown; indented, the sentences stay as they are.
        self._board.add_text("valid/samples", textwrap.indent(text, "    "), step)

    def close(self) -> None:
        self._board.close()
