"""Trains in a process of its own, and measures what that takes. It needs Linux."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

from benchmarks.context import NMT
from benchmarks.timing import Stopwatch
from nmt.base.errors import UserError


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int  # This is resident memory, with the memory-mapped files.
    model_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:6.0f} s {self.peak_bytes / 1e9:5.2f} GB of memory {self.model_bytes / 1e6:6.0f} MB model"


def train_and_measure(overrides: list[str], run: Path) -> Cost:
    """Train in the new folder `run`."""
    log = run.with_name(f"{run.name}.log")
    command = [*NMT, "train", *overrides, f"out={run}"]
    with Stopwatch() as watch, log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise UserError(f"the training of {run.name} failed: {log.read_text().strip().rpartition(chr(10))[2]}")
    model_bytes = sum(file.stat().st_size for file in (run / "best").rglob("*") if file.is_file())
    return Cost(watch.seconds, 1024 * usage.ru_maxrss, model_bytes)
