"""The training loop: steps, and between them logs, validations and checkpoints."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import torch

from nmt.base.errors import UserError
from nmt.base.interrupts import deferred_signals
from nmt.base.progress import clock, log, progress_bar
from nmt.neural.settings import OptimSettings, TrainSettings
from nmt.neural.training.batches import Batches
from nmt.neural.training.checkpoints import Checkpoints, Position
from nmt.neural.training.curves import Curves
from nmt.neural.training.learner import Learner
from nmt.neural.training.schedule import Budget, learning_rate
from nmt.neural.training.validation import Validator

T = TypeVar("T")

# Unless train.valid_every is set: at most so many validations, so far apart, in such a share of a time budget.
VALIDATIONS_PER_RUN, LEAST_STEPS_BETWEEN, MOST_TIME_VALIDATING = 12, 100, 0.03
# Enough for the fp16 loss scale to halve from its start to below 1.
MOST_SKIPPED_IN_A_ROW = 25


@dataclass
class Window:
    """Sums over the steps since the last log line."""

    loss: float = 0.0
    tokens: int = 0
    seconds: float = 0.0


@dataclass
class Trainer:
    learner: Learner
    batches: Batches
    validator: Validator
    checkpoints: Checkpoints
    budget: Budget
    dropout: Callable[[int], float]  # by epoch, from 1
    optim: OptimSettings
    train: TrainSettings

    def __post_init__(self) -> None:
        self._at = self.checkpoints.resume()
        self._window = Window()
        self._lr = 0.0

    def run(self, folder: Path) -> Position:
        """Trains until the budget is spent or nothing improves. A signal saves first, then takes effect."""
        at = self._at
        if at.step:
            log.info(f"Resuming at step {at.step:,}, with {self._spent():.0%} of the budget spent")
        began, saved = time.monotonic() - at.seconds, at.seconds
        with (
            deferred_signals() as interrupted,
            closing(Curves(folder, at.step)) as curves,
            progress_bar("Training") as show,
        ):
            while not self._finished():
                self._step()
                at.seconds = time.monotonic() - began
                show(self._spent(), self._status())
                validate = self._validation_due()
                if validate or at.step % self.train.log_every == 0:
                    self._log(curves)
                if validate:
                    self._validate(curves)
                    at.seconds = time.monotonic() - began
                stop = interrupted.is_set()
                if validate or stop or at.seconds - saved >= 60 * self.train.save_minutes:
                    self.checkpoints.save(at)
                    saved = at.seconds
                if stop:
                    log.info(f"Interrupted and saved at step {at.step:,}; the same command resumes")
                    break
        if not self._finished():
            raise KeyboardInterrupt  # the program's own signal handler returned
        if at.validated_at < 1:
            log.info(f"Stopped early: no gain in the last train.patience={self.train.patience} validations")
        return at

    def _spent(self) -> float:
        return self.budget.spent(self._at.step, self._at.seconds)

    def _finished(self) -> bool:
        return self._at.validated_at == 1 or 0 < self.train.patience <= self._at.stale

    def _validation_due(self) -> bool:
        at = self._at
        if self._spent() == 1:
            return True
        if self.train.valid_every:
            return at.step % self.train.valid_every == 0
        # Under a step budget the clock decides nothing, or resuming would not be exact.
        if self.budget.seconds < math.inf and at.validating_seconds > MOST_TIME_VALIDATING * at.seconds:
            return False
        passed_mark = int(self._spent() * VALIDATIONS_PER_RUN) > int(at.validated_at * VALIDATIONS_PER_RUN)
        return passed_mark and at.step - at.validated_step >= LEAST_STEPS_BETWEEN

    def _step(self) -> None:
        at, began = self._at, time.monotonic()
        self.learner.model.dropout.rate = self.dropout(at.step // self.batches.steps_per_epoch + 1)
        loss, tokens = self._within_memory(self._backward)
        # The middle of the step, so that neither the first nor the last has a rate of zero.
        self._lr = learning_rate(self.optim, self.budget.spent(at.step + 0.5, at.seconds), at.step)
        if self.learner.update(self._lr, at.step):
            at.skipped_in_a_row = 0
            self._window.loss += loss.item() * tokens
            self._window.tokens += tokens
        else:
            at.skipped, at.skipped_in_a_row = at.skipped + 1, at.skipped_in_a_row + 1
            if at.skipped_in_a_row >= MOST_SKIPPED_IN_A_ROW:
                raise self._diverged()
        at.step, at.tokens = at.step + 1, at.tokens + tokens
        self._window.seconds += time.monotonic() - began

    def _backward(self) -> tuple[torch.Tensor, int]:
        """The step's loss and token count."""
        batches = self.batches.for_step(self._at.step, self._at.splits)
        return self.learner.backward(batches), sum(len(batch.targets) for batch in batches)

    def _within_memory(self, work: Callable[[], T]) -> T:
        """Tries `work` again, and all later work too, with batches in more parts until it fits."""
        while True:
            try:
                return work()
            except RuntimeError as error:
                # MPS has no exception of its own for this.
                if not (isinstance(error, torch.OutOfMemoryError) or "out of memory" in str(error)):
                    raise
            if self._at.splits >= self.batches.most_sentences:
                raise UserError("out of memory on one sentence; lower train.max_length or choose a smaller model")
            self._at.splits *= 2
            log.warning(f"out of memory; going on with each batch in {self._at.splits} parts")

    def _diverged(self) -> UserError:
        return UserError(
            f"training diverged by step {self._at.step + 1:,}: the loss or its gradient is not finite; "
            f"lower optim.lr={self.optim.lr:g} or set precision=fp32, in a new out="
        )

    def _status(self) -> str:
        at, window = self._at, self._window
        left = at.seconds * (1 / self._spent() - 1)
        rates = f"loss {window.loss / max(1, window.tokens):.2f}  {window.tokens / window.seconds:,.0f} tok/s"
        return f"step {at.step:,}  epoch {self._epochs():.1f}  {rates}  {clock(left)} left"

    def _epochs(self) -> float:
        return self._at.step / self.batches.steps_per_epoch

    def _log(self, curves: Curves) -> None:
        at, window = self._at, self._window
        values = {
            "epoch": self._epochs(),
            "seconds": at.seconds,
            "tokens": at.tokens,
            "tokens_per_second": window.tokens / window.seconds,
            "lr": self._lr,
            "dropout": self.learner.model.dropout.rate,
            "skipped_steps": at.skipped,
            "batch_splits": at.splits,
        }
        curves.add("train", at.step, values | ({"loss": window.loss / window.tokens} if window.tokens else {}))
        self._window = Window()

    def _validate(self, curves: Curves) -> None:
        at, began = self._at, time.monotonic()
        loss, bleu, samples = self._within_memory(lambda: self.validator(at.splits))
        at.validating_seconds += time.monotonic() - began
        if not math.isfinite(loss):
            raise self._diverged()
        lowest, highest = at.records.get("loss", math.inf), at.records.get("bleu", -1.0)
        at.stale = 0 if loss < lowest or bleu > highest else at.stale + 1
        at.records = {"loss": min(loss, lowest), "bleu": max(bleu, highest)}
        at.validated_at, at.validated_step = self._spent(), at.step
        if self.train.best_by == "loss":
            is_best = loss < lowest
        else:
            is_best = bleu > highest or (bleu == highest and loss < at.best["loss"])
        if is_best:
            at.best = {"step": at.step, "bleu": bleu, "loss": loss}
        curves.add("valid", at.step, {"epoch": self._epochs(), "seconds": at.seconds, "loss": loss, "bleu": bleu})
        curves.add_samples(at.step, samples)
        log.info(
            f"Validation at step {at.step:,} ({clock(at.seconds)}): loss {loss:.3f}, BLEU {bleu:.2f}"
            + (", the best so far" if is_best else "")
        )
