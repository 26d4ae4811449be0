"""One trial of the piece `fast`, in a process of its own. It prints parts of its row as lines of JSON."""

import json
import signal
import sys
import time
from collections.abc import Callable, Generator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import torch
from filelock import FileLock

from benchmarks.gpu.plain_transformer import train_plainly
from benchmarks.gpu.workbench import Row, failure
from benchmarks.operations import operations_per_target_token
from nmt.base.logs import mute_logs
from nmt.base.processes import receive_task, take_over_stdout
from nmt.cli.main import main as nmt_main
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute, fastest_precision
from nmt.neural.model_spec import ModelSpec
from nmt.neural.store import translator_of
from nmt.neural.training.batches import StepBatches
from nmt.neural.training.encoded import open_encoded
from nmt.neural.training.learner import Learner
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.workflows.training.request import settings_from_python

_STEPS_TO_GET_READY = 3
_STEPS_TO_RECORD_GRAPHS = 400  # Each shape of a batch must come twice.
_PROFILED_STEPS = 5
_SHOWN_OPERATIONS = 15
_SEARCHED_LENGTH = 30  # about the mean of the test set's references, in subwords


class Trial:
    """Each public method is a kind of trial."""

    def __init__(self, task: dict[str, Any], turn: FileLock, report: Callable[[Row], None]) -> None:
        self._task = task
        self._turn = turn
        self._report = report
        self._is_tiny = task["is_tiny"]
        self._compute = Compute.choose(task["device"], "auto")
        self._prepared = Path(task["prepared"])
        self._start_time = time.monotonic()
        values = dict(task.get("settings", {}))
        preset = settings_from_python({"model": values.pop("model", "transformer")})
        self._settings = preset.with_values(values).family_settings

    def products(self) -> None:
        size = 256 if self._is_tiny else 8192
        left, right = torch.randn(2, size, size, device=self._compute.device, dtype=self._compute.dtype)
        left @ right
        self._wait_for_turn()
        start_time = self._clock()
        for _ in range(200):
            left @ right
        self._report({"tflops": 200 * 2 * size**3 / (self._clock() - start_time) / 1e12})

    def training(self) -> None:
        """Run `nmt train`, with a look at the clock before each step."""
        stopwatch = self._start_stopwatch()
        backward = Learner.backward

        def timed_backward(learner: Learner, step: StepBatches, progress: float) -> torch.Tensor:
            stopwatch.send(step.tokens)
            return backward(learner, step, progress)

        sys.argv = ["nmt", *self._task["arguments"]]
        with mock.patch.object(Learner, "backward", timed_backward):
            nmt_main()

    def plain(self) -> None:
        stopwatch = self._start_stopwatch()
        for tokens in train_plainly(open_encoded(self._prepared / "encoded"), self._settings, self._compute):
            stopwatch.send(tokens)

    def search(self) -> None:
        """An untrained model would stop at once or never, so every translation is given the same length."""
        vocabularies = open_encoded(self._prepared / "encoded").vocabularies
        spec = ModelSpec(ModelInfo("ja", "en", "none", 1000), self._settings.model, vocabularies, 1.0)
        model = spec.build().to(self._compute.device)
        sources, _ = PreparedCorpus(self._prepared / "data").sides("test")
        search = SearchSettings(
            protect=False, split_sentences=False, min_length=_SEARCHED_LENGTH, max_length=_SEARCHED_LENGTH
        )
        self._wait_for_turn()
        variants = {}
        for precision in dict.fromkeys(["fp32", fastest_precision(self._compute.device)]):
            translator = translator_of(spec, model, Compute.choose(self._task["device"], precision))
            translator.translate(sources[:4], search)
            for batch_tokens in (search.batch_tokens, 8 * search.batch_tokens):
                start_time = self._clock()
                translator.translate(sources, replace(search, batch_tokens=batch_tokens))
                speed = len(sources) * _SEARCHED_LENGTH / (self._clock() - start_time)
                variants[f"{precision}, batch_tokens={batch_tokens}"] = {"tokens_per_second": speed}
                self._report({"variants": variants})

    def _wait_for_turn(self) -> None:
        torch.cuda.empty_cache()
        self._report({"seconds_to_start": self._clock() - self._start_time})
        self._turn.acquire()

    def _clock(self) -> float:
        """Return the time at which the device has done all its work."""
        if self._compute.device.type == "cuda":
            torch.cuda.synchronize()
        return time.monotonic()

    def _start_stopwatch(self) -> Generator[None, int, None]:
        stopwatch = self._stopwatch()
        next(stopwatch)
        return stopwatch

    def _stopwatch(self) -> Generator[None, int, None]:
        """Be sent the tokens of each step. Time the steps, profile a few more, and end the process."""
        operations = operations_per_target_token(self._settings.model, self._prepared)
        records_graphs = self._settings.compile and not self._is_tiny
        for _ in range(_STEPS_TO_RECORD_GRAPHS if records_graphs else _STEPS_TO_GET_READY):
            yield
        self._wait_for_turn()

        # Each new shape of a batch costs time once, as when a graph is recorded. So only the later laps count.
        steps_per_lap, seconds = (1, 0.1) if self._is_tiny else (20, 8)
        laps: list[tuple[int, float]] = []
        end_time = self._clock() + seconds
        while (start_time := self._clock()) < end_time or len(laps) < 2:
            tokens = 0
            for _ in range(steps_per_lap):
                tokens += yield
            laps.append((tokens, self._clock() - start_time))
        speeds = [tokens / seconds for tokens, seconds in laps]
        speed = median(speeds[len(speeds) // 2 :])
        self._report({"tokens_per_second": speed, "tflops": speed * operations / 1e12, "laps": speeds})

        with torch.profiler.profile() as profiler:
            tokens = 0
            for _ in range(_PROFILED_STEPS):
                tokens += yield
            self._clock()
        self._report(self._summarise(profiler, seconds=tokens / speed))
        raise SystemExit

    def _summarise(self, profiler: torch.profiler.profile, seconds: float) -> Row:
        """`seconds` is the time that the profiled steps would have taken without the profiler."""
        events = [event for event in profiler.key_averages() if not event.is_user_annotation]
        on_host = {event.key: event.self_cpu_time_total for event in events if event.device_type.name == "CPU"}
        on_gpu = {event.key: event.self_device_time_total for event in events if event.device_type.name == "CUDA"}

        def slowest(microseconds: dict[str, float]) -> dict[str, float]:
            names = sorted(microseconds, key=microseconds.__getitem__, reverse=True)[:_SHOWN_OPERATIONS]
            return {name[:150]: round(microseconds[name] / 1000 / _PROFILED_STEPS, 3) for name in names}

        launches = sum(event.count for event in events if "Launch" in event.key and event.key.startswith("cu"))
        return {
            "launches": launches / _PROFILED_STEPS,
            "busy": sum(on_gpu.values()) / 1e6 / seconds,
            "milliseconds_per_step": {"host": slowest(on_host), "device": slowest(on_gpu)},
        }


def main() -> None:
    lock_file, task = receive_task(signal.SIGTERM)
    parent = take_over_stdout()
    if task["is_tiny"]:
        torch.compiler.set_stance(force_backend="eager")  # Compiling for a CPU takes minutes, and a C++ compiler.

    def report(figures: Row) -> None:
        print(json.dumps(figures), file=parent, flush=True)

    try:
        with mute_logs():
            getattr(Trial(task, FileLock(lock_file), report), task["kind"])()
    except Exception as error:
        report(failure(error))
