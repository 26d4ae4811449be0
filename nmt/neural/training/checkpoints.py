"""A run's checkpoints. Each is a model folder with one more file, which holds what resuming needs."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from nmt.base.atomic import remove, replacing
from nmt.base.errors import UserError
from nmt.base.progress import log
from nmt.neural.store import WEIGHTS, load_tensors, save_model, save_tensors
from nmt.neural.training.learner import Learner
from nmt.neural.translator import Blueprint

TRAINING_STATE = "training.safetensors"


@dataclass
class Position:
    """How far a run has come."""

    step: int = 0
    seconds: float = 0.0
    tokens: int = 0
    skipped: int = 0  # steps whose gradient was not finite
    skipped_in_a_row: int = 0
    splits: int = 1  # the parts that a batch is cut into to fit in memory
    validated_at: float = 0.0  # the share of the budget spent at the last validation
    validated_step: int = 0
    validating_seconds: float = 0.0
    stale: int = 0  # validations in a row that improved neither loss nor BLEU
    records: dict[str, float] = field(default_factory=dict)  # the highest "bleu" and the lowest "loss" so far
    best: dict[str, float] = field(default_factory=dict)  # "step", "bleu" and "loss" of the best model


class Checkpoints:
    def __init__(self, run: Path, blueprint: Blueprint, learner: Learner, keep: int) -> None:
        self._folder, self._best = run / "checkpoints", run / "best"
        self._blueprint, self._learner, self._keep = blueprint, learner, keep

    def save(self, position: Position) -> None:
        with replacing(self._folder / f"step-{position.step:07}") as temporary:
            save_model(temporary, self._blueprint, self._learner.averaged.state_dict(), {"step": position.step})
            tensors, scaler = self._learner.state()
            save_tensors(temporary / TRAINING_STATE, tensors, {"position": asdict(position), "scaler": scaler})
        self._publish_if_best(position)
        for old in self._saved()[: -self._keep]:
            remove(old)

    def resume(self) -> Position:
        """Restores the newest checkpoint that is intact. With none at all, the run is at its start."""
        saved = self._saved()
        for index in reversed(range(len(saved))):
            try:
                averaged, _ = load_tensors(saved[index] / WEIGHTS)
                tensors, notes = load_tensors(saved[index] / TRAINING_STATE)
            except UserError:
                log.warning(f"{saved[index]} is damaged, so it is passed over")
                continue
            for damaged in saved[index + 1 :]:
                remove(damaged)
            self._learner.restore(averaged, tensors, notes["scaler"])
            position = Position(**notes["position"])
            # The run may have been killed between this checkpoint and its copy.
            self._publish_if_best(position)
            return position
        if saved:
            raise UserError(f"every checkpoint in {self._folder} is damaged; restore one, or choose another out=")
        return Position()

    def _publish_if_best(self, position: Position) -> None:
        if position.best.get("step") == position.step:
            save_model(self._best, self._blueprint, self._learner.averaged.state_dict(), position.best)

    def _saved(self) -> list[Path]:
        return sorted(self._folder.glob("step-" + "[0-9]" * 7))
