"""Builds the trainer of a job, for a new network and for a pretrained one. Every process that trains does this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

import torch
from torch import Tensor

from nmt.base.logs import log
from nmt.base.settings import Choice, Choices
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute
from nmt.neural.migrate import batch_of_checkpoints
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.interface import Objective
from nmt.neural.settings import NetworkSettings, OptimSettings, TrainSettings
from nmt.neural.step_translator import StepTranslator
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.checkpoints import Checkpoints, ModelStore
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.learner import Learner
from nmt.neural.training.schedule import budget_of
from nmt.neural.training.trainer import Trainer
from nmt.neural.training.validation import MAX_BLEU_SENTENCES, Validator
from nmt.translation.model_info import ModelInfo

Settings = TypeVar("Settings", bound=NetworkSettings)


@dataclass(frozen=True)
class Ingredients:
    """All that differs between the kinds of network in training."""

    name: str
    model: EncoderDecoder[Any]
    parameter_count: int
    objective: Objective
    optim: OptimSettings
    batches: BatchSource
    valid_batches: BatchSource
    store: ModelStore
    translator_of: Callable[[EncoderDecoder[Any]], StepTranslator[Any]]
    dropout_for_epoch: Callable[[int], float]
    validated_sentences: int = MAX_BLEU_SENTENCES
    lr_scales: Mapping[Tensor, float] | None = None
    compiled: Literal["nothing", "layers", "around attention"] = "nothing"
    cuda_graphs: bool = False


@dataclass(frozen=True)
class Job(ABC, Generic[Settings]):
    """A planned and prepared run. It is all that a process needs in order to train, and pickle can send it."""

    settings: Settings
    info: ModelInfo
    folder: Path
    corpus_folder: Path

    @abstractmethod
    def ingredients(self, batch_tokens: int, compute: Compute, context: DistributedContext) -> Ingredients:
        """Make the model that training starts from, its batches of this size over all processes, and so on."""


def hardware_choices(compute: Compute) -> Choices:
    """Return what the settings of the hardware stand for on this machine."""
    values = {"device": compute.device.type, "precision": compute.precision, "threads": torch.get_num_threads()}
    return {name: Choice(value, "device") for name, value in values.items()}


def given_batch(train: TrainSettings, processes: int, folder: Path) -> int | None:
    """Return the tokens of a batch over all processes, unless they are left to a rule."""
    return train.global_batch_tokens or batch_of_checkpoints(folder) or (train.batch_tokens or 0) * processes or None


def build_trainer(job: Job[Any], context: DistributedContext) -> Trainer:
    settings: NetworkSettings = job.settings
    train = settings.train
    batch_tokens = train.global_batch_tokens
    assert batch_tokens
    compute = Compute.choose(settings.device, settings.precision, local_rank=context.local_rank)
    parts = job.ingredients(batch_tokens, compute, context)

    learner = Learner(
        parts.model,
        parts.objective,
        parts.optim,
        train.average,
        compute,
        context,
        compiled=parts.compiled == "layers",
        lr_scales=parts.lr_scales,
        cuda_graphs=parts.cuda_graphs,
    )
    if parts.compiled == "around attention":
        parts.model.compile_around_attention()
    validator = Validator(
        parts.translator_of(learner.ema_model),
        PreparedCorpus(job.corpus_folder),
        parts.valid_batches,
        context,
        train.best_by == "chrf",
        parts.validated_sentences,
    )
    steps_per_epoch = parts.batches.steps_per_epoch
    budget = budget_of(train, steps_per_epoch)
    processes = f", in each of {context.world_size} processes" if context.world_size > 1 else ""
    log.info(f"Model: {parts.name}, {parts.parameter_count:,} parameters, on {compute}{processes}")
    log.info(f"Budget: {budget}; an epoch is {steps_per_epoch:,} steps of {batch_tokens * train.accumulate:,} tokens")
    return Trainer(
        folder=job.folder,
        learner=learner,
        batches=parts.batches,
        validator=validator,
        checkpoints=Checkpoints(job.folder, parts.store, learner, train.keep_checkpoints, context),
        budget=budget,
        dropout_for_epoch=parts.dropout_for_epoch,
        train=train,
        optim=parts.optim,
        seed=settings.seed,
        context=context,
        is_fine_tuning=bool(settings.init),
        parameter_count=parts.parameter_count,
    )
