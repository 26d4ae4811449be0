"""Measures the card's rate at matrix products, and the speed of training and of beam search on `kyoto-full`.

Each trial has a process of its own, so a crash spoils no other. Starting and compiling take far longer than measuring.
So the processes get ready side by side, and are then timed one at a time.
"""

import json
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from filelock import FileLock

from benchmarks.gpu.workbench import SPARE_SECONDS, Row, Workbench
from nmt.base.processes import child_process
from nmt.base.settings import format_value
from nmt.neural.settings import TrainSettings
from nmt.neural.sizes import Machine, larger_size

COLUMNS = {
    "tokens_per_second": "{:,.0f}",
    "tflops": "{:,.1f}",
    "share_of_card": "{:.0%}",
    "launches": "{:,.0f}",
    "busy": "{:.0%}",
    "seconds_to_start": "{:.0f}",
}
_PRODUCTS = "matrix products"
_BYTES_PER_PROCESS = 6e9
# For so many characters in a corpus, a GPU gets each size of `transformer`.
_CHARACTERS = (0, 10**8, 10**10)
_TINY_SHAPE = {"model.width": 16, "model.heads": 2, "model.feed_forward": 16}
_TINY_SHAPE |= {"model.encoder_layers": 1, "model.decoder_layers": 1}


def rows(bench: Workbench) -> Iterator[Row]:
    trials = list(_trials(bench).items())
    at_once = len(trials) if bench.is_tiny else _processes_that_fit()
    card_tflops = None
    for first in range(0, len(trials), at_once):
        for row in _take_turns(dict(trials[first : first + at_once]), bench):
            if row["name"] == _PRODUCTS:
                card_tflops = row.get("tflops")
            elif card_tflops and "tflops" in row:
                row["share_of_card"] = row["tflops"] / card_tflops
            yield row


def _trials(bench: Workbench) -> dict[str, dict[str, Any]]:
    """Return the task of each trial, by the name of its row. `timed_trial.py` reads them."""
    common = {"device": bench.device, "is_tiny": bench.is_tiny, "prepared": str(bench.prepared_run())}
    trials: dict[str, dict[str, Any]] = {_PRODUCTS: common | {"kind": "products"}}

    def add(name: str, kind: str, settings: dict[str, Any]) -> None:
        settings = settings | {"model.dropout": 0.1} | (_TINY_SHAPE if bench.is_tiny else {})
        run = bench.runs / f"fast-{len(trials)}"
        overrides = [f"{key}={format_value(value)}" for key, value in settings.items()]
        arguments = bench.training("kyoto-full", *overrides, "train.max_steps=1000000", f"out={run}")
        trials[name] = common | {"kind": kind, "settings": settings, "arguments": arguments}

    gpu = Machine("cuda"), TrainSettings()
    sizes = [{"model.width": 128} | larger_size("transformer", characters, *gpu) for characters in _CHARACTERS]
    for size in sizes:
        for compiled, suffix in ((False, ""), (True, ", compiled")):
            add(f"transformer, width {size['model.width']}{suffix}", "training", size | {"compile": compiled})
    rnn = {"model": "rnn"} | larger_size("rnn", _CHARACTERS[1], *gpu)
    add(f"rnn, width {rnn['model.width']}", "training", rnn)  # It has no layers to compile.
    base = sizes[-1]
    for compiled, suffix in ((False, ""), (True, ", compiled")):
        add(f"torch.nn.Transformer, width {base['model.width']}{suffix}", "plain", base | {"compile": compiled})
    add(f"beam of 5, width {base['model.width']}", "search", base)
    return trials


def _processes_that_fit() -> int:
    import torch

    return max(1, int(torch.cuda.get_device_properties(0).total_memory // _BYTES_PER_PROCESS))


def _take_turns(trials: dict[str, dict[str, Any]], bench: Workbench) -> Iterator[Row]:
    """Each process prints a line when it is ready, waits for its lock, and then prints its figures."""
    with ExitStack() as stack:
        started = []
        for name, task in trials.items():
            turn = FileLock(bench.runs / f"{name}.lock")
            turn.acquire()
            process = stack.enter_context(child_process("benchmarks.gpu.timed_trial", [turn.lock_file, task]))
            stack.callback(process.kill)
            watchdog = threading.Timer(2 * SPARE_SECONDS, process.kill)
            watchdog.start()
            stack.callback(watchdog.cancel)
            assert process.stdout
            started.append((name, turn, process, process.stdout))

        first_lines = [output.readline() for *_, output in started]
        for (name, turn, process, output), first_line in zip(started, first_lines, strict=True):
            turn.release()
            row: Row = {"name": name}
            for line in filter(None, [first_line, *output]):
                row |= json.loads(line)
            if process.wait():
                row.setdefault("error", f"the process ended with status {process.returncode}")
            variants = row.pop("variants", {})
            yield from ({"name": f"{name}, {variant}"} | figures for variant, figures in variants.items())
            if not variants or "error" in row:
                yield row
