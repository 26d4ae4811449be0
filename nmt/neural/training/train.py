"""The entry point of neural training: it encodes a prepared corpus, starts the workers, and trains in all processes."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import torch

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute
from nmt.neural.folder_layout import ENCODED
from nmt.neural.guidance.links import build_links
from nmt.neural.settings import NeuralSettings, TrainSettings
from nmt.neural.store import load_spec
from nmt.neural.training import recipe
from nmt.neural.training.checkpoints import stored_batch_tokens
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.encoded import encode_corpus
from nmt.neural.training.job import Job, run_job
from nmt.neural.training.workers import spawn_workers
from nmt.translation.family import WordAligner
from nmt.translation.model_info import ModelInfo


def train_neural(
    settings: NeuralSettings,
    corpus: PreparedCorpus,
    info: ModelInfo,
    folder: Path,
    align_words: WordAligner,
    context: DistributedContext | None = None,
) -> dict[str, float]:
    """Train or resume in the run folder, and return the figures of the finished run.

    Call this in the main process only. Under a launcher such as torchrun, pass the `context` that `run_under_launcher`
    provides. Without one, this function starts the workers that `settings.devices` asks for.
    """
    device = Compute.choose(settings.device, settings.precision, settings.threads).device
    _check_devices(device, settings.devices, under_launcher=context is not None)
    init_spec = load_spec(Path(settings.init)) if settings.init else None
    encoded = encode_corpus(corpus, settings.subwords, settings.train.max_length, folder / ENCODED, init_spec)
    if settings.needs_links():
        build_links(encoded.directions(), encoded.vocabularies, align_words, folder / ENCODED, folder / "links")

    processes: AbstractContextManager[DistributedContext]
    if context is None:
        world_size = settings.devices
        # The processes divide the threads among them, so none may set the full number again.
        processes = spawn_workers(world_size, threads=max(1, torch.get_num_threads() // world_size))
        settings = replace(settings, threads=None)
    else:
        world_size = context.world_size
        processes = nullcontext(context)

    batch_tokens = _total_batch_tokens(folder, settings.train, world_size, encoded.train.target_tokens)
    job = Job(settings, info, folder.resolve(), corpus.folder.resolve(), batch_tokens)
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
    """In a worker, wait for the job that `train_neural` sends from the main process, and take part in it."""
    job: Job | None = context.receive_from_main()
    if job is not None:
        run_job(job, context)


def _check_devices(device: torch.device, devices: int, under_launcher: bool) -> None:
    if device.type == "cuda" and not under_launcher:
        gpus = torch.cuda.device_count()
        if (device.index or 0) + devices > gpus:
            raise UserError(f"devices={devices}, but PyTorch finds {gpus} GPUs; lower it")
    if device.type == "mps" and (under_launcher or devices > 1):
        raise UserError("an Apple GPU serves one process; set devices=1 or device=cpu")


def _total_batch_tokens(folder: Path, train: TrainSettings, world_size: int, target_tokens: int) -> int:
    """Return the size of a batch over all processes.

    A run that has begun keeps its size. Otherwise, if `train.batch_tokens` is set, each device gets that many tokens.
    If it is not, the recipe's batch is divided among the devices.
    """
    stored = stored_batch_tokens(folder)
    if stored:
        return stored
    if train.batch_tokens:
        return train.batch_tokens * world_size
    return recipe.batch_tokens(target_tokens, train.batch_scale)
