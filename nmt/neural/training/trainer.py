"""The training loop. It takes steps, and between them it logs, validates and saves checkpoints.

Every process runs this loop. After each step they agree on the time and on whether a signal has come, so they all make
the same decisions.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from nmt.base.errors import UserError
from nmt.base.interrupts import deferred_signals
from nmt.base.logs import log
from nmt.base.progress import progress_bar
from nmt.neural.device import is_out_of_memory, tensor_float_32
from nmt.neural.settings import OptimSettings, TrainSettings
from nmt.neural.training.batches import BatchSource, StepBatches
from nmt.neural.training.checkpoints import Checkpoints
from nmt.neural.training.cuda_graphs import recording_graphs
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.learner import Learner
from nmt.neural.training.memory import BatchSplitter, peak_memory_gb
from nmt.neural.training.reporter import Reporter
from nmt.neural.training.schedule import Budget, expected_validations, is_validation_due, learning_rate
from nmt.neural.training.state import TrainState
from nmt.neural.training.validation import Validator
from nmt.translation.family import Cost

# This many skipped steps are enough for the fp16 loss scale to be halved from its first value to below 1.
MAX_SKIPPED_IN_A_ROW = 25
# The first steps compile kernels and allocate memory, so an estimate leaves them out.
_SECONDS_OF_WARMING = 2.0
_SECONDS_OF_MEASURING = 6.0


class Trainer:
    """Trains in a run folder, from its newest checkpoint if it has one. `dropout_for_epoch` counts epochs from 1."""

    def __init__(
        self,
        *,
        folder: Path,
        learner: Learner,
        batches: BatchSource,
        validator: Validator,
        checkpoints: Checkpoints,
        budget: Budget,
        dropout_for_epoch: Callable[[int], float],
        train: TrainSettings,
        optim: OptimSettings,
        seed: int,
        context: DistributedContext,
        is_fine_tuning: bool,
        parameter_count: int,
    ) -> None:
        self.parameter_count = parameter_count
        self._learner = learner
        self._batches = batches
        self._validator = validator
        self._checkpoints = checkpoints
        self._budget = budget
        self._dropout_for_epoch = dropout_for_epoch
        self._train = train
        self._optim = optim
        self._seed = seed
        self._context = context
        self._is_fine_tuning = is_fine_tuning

        self._state = checkpoints.resume()
        self._on_gpu = learner.compute.device.type == "cuda"
        self._splitter = BatchSplitter(folder, batches.max_batch_sentences)
        self._reporter = Reporter(folder, self._state, batches.steps_per_epoch, learner.compute.device, context)
        self._upcoming_steps: Iterator[StepBatches] | None = None
        self._upcoming_splits = 0  # This is the number of parts that the batches of `_upcoming_steps` come in.

    def run(self) -> TrainState:
        """Train until the budget is spent or nothing improves any more. A signal takes effect after a checkpoint."""
        state = self._state
        if state.step > 0:
            state.validated_at = min(state.validated_at, self._progress())  # The budget may have grown.
            log.info(f"Resuming at step {state.step:,}, with {self._progress():.0%} of the budget spent")
        with (
            self._ready_for_steps(),
            deferred_signals() as interrupted,
            progress_bar("Training") as show_progress,
            self._checkpoints.writing_in_background(),
        ):
            if self._is_fine_tuning and state.step == 0:
                self._validate()
                self._checkpoints.replace_best(state)
                state.validating_seconds = 0  # The budget's clock has not started yet.
            start_time = time.monotonic() - state.seconds
            seconds_at_last_save = state.seconds
            best_model_is_lost = state.validated_step > 0 and not state.best
            if best_model_is_lost:
                self._validate()
                self._checkpoints.replace_best(state)

            while not self._is_finished():
                self._checkpoints.raise_if_failed()
                lr = self._take_step()
                elapsed = time.monotonic() - start_time
                state.seconds, must_stop = self._context.all_reduce_max(elapsed, interrupted.is_set())
                must_validate = is_validation_due(state, self._budget, self._train.valid_every)
                save_is_due = state.seconds - seconds_at_last_save >= 60 * self._train.save_minutes
                must_save = must_validate or must_stop or save_is_due

                if must_save or state.step % self._train.log_every == 0:
                    self._check_and_report_steps(lr)
                show_progress(self._progress(), self._reporter.status(self._progress()))
                if must_validate:
                    self._validate()
                    state.seconds = self._seconds_since(start_time)
                if must_save:
                    self._checkpoints.save(state)
                    seconds_at_last_save = state.seconds
                if must_stop:
                    self._checkpoints.wait()
                    log.info(f"Interrupted and saved at step {state.step:,}; the same command resumes")
                    break
            self._upcoming_steps = None  # This ends the threads that prefetch batches.
            self._checkpoints.wait()
            self._context.barrier()  # No worker may leave before the main process has saved.

        if not self._is_finished():
            # The signal came to another process, or the calling program has a handler for it that returned.
            raise KeyboardInterrupt
        if state.validated_at < 1:
            log.info(f"Stopped early: no gain in the last train.patience={self._train.patience} validations")
        if state.step < (self._optim.warmup_steps or 0):
            log.warning(f"the run has ended before optim.warmup_steps={self._optim.warmup_steps}; give fewer")
        if state.best["step"] == 0:
            log.info("No step has beaten the starting model, so that is the result; a lower init_rate may do better")
        return state

    def estimate(self, devices: int) -> Cost:
        """Time a few steps and a little validation, and return the cost of the whole budget. Nothing is saved."""
        with self._ready_for_steps():
            self._seconds_per_step(_SECONDS_OF_WARMING)
            step_seconds = self._seconds_per_step(_SECONDS_OF_MEASURING) / devices
            validation_seconds, sentence_seconds = self._validator.estimate_seconds(self._splitter.splits)
            self._upcoming_steps = None
        budget = self._budget
        validations = expected_validations(budget, self._train.valid_every) + self._is_fine_tuning
        seconds = min(budget.seconds, budget.steps * step_seconds + validations * validation_seconds / devices)
        return Cost(seconds, sentence_seconds, peak_memory_gb(self._learner.compute.device), self.parameter_count)

    def _seconds_per_step(self, seconds: float) -> float:
        """Take steps for about this long, but at least two, and no large share of the budget."""
        start_time, steps = time.monotonic(), 0
        while steps < 2 or (time.monotonic() - start_time < seconds and steps < self._budget.steps / 10):
            self._take_step()
            steps += 1
        self._learner.read_totals()  # This waits for the device.
        return (time.monotonic() - start_time) / steps

    @contextmanager
    def _ready_for_steps(self) -> Iterator[None]:
        learner = self._learner
        with tensor_float_32(learner.compute.device), recording_graphs() if learner.cuda_graphs else nullcontext():
            self._splitter.fit_to_device(learner, self._batches, self._batches.batch_tokens // self._context.world_size)
            yield

    def _progress(self) -> float:
        return self._budget.progress(self._state.step, self._state.seconds)

    def _seconds_since(self, start_time: float) -> float:
        """Return the time that has passed, as one number on which all processes agree."""
        return self._context.all_reduce_max(time.monotonic() - start_time)[0]

    def _is_finished(self) -> bool:
        patience_has_run_out = 0 < self._train.patience <= self._state.stale
        return self._state.validated_at == 1 or patience_has_run_out

    def _take_step(self) -> float:
        """Train for one step, and return its learning rate."""
        state = self._state
        epoch = state.step // self._batches.steps_per_epoch + 1
        self._learner.model.dropout.rate = self._dropout_for_epoch(epoch)
        tokens = self._splitter.run_within_memory(self._compute_gradient)
        # The rate is taken at the middle of the step, so that neither the first step nor the last has a rate of zero.
        lr = learning_rate(self._optim, self._budget.progress(state.step + 0.5, state.seconds), state.step)
        try:
            self._learner.update(lr, state.step)
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise UserError("out of memory in the optimiser; free the device, or choose a smaller model") from error
            raise
        state.step += 1
        state.tokens += tokens
        return lr

    def _compute_gradient(self, splits: int) -> int:
        """Compute the gradient of the current step with each batch in `splits` parts, and return the step's tokens."""
        if self._upcoming_steps is None or splits != self._upcoming_splits:
            self._upcoming_steps = self._batches.from_step(self._state.step, splits, prefetch=self._on_gpu)
            self._upcoming_splits = splits
        step = next(self._upcoming_steps)
        # Every step has its own seed, so a checkpoint needs no random state and can resume on any devices.
        seeds = np.random.SeedSequence([self._seed, self._state.step, self._context.rank])
        self._learner.compute.seed(int(seeds.generate_state(1)[0]))
        self._learner.backward(step, self._progress())
        return step.tokens

    def _check_and_report_steps(self, lr: float) -> None:
        """Stop the run if the recent steps show that it has diverged, and otherwise report them."""
        totals = self._learner.read_totals()
        self._state.skipped += totals.skipped
        if totals.skipped_in_a_row >= MAX_SKIPPED_IN_A_ROW:
            raise self._divergence_error()
        self._reporter.report_training(totals, lr, self._learner.model.dropout.rate, self._splitter.splits)

    def _validate(self) -> None:
        start_time = time.monotonic()
        validation = self._validator.combine(self._splitter.run_within_memory(self._validator.evaluate_shard))
        self._state.validating_seconds += self._seconds_since(start_time)
        if not math.isfinite(validation.loss):
            raise self._divergence_error()
        is_best = self._state.record_validation(validation.measures(), self._progress(), self._train.best_by)
        self._reporter.report_validation(validation, is_best)

    def _divergence_error(self) -> UserError:
        return UserError(
            f"training diverged by step {self._state.step:,}: the loss or its gradient is not finite; "
            f"lower optim.lr={self._optim.lr:g} or set precision=fp32, in a new out="
        )
