"""Puts the parts of training together, from a prepared corpus to a run's best model."""

import math
from pathlib import Path

import torch

from nmt.base.cache import Cache
from nmt.base.progress import log
from nmt.base.translator import ModelInfo
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute
from nmt.neural.settings import NeuralSettings, TrainSettings
from nmt.neural.subwords import SubwordDropout
from nmt.neural.training import recipe
from nmt.neural.training.batches import Batches
from nmt.neural.training.checkpoints import Checkpoints
from nmt.neural.training.encoded import encode_corpus
from nmt.neural.training.learner import Learner
from nmt.neural.training.schedule import Budget
from nmt.neural.training.trainer import Trainer
from nmt.neural.training.validation import Validator
from nmt.neural.translator import Blueprint, NeuralTranslator


def train_neural(
    settings: NeuralSettings, corpus: PreparedCorpus, info: ModelInfo, folder: Path, cache: Cache
) -> dict[str, float]:
    """Trains, or resumes, in the run folder. Gives the figures of the finished run."""
    train, compute = settings.train, Compute.choose(settings.device, settings.precision, settings.threads)
    vocabularies, pairs, valid = encode_corpus(corpus, settings.subwords, train.max_length, folder / "encoded", cache)
    blueprint = Blueprint(info, settings.model, vocabularies, len(pairs.target.ids) / len(pairs.source.ids))

    torch.manual_seed(settings.seed)
    learner = Learner(blueprint.build(), settings.optim, train, compute)
    parameters = sum(parameter.numel() for parameter in learner.model.parameters())
    log.info(f"Model: {settings.model.name}, {parameters:,} parameters, on {compute}")

    def dropout(epoch: int) -> float:
        given = settings.model.dropout
        return recipe.dropout(parameters, pairs.target_tokens, epoch) if given is None else given

    tokens = train.batch_tokens or recipe.batch_tokens(pairs.target_tokens)
    rate = settings.subwords.dropout
    noise = [SubwordDropout(subwords, rate) for subwords in vocabularies] if rate else []
    batches = Batches(pairs, tokens, train.accumulate, settings.seed, noise)
    budget = _budget(train, batches.steps_per_epoch, pairs.target_tokens)
    log.info(f"Budget: {budget}; an epoch is {batches.steps_per_epoch:,} steps of {tokens * train.accumulate:,} tokens")

    translator = NeuralTranslator(blueprint, learner.averaged, compute)
    validator = Validator(translator, corpus, Batches(valid, tokens, 1, 0, []))
    checkpoints = Checkpoints(folder, blueprint, learner, train.keep_checkpoints)
    end = Trainer(learner, batches, validator, checkpoints, budget, dropout, settings.optim, train).run(folder)
    if end.skipped:
        log.warning(f"{end.skipped:,} of {end.step:,} steps were skipped, as their gradient was not finite")
    return {
        "valid_bleu": end.best["bleu"],
        "valid_loss": end.best["loss"],
        "best_step": end.best["step"],
        "steps": end.step,
        "seconds": end.seconds,
        "parameters": parameters,
    }


def _budget(train: TrainSettings, steps_per_epoch: int, target_tokens: int) -> Budget:
    if not (train.max_epochs or train.max_steps or train.max_minutes):
        return Budget(steps=recipe.epochs(target_tokens) * steps_per_epoch)
    steps = min(train.max_steps or math.inf, (train.max_epochs or math.inf) * steps_per_epoch)
    return Budget(steps, 60 * (train.max_minutes or math.inf))
