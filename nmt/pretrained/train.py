"""Fine-tunes a pretrained model with the trainer of the neural family."""

import shutil
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from nmt.base.cache import build_cached
from nmt.base.errors import UserError
from nmt.base.logs import log, mute_logs
from nmt.base.settings import Choice, Choices
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.settings import ReadSettings
from nmt.neural.batching import Batch
from nmt.neural.device import Compute
from nmt.neural.encoded_text import EncodedPairs, open_pairs
from nmt.neural.folder_layout import ENCODED
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.build import with_added_losses
from nmt.neural.objectives.cross_entropy import smoothed_cross_entropy
from nmt.neural.objectives.likelihood import target_vectors
from nmt.neural.settings import Part
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.distributed import DistributedContext, process_count
from nmt.neural.training.encoded import append_pairs
from nmt.neural.training.job import Ingredients, Job, given_batch, hardware_choices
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
from nmt.translation.model_info import NO_LANGUAGE, ModelInfo

_SHARED = "pretrained"  # This folder of the run has the files that all its models share.
# These models are slow, so validating on more would take much of a CPU's budget.
_VALIDATED_SENTENCES = 400


def prepare(settings: PretrainedSettings, corpus: PreparedCorpus, info: ModelInfo, folder: Path) -> Choices:
    """Encode the corpus into the run folder, and return values for the open settings."""
    train = settings.train
    compute = Compute.choose(settings.device, settings.precision, settings.threads)
    init = folder_of_init(settings.init)
    init_spec = load_spec(init)
    spec = _with_languages(init_spec, info)
    build_cached(folder / ENCODED, partial(_encode, corpus, init, spec, train.max_length))

    if compute.dtype == torch.float16 and is_t5(spec.prompts.config):
        compute = replace(compute, dtype=torch.float32)
    batch_tokens = given_batch(train, process_count(settings.devices), folder)
    batch_tokens = batch_tokens or recipe.batch_tokens(compute.device.type, train.batch_scale)
    choices = hardware_choices(compute) | {"train.global_batch_tokens": Choice(batch_tokens, "device")}
    if not train.has_budget:
        tokens = open_pairs(folder / ENCODED, "train").target_tokens
        choices["train.max_epochs"] = Choice(recipe.epochs(tokens), "corpus")
    if settings.optim.lr is None:
        network = _initial_network(init, init_spec, _spec_of_run(folder, spec.info))
        lr = recipe.learning_rate(recipe.weight_size(network), network.config, bool(settings.lora_rank))
        choices["optim.lr"] = Choice(lr, "shape")
    return choices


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


def _freeze_parts(network: Any, parts: Collection[Part]) -> None:
    for part, module in (("encoder", network.get_encoder()), ("decoder", network.get_decoder())):
        if part in parts:
            module.requires_grad_(False)


def _spec_of_run(folder: Path, info: ModelInfo) -> PretrainedSpec:
    description = folder / ENCODED / DESCRIPTION
    return read_spec(description, str(description), info)


def _initial_network(init: Path, init_spec: PretrainedSpec, spec: PretrainedSpec) -> Any:
    network = load_network(init, init_spec)
    start_new_letters(network, init_spec.vocabularies.target, spec.vocabularies.target)
    return network


class PretrainedJob(Job[PretrainedSettings]):
    def ingredients(self, batch_tokens: int, compute: Compute, context: DistributedContext) -> Ingredients:
        settings = self.settings
        train = settings.train
        init = folder_of_init(settings.init)
        init_spec = load_spec(init)
        with mute_logs():  # `prepare` has given any warning.
            info = _with_languages(init_spec, self.info).info
        spec = _spec_of_run(self.folder, info)
        network = _initial_network(init, init_spec, spec)
        parameter_count = network.num_parameters()
        weight_size = recipe.weight_size(network)
        adapters = recipe.adapters(settings.lora_rank, weight_size) if settings.lora_rank else None
        _freeze(network, everything=adapters is not None)
        _freeze_parts(network, train.freeze)

        def write_shared_files(folder: Path) -> None:
            shutil.copytree(self.folder / ENCODED / DESCRIPTION, folder / DESCRIPTION)
            save_frozen_weights(network, folder)

        store = FineTunedStore(self.folder / _SHARED, info, adapters)
        if context.is_main:
            build_cached(self.folder / _SHARED, write_shared_files)
            store.repair_models(self.folder)
        if adapters:
            torch.manual_seed(settings.seed)
            adapters.add_to(network)
            _freeze_parts(network, train.freeze)
        assert settings.optim.lr
        optim = replace(settings.optim.as_adamw(), lr=settings.optim.lr * settings.init_rate)
        trained = f"{network.num_parameters(only_trainable=True):,} parameters{' of adapters' if adapters else ''}"
        log.info(f"Fine-tuning {settings.init}: {trained}, at a rate of {optim.lr:g}")

        pairs, valid = (open_pairs(self.folder / ENCODED, split) for split in ("train", "valid"))
        valid = EncodedPairs(*(side.part(0, _VALIDATED_SENTENCES) for side in valid))
        return Ingredients(
            name=settings.model.name,
            model=PretrainedModel(network, spec.prompt).train(),
            parameter_count=parameter_count,
            objective=with_added_losses(OwnLikelihood(train.label_smoothing, compute), train, compute),
            optim=optim,
            batches=BatchSource(pairs, batch_tokens, train.accumulate, settings.seed, [], context),
            valid_batches=BatchSource(valid, batch_tokens, 1, 0, [], context),
            store=store,
            translator_of=partial(PretrainedTranslator, spec, compute=compute),
            dropout_for_epoch=self._dropout_for_epoch,
            validated_sentences=_VALIDATED_SENTENCES,
            lr_scales=None if adapters else recipe.lr_scales(network, weight_size),
        )

    def _dropout_for_epoch(self, epoch: int) -> float:
        fixed = self.settings.model.dropout
        return recipe.dropout(self.settings.init_epochs + epoch) if fixed is None else fixed
