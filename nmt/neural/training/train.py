"""Trains a network from the main process, or estimates what that would cost."""

from typing import Any

from nmt.base.logs import log
from nmt.neural.training.distributed import SINGLE_PROCESS
from nmt.neural.training.job import Job, build_trainer
from nmt.neural.training.workers import workers_on
from nmt.translation.family import Cost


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


def estimate_network(job: Job[Any]) -> Cost:
    """Measure one process. Several GPUs are taken to share its work without loss, and several on a CPU its cores."""
    trainer = build_trainer(job, SINGLE_PROCESS)
    return trainer.estimate(job.settings.devices if job.settings.device.startswith("cuda") else 1)
