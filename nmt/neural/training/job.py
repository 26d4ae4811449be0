"""Hands one job of training to every process that takes part in it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import torch

from nmt.base.errors import UserError
from nmt.base.logs import log, mute_logs
from nmt.neural.training.checkpoints import stored_state
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.schedule import Budget
from nmt.neural.training.state import TrainState
from nmt.neural.training.workers import spawn_workers
from nmt.translation.model_info import ModelInfo

Settings = TypeVar("Settings")


class JobResult(NamedTuple):
    """The state in which a run ended, and the number of parameters of its model."""

    state: TrainState
    parameter_count: int


@dataclass(frozen=True)
class Job(Generic[Settings]):
    """All that a process needs in order to train. The main process sends it once the corpus has been encoded."""

    train: Callable[["Job[Settings]", DistributedContext], JobResult]  # This is a function of a module.
    settings: Settings
    info: ModelInfo
    folder: Path
    corpus_folder: Path
    batch_tokens: int  # over all processes
    threads: int | None
    began_on_gpu: bool = False


def train_on_devices(
    job: Job[Any], devices: int, tokens_per_device: int | None, context: DistributedContext | None
) -> dict[str, float]:
    """Run the job from the main process, and return the figures of the finished run.

    Under a launcher such as torchrun, pass the `context` that `run_under_launcher` provides. Without one, this function
    starts the workers that `devices` asks for.

    A run that has begun keeps its batch size. Otherwise, if the user has set `tokens_per_device`, each device gets
    that many tokens. If not, the job's batch is divided among the devices.
    """
    processes: AbstractContextManager[DistributedContext]
    if context is None:
        world_size = devices
        # The processes divide the threads among them, so none may set the full number again.
        processes = spawn_workers(world_size, threads=max(1, torch.get_num_threads() // world_size))
        job = replace(job, threads=None)
    else:
        world_size = context.world_size
        processes = nullcontext(context)

    batch_tokens = tokens_per_device * world_size if tokens_per_device else job.batch_tokens
    job = replace(job, batch_tokens=batch_tokens)
    if stored := stored_state(job.folder):
        job = replace(job, batch_tokens=stored.batch_tokens or batch_tokens, began_on_gpu=stored.began_on_gpu)
    with processes as main_context:
        main_context.send_from_main(job)
        state, parameter_count = run_job(job, main_context)
    if state.skipped:
        log.warning(f"{state.skipped:,} of {state.step:,} steps were skipped, as their gradient was not finite")
    return {
        "valid_bleu": state.best["bleu"],
        "valid_loss": state.best["loss"],
        "best_step": state.best["step"],
        "steps": state.step,
        "seconds": state.seconds,
        "parameters": parameter_count,
    }


def follow(context: DistributedContext) -> None:
    """In a worker, wait for the job that `train_on_devices` sends from the main process, and take part in it."""
    job: Job[Any] | None = context.receive_from_main()
    if job is not None:
        run_job(job, context)


def run_job(job: Job[Any], context: DistributedContext) -> JobResult:
    """Train until the run ends. Only the main process logs."""
    with nullcontext() if context.is_main else mute_logs():
        return job.train(job, context)


def log_plan(model: str, context: DistributedContext, budget: Budget, steps_per_epoch: int, step_tokens: int) -> None:
    """Say what is about to be trained. `model` describes the model and its device."""
    processes = f", in each of {context.world_size} processes" if context.world_size > 1 else ""
    log.info(f"Model: {model}{processes}")
    log.info(f"Budget: {budget}; an epoch is {steps_per_epoch:,} steps of {step_tokens:,} tokens")


def check_devices(device: torch.device, devices: int, under_launcher: bool) -> None:
    if device.type == "cuda" and not under_launcher:
        gpus = torch.cuda.device_count()
        if (device.index or 0) + devices > gpus:
            raise UserError(f"devices={devices}, but PyTorch finds {gpus} GPUs; lower it")
    if device.type == "mps" and (under_launcher or devices > 1):
        raise UserError("an Apple GPU serves one process; set devices=1 or device=cpu")
