"""Saves and restores the checkpoints of a run, and keeps a copy of the best model in `best/`.

A checkpoint is a model folder that holds the averaged weights. It has one more file, with all that resuming needs.
Training waits only until these tensors are copied. A thread then hashes and writes them.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

from torch import Tensor

from nmt.base.atomic import atomic_write, remove
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.manifest import copy_history
from nmt.base.settings import field_names
from nmt.neural.folder_layout import TRAINING_STATE, WEIGHTS
from nmt.neural.migrate import current_fields
from nmt.neural.tensor_files import load_tensors, save_tensors
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.learner import Learner
from nmt.neural.training.state import TrainState

_STATE_KEY = "position"  # The notes in the file TRAINING_STATE hold the `TrainState` under this key.


def _state_in(notes: Mapping[str, Any]) -> TrainState:
    return TrainState(**current_fields(notes[_STATE_KEY], field_names(TrainState)))


class ModelStore(Protocol):
    """Writes and reads the model folders of one run, which differ only in their weights."""

    def save(self, folder: Path, weights: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
        """Write a model folder, so that it is whole at every moment."""

    def load_weights(self, folder: Path) -> dict[str, Tensor]:
        """Return the weights in a model folder. Raise a `UserError` if any of its files is damaged."""


class Checkpoints:
    """The checkpoints in one run folder. Every process reads them, but only the main process writes."""

    def __init__(self, run: Path, store: ModelStore, learner: Learner, keep: int, context: DistributedContext) -> None:
        self._run = run
        self._best_folder = run / "best"
        self._store = store
        self._learner = learner
        self._keep = keep
        self._context = context
        self._thread: ThreadPoolExecutor | None = None
        self._writing: Future[None] | None = None

    @contextmanager
    def writing_in_background(self) -> Iterator[None]:
        """Allow `save` in the block. However the block ends, it waits until every checkpoint is written."""
        with ThreadPoolExecutor(1) as self._thread:
            yield

    def save(self, state: TrainState) -> None:
        """Begin to write a checkpoint of the current step, and then to remove all but the `keep` newest."""
        if not self._context.is_main:
            return
        assert self._thread is not None
        self.wait()  # Only one copy is in memory at a time.
        tensors, scaler = self._learner.state()
        weights = _copy_to_host(self._learner.ema_model.state_dict())
        self._writing = self._thread.submit(self._write, deepcopy(state), weights, _copy_to_host(tensors), scaler)

    def wait(self) -> None:
        """Wait until the last checkpoint is written, and raise the error if that has failed."""
        if self._writing:
            self._writing.result()

    def raise_if_failed(self) -> None:
        """Raise the error of a checkpoint that could not be written, without waiting for one."""
        if self._writing and self._writing.done():
            self.wait()

    def _write(
        self, state: TrainState, weights: dict[str, Tensor], tensors: dict[str, Tensor], scaler: dict[str, float]
    ) -> None:
        with atomic_write(self._folder_of(state.step)) as temporary:
            self._save_model(temporary, weights, {"step": state.step})
            save_tensors(temporary / TRAINING_STATE, tensors, {_STATE_KEY: asdict(state), "scaler": scaler})
        if state.best.get("step") == state.step:
            self._save_model(self._best_folder, weights, state.best)
        for old in _list_checkpoints(self._run)[: -self._keep]:
            remove(old)

    def _save_model(self, folder: Path, weights: Mapping[str, Tensor], notes: Mapping[str, Any]) -> None:
        copy_history(self._run, folder)
        self._store.save(folder, weights, notes)

    def replace_best(self, state: TrainState) -> None:
        """Write the averaged weights to `best/` at once."""
        if self._context.is_main:
            self._save_model(self._best_folder, self._learner.ema_model.state_dict(), state.best)

    def resume(self) -> TrainState:
        """Load the newest intact checkpoint into the learner, and return its state. A new run starts at step 0."""
        if self._context.is_main:
            state = self._load_newest_intact()
            self._context.send_from_main(state)
            return state
        state = self._context.receive_from_main()
        if state.step > 0:
            # The main process has removed any damaged checkpoints that were newer.
            self._load(_list_checkpoints(self._run)[-1])
        return state

    def _folder_of(self, step: int) -> Path:
        return self._run / f"checkpoints/step-{step:07}"

    def _load_newest_intact(self) -> TrainState:
        checkpoints = _list_checkpoints(self._run)
        if not checkpoints:
            return TrainState()
        for index in reversed(range(len(checkpoints))):
            try:
                state = self._load(checkpoints[index])
            except UserError:
                log.warning(f"{checkpoints[index]} is damaged, so it is passed over")
                continue
            for damaged in checkpoints[index + 1 :]:
                remove(damaged)
            self._repair_best(state)
            return state
        raise UserError(f"every checkpoint in {checkpoints[0].parent} is damaged; restore one, or choose another out=")

    def _load(self, checkpoint: Path) -> TrainState:
        ema_weights = self._store.load_weights(checkpoint)
        tensors, notes = load_tensors(checkpoint / TRAINING_STATE)
        self._learner.restore(ema_weights, tensors, notes["scaler"])
        return _state_in(notes)

    def _repair_best(self, state: TrainState) -> None:
        """Write `best/` again from its checkpoint. If both are lost, make `state` forget the best model.

        The run may have been killed after it wrote a checkpoint and before it wrote `best/`, or `best/` may be damaged.
        """
        if not state.best:
            return
        for folder in (self._folder_of(int(state.best["step"])), self._best_folder):
            try:
                weights = self._store.load_weights(folder)
            except UserError:
                continue
            if folder != self._best_folder:
                self._save_model(self._best_folder, weights, state.best)
            return
        log.warning(
            f"{self._best_folder / WEIGHTS} is damaged and its checkpoint is gone, so the newest takes its place"
        )
        state.best = {}
        state.records = {}


def _copy_to_host(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.detach().to("cpu", copy=True) for name, tensor in tensors.items()}


def _list_checkpoints(run: Path) -> list[Path]:
    """Return the checkpoint folders from the oldest to the newest."""
    return sorted(run.glob("checkpoints/step-" + "[0-9]" * 7))
