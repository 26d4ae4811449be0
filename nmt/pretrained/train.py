"""Fine-tunes a pretrained model with the trainer of the neural family."""

import shutil
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from nmt.base.cache import build_cached
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.settings import ReadSettings
from nmt.neural.batching import Batch
from nmt.neural.device import Compute, tensor_float_32
from nmt.neural.encoded_text import EncodedPairs, open_pairs
from nmt.neural.folder_layout import ENCODED
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.cross_entropy import smoothed_cross_entropy
from nmt.neural.objectives.likelihood import target_vectors
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.checkpoints import Checkpoints
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.encoded import append_pairs
from nmt.neural.training.job import Job, JobResult, log_plan, train_on_devices
from nmt.neural.training.learner import Learner
from nmt.neural.training.schedule import budget_of
from nmt.neural.training.trainer import Trainer
from nmt.neural.training.validation import Validator
from nmt.pretrained import recipe
from nmt.pretrained.characters import add_missing_letters, start_new_letters
from nmt.pretrained.folders import DESCRIPTION, folder_of_init
from nmt.pretrained.model import PretrainedModel
from nmt.pretrained.prompts import is_t5
from nmt.pretrained.settings import PretrainedSettings
from nmt.pretrained.spec import PretrainedSpec, load_spec, read_spec
from nmt.pretrained.store import FineTunedStore, copy_description, load_network, save_frozen_weights
from nmt.pretrained.translator import PretrainedTranslator
from nmt.translation.directions import choose_direction, direction_of
from nmt.translation.family import WordAligner
from nmt.translation.model_info import NO_LANGUAGE, ModelInfo

_SHARED = "pretrained"  # This folder of the run has the files that all its models share.
# These models are slow, so validating on more would take much of a CPU's budget.
_VALIDATED_SENTENCES = 400


def fine_tune(
    settings: PretrainedSettings,
    corpus: PreparedCorpus,
    info: ModelInfo,
    folder: Path,
    _: WordAligner,
    context: DistributedContext | None = None,
) -> dict[str, float]:
    """Train or resume in the run folder, as `train_neural` does."""
    device = Compute.choose(settings.device, settings.precision, settings.threads).device
    init = folder_of_init(settings.init)
    spec = _with_languages(load_spec(init), info)
    build_cached(folder / ENCODED, partial(_encode, corpus, init, spec, settings.train.max_length))
    batch_tokens = recipe.batch_tokens(device.type, settings.train.batch_scale)
    job = Job(_train, settings, spec.info, folder.resolve(), corpus.folder.resolve(), batch_tokens, settings.threads)
    return train_on_devices(job, settings.devices, settings.train.batch_tokens, context)


def _with_languages(spec: PretrainedSpec, info: ModelInfo) -> PretrainedSpec:
    """Return the model for the languages of the corpus, which `info` describes. The model fills in a missing one."""
    languages = ReadSettings(info.src_lang, info.tgt_lang).languages
    try:
        chosen = choose_direction(spec.info, languages, "data.")
    except UserError:
        if not (spec.prompts.learns_any_language and (all(languages) or spec.prompts.targets == [NO_LANGUAGE])):
            raise
        log.warning(f"{spec.prompts.name} has not learnt {direction_of(info)}, so it needs more text and more time")
        chosen = info
    source, target = (given or known for given, known in zip(languages, direction_of(chosen), strict=True))
    return spec.for_direction(replace(info, src_lang=source, tgt_lang=target, origin=spec.info.origin))


def _encode(corpus: PreparedCorpus, init: Path, spec: PretrainedSpec, max_length: int, folder: Path) -> None:
    """Write the run's own copy of the tokeniser, and the corpus as its ids."""
    copy_description(init, folder)
    spec.prompts.keep_prompt(direction_of(spec.info), folder / DESCRIPTION)
    add_missing_letters(corpus, spec, folder / DESCRIPTION)
    spec = read_spec(folder / DESCRIPTION, spec.prompts.name, spec.info)
    for split in ("train", "valid"):
        append_pairs(corpus, split, spec.vocabularies, min(max_length, spec.max_tokens), folder)


@dataclass(frozen=True)
class OwnLikelihood:
    """The objective of maximum likelihood, on the network's own ids and output layer."""

    label_smoothing: float
    compute: Compute

    def __call__(self, model: EncoderDecoder[Any], batch: Batch, progress: float) -> Tensor:
        assert isinstance(model, PretrainedModel)
        return smoothed_cross_entropy(
            target_vectors(model, batch, self.compute),
            model.target_embedding.weight,
            model.own_ids(batch.targets),
            self.label_smoothing,
            self.compute.dtype,
            model.output_bias,
        )


