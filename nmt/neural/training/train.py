"""Trains a network from the main process."""

from typing import Any

from nmt.base.logs import log
from nmt.neural.training.job import Job, build_trainer
from nmt.neural.training.workers import workers_on


def train_network(job: Job[Any]) -> dict[str, float]:
    """Train or resume, and return the figures of the finished run."""
    with workers_on(job) as context:
        trainer = build_trainer(job, context)
        state = trainer.run()
    if state.skipped:
        log.warning(f"{state.skipped:,} of {state.step:,} steps were skipped, as their gradient was not finite")
    return {
        "valid_bleu": state.best["bleu"],
        "valid_loss": state.best["loss"],
        "best_step": state.best["step"],
        "steps": state.step,
        "seconds": state.seconds,
        "parameters": trainer.parameter_count,
    }
