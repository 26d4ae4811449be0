"""Reports on a run: the text beside the progress bar, the log lines of validations, and the training curves."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path

import torch

from nmt.base.atomic import write_bytes
from nmt.base.logs import log
from nmt.base.metrics_log import METRICS_LOG, read_metrics_log
from nmt.base.progress import format_duration, left_in_all
from nmt.base.tensorboard_writer import TensorBoardWriter
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.learner import StepTotals
from nmt.neural.training.memory import peak_memory_gb
from nmt.neural.training.state import TrainState
from nmt.neural.training.validation import Validation


class Reporter:
    """Reports on `state`, which the trainer keeps up to date. Every process calls it, but only the main one writes."""

    def __init__(
        self, run: Path, state: TrainState, steps_per_epoch: int, device: torch.device, context: DistributedContext
    ) -> None:
        self._state = state
        self._steps_per_epoch = steps_per_epoch
        self._device = device
        self._context = context
        self._writer = MetricsWriter(run, state.step) if context.is_main else None
        self._tokens_at_last_report = state.tokens
        self._seconds_at_last_report = state.training_seconds
        self._loss_and_speed = ""

    def status(self, progress: float) -> str:
        """Return the text to show beside the progress bar, when this share of the budget is spent."""
        seconds = self._state.seconds * (1 / progress - 1)
        time_left = f"{format_duration(seconds)} left{left_in_all(seconds)}"
        return f"step {self._state.step:,}  epoch {self._epochs():.1f}  {self._loss_and_speed}{time_left}"

    def report_training(self, totals: StepTotals, lr: float, dropout: float, batch_splits: int) -> None:
        """Report the steps since the last call. This waits for the other processes."""
        state = self._state
        losses, peak_memories = zip(*self._context.gather((totals.loss, peak_memory_gb(self._device))), strict=True)
        tokens = state.tokens - self._tokens_at_last_report
        seconds = state.training_seconds - self._seconds_at_last_report
        self._tokens_at_last_report = state.tokens
        self._seconds_at_last_report = state.training_seconds
        values = {
            "epoch": self._epochs(),
            "seconds": state.seconds,
            "tokens": state.tokens,
            "tokens_per_second": tokens / max(1e-9, seconds),
            "lr": lr,
            "dropout": dropout,
            "skipped_steps": state.skipped,
            "batch_splits": batch_splits,
            "peak_memory_gb": max(peak_memories),
        }
        if totals.tokens:
            values["loss"] = sum(losses) / totals.tokens
            self._loss_and_speed = f"loss {values['loss']:.2f}  {values['tokens_per_second']:,.0f} tok/s  "
        if self._writer:
            self._writer.add("train", state.step, values)

    def report_validation(self, validation: Validation, is_best: bool) -> None:
        """Report a validation of the current step."""
        state = self._state
        if self._writer:
            values = {"epoch": self._epochs(), "seconds": state.seconds, **validation.measures()}
            values |= {f"bleu_{direction}": bleu for direction, bleu in validation.bleu_by_direction.items()}
            self._writer.add("valid", state.step, values)
            self._writer.add_samples(state.step, validation.samples)
        message = f"Validation at step {state.step:,} ({format_duration(state.seconds)}): "
        message += f"loss {validation.loss:.3f}, BLEU {validation.bleu:.2f}"
        if validation.bleu_by_direction:
            message += f" ({', '.join(f'{name} {bleu:.2f}' for name, bleu in validation.bleu_by_direction.items())})"
        if validation.chrf is not None:
            message += f", chrF {validation.chrf:.2f}"
        if state.step == 0:
            message += ", the starting model"
        elif is_best:
            message += ", the best so far"
        log.info(message)

    def _epochs(self) -> float:
        return self._state.step / self._steps_per_epoch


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