def _freeze(network: Any, everything: bool) -> None:
    """Leave the embeddings alone. They are a large part of the model, and a small corpus has few of their words."""
    network.requires_grad_(not everything)
    network.get_output_embeddings().requires_grad_(False)
    for module in network.modules():
        if isinstance(module, nn.Embedding):
            module.requires_grad_(False)
        if hasattr(module, "layerdrop"):
            module.layerdrop = 0.0  # Several processes need a gradient for every layer in every step.


def _train(job: Job[PretrainedSettings], context: DistributedContext) -> JobResult:
    settings = job.settings
    train = settings.train
    init = folder_of_init(settings.init)
    init_spec = load_spec(init)
    description = job.folder / ENCODED / DESCRIPTION
    spec = read_spec(description, str(description), job.info)
    compute = Compute.choose(settings.device, settings.precision, job.threads, context.local_rank)
    if settings.precision == "auto" and compute.dtype == torch.float16 and is_t5(spec.prompts.config):
        compute = replace(compute, dtype=torch.float32)

    network = load_network(init, init_spec)
    start_new_letters(network, init_spec.vocabularies.target, spec.vocabularies.target)
    parameter_count = network.num_parameters()
    weight_size = recipe.weight_size(network)
    adapters = recipe.adapters(settings.lora_rank, weight_size) if settings.lora_rank else None
    _freeze(network, everything=adapters is not None)

    def write_shared_files(folder: Path) -> None:
        shutil.copytree(description, folder / DESCRIPTION)
        save_frozen_weights(network, folder)

    if context.is_main:
        build_cached(job.folder / _SHARED, write_shared_files)
    if adapters:
        torch.manual_seed(settings.seed)
        adapters.add_to(network)
    trained_count = network.num_parameters(only_trainable=True)
    lr = settings.optim.lr or recipe.learning_rate(weight_size, network.config, bool(adapters))
    optim = replace(settings.optim.as_adamw(), lr=lr * settings.init_rate)
    objective = OwnLikelihood(train.label_smoothing, compute)
    lr_scales = None if adapters else recipe.lr_scales(network, weight_size)
    model = PretrainedModel(network, spec.prompt).train()
    learner = Learner(model, objective, optim, train.average, compute, context, lr_scales=lr_scales)

    pairs = open_pairs(job.folder / ENCODED, "train")
    valid = EncodedPairs(*(side.part(0, _VALIDATED_SENTENCES) for side in open_pairs(job.folder / ENCODED, "valid")))
    batches = BatchSource(pairs, job.batch_tokens, train.accumulate, settings.seed, [], context)
    valid_batches = BatchSource(valid, job.batch_tokens, 1, 0, [], context)
    budget = budget_of(train, batches.steps_per_epoch, recipe.epochs(pairs.target_tokens))
    trained = f"adapters of {trained_count:,}" if adapters else f"{trained_count:,} of them"
    log.info(
        f"Fine-tuning {settings.init}, which has {parameter_count:,} parameters: {trained}, at a rate of {optim.lr:g}"
    )
    log_plan(f"on {compute}", context, budget, batches.steps_per_epoch, job.batch_tokens * train.accumulate)

    def dropout_for_epoch(epoch: int) -> float:
        fixed = settings.model.dropout
        return recipe.dropout(settings.init_epochs + epoch) if fixed is None else fixed

    translator = PretrainedTranslator(spec, learner.ema_model, compute)
    corpus = PreparedCorpus(job.corpus_folder)
    validator = Validator(translator, corpus, valid_batches, context, train.best_by == "chrf", _VALIDATED_SENTENCES)
    store = FineTunedStore(job.folder / _SHARED, job.info, adapters)
    if context.is_main:
        store.repair_models(job.folder)
    with tensor_float_32(compute.device):
        trainer = Trainer(
            folder=job.folder,
            learner=learner,
            batches=batches,
            validator=validator,
            checkpoints=Checkpoints(job.folder, store, learner, train.keep_checkpoints, context),
            budget=budget,
            dropout_for_epoch=dropout_for_epoch,
            train=train,
            optim=optim,
            seed=settings.seed,
            context=context,
            is_fine_tuning=True,
        )
        return JobResult(trainer.run(), parameter_count)
