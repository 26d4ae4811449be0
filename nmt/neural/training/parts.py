"""Builds the model, the batches and the other parts of a run from its settings, and trains. Every process does this.

No module below this one sees the whole of `NeuralSettings`.
"""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import torch

from nmt.base.logs import log
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute, tensor_float_32
from nmt.neural.folder_layout import ENCODED
from nmt.neural.guidance.copying import CopyExamples
from nmt.neural.guidance.links import open_links
from nmt.neural.model_spec import ModelSpec
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.objectives.build import build_objective
from nmt.neural.settings import NeuralSettings
from nmt.neural.store import NeuralStore, translator_of
from nmt.neural.tokenizers.dropout import SubwordDropout
from nmt.neural.training import recipe
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.checkpoints import Checkpoints
from nmt.neural.training.cuda_graphs import recording_graphs, uses_cuda_graphs
from nmt.neural.training.directions import pairs_of_epoch, tags_of_pairs
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.training.encoded import EncodedCorpus, open_encoded
from nmt.neural.training.initial_model import initial_model
from nmt.neural.training.job import Job, JobResult, log_plan
from nmt.neural.training.learner import Learner
from nmt.neural.training.schedule import budget_of
from nmt.neural.training.shortlists import shortlist_of_run
from nmt.neural.training.trainer import Trainer
from nmt.neural.training.validation import Validator

_CHARACTERS_FOR_REPETITION = 8_000_000


def build_and_train(job: Job[NeuralSettings], context: DistributedContext) -> JobResult:
    settings = job.settings
    train = settings.train
    optim = settings.optim
    compute = Compute.choose(settings.device, settings.precision, job.threads, context.local_rank)
    corpus = open_encoded(job.folder / ENCODED)
    target_tokens = corpus.train.target_tokens

    length_ratio = max(pairs.length_ratio for pairs in corpus.directions())
    # Only the main process saves models.
    shortlist = shortlist_of_run(corpus, job.info, settings.init) if context.is_main else None
    spec = ModelSpec(
        job.info,
        settings.model,
        corpus.vocabularies,
        length_ratio,
        corpus.word_list,
        shortlist.to_bytes() if shortlist else None,
    )
    links = open_links(job.folder / "links") if settings.needs_links() else None
    model = initial_model(spec, settings, corpus, links)
    if train.guided_alignment and model.alignment_attention() is None:
        log.info("The model has no attention to the source, so it trains without guided alignment")
        train = replace(train, guided_alignment=0.0)
    parameter_count = sum(parameter.numel() for parameter in model.parameters())
    recipe_parameters = _parameters_to_regularise(model, parameter_count, settings.subwords.vocab_scale)
    lr = optim.lr or recipe.learning_rate(settings.model.width, optim.name)
    if settings.init:
        log.info(f"Fine-tuning {settings.init}, at init_rate={settings.init_rate:g} of optim.lr={lr:g}")
        lr *= settings.init_rate
    optim = replace(optim, lr=lr)

    cuda_graphs = uses_cuda_graphs(settings, compute.device)
    dropouts = _subword_dropouts(settings.subwords.dropout, corpus, recipe_parameters)
    copy_examples = _copy_examples(train.copy_examples, corpus)
    batches = BatchSource(
        corpus.train,
        job.batch_tokens,
        train.accumulate,
        settings.seed,
        dropouts,
        context,
        links,
        copy_examples,
        tags_of_pairs(spec, corpus.sizes["train"]),
        pairs_of_epoch(corpus.sizes["train"], train.temperature),
        fixed_shapes=cuda_graphs,
    )
    valid_batches = BatchSource(
        corpus.valid,
        job.batch_tokens,
        1,
        seed=0,
        subword_dropouts=[],
        context=context,
        tags=tags_of_pairs(spec, corpus.sizes["valid"]),
    )
    epochs = recipe.epochs(target_tokens)
    if job.began_on_gpu and not settings.init:
        epochs = recipe.epochs_on_gpu(target_tokens, parameter_count)
    budget = budget_of(train, batches.steps_per_epoch, epochs)

    if optim.weight_decay is None:
        optim = replace(optim, weight_decay=recipe.weight_decay(batches.steps_per_epoch))
    target_counts = _target_counts(corpus) if train.sampled_vocab else None
    objective = build_objective(train, compute, target_counts, model.is_autoregressive)
    compiled = settings.compile and not train.guided_alignment
    learner = Learner(model, objective, optim, train.average, compute, context, compiled, cuda_graphs=cuda_graphs)
    if settings.compile and not compiled:
        model.compile_around_attention()

    description = f"{settings.model.name}, {parameter_count:,} parameters, on {compute}"
    log_plan(description, context, budget, batches.steps_per_epoch, job.batch_tokens * train.accumulate)

    prepared = PreparedCorpus(job.corpus_folder)
    # The unguided presets keep the rule with which their stored runs began.
    dropout_scale = _dropout_scale(prepared) if model.lexicon is not None and settings.model.dropout is None else 1.0

    def dropout_for_epoch(epoch: int) -> float:
        if settings.model.dropout is not None:
            return settings.model.dropout
        earlier_epochs = settings.init_epochs if settings.init else 0
        return recipe.dropout(recipe_parameters, target_tokens, earlier_epochs + epoch, dropout_scale)

    translator = translator_of(spec, learner.ema_model, compute)
    validator = Validator(translator, prepared, valid_batches, context, with_chrf=train.best_by == "chrf")
    with tensor_float_32(compute.device), recording_graphs() if cuda_graphs else nullcontext():
        trainer = Trainer(
            folder=job.folder,
            learner=learner,
            batches=batches,
            validator=validator,
            checkpoints=Checkpoints(job.folder, NeuralStore(spec), learner, train.keep_checkpoints, context),
            budget=budget,
            dropout_for_epoch=dropout_for_epoch,
            train=train,
            optim=optim,
            seed=settings.seed,
            context=context,
            is_fine_tuning=bool(settings.init),
        )
        return JobResult(trainer.run(), parameter_count)


def _dropout_scale(corpus: PreparedCorpus) -> float:
    """Return the factor for the default dropout. The more repetitive side decides, since one may have no spaces."""
    sides = zip(*corpus.sample(_CHARACTERS_FOR_REPETITION), strict=True)
    repeated = max(map(recipe.repeated_share, sides))
    scale = recipe.dropout_scale(repeated)
    if scale < 1:
        log.info(f"The text repeats {repeated:.0%} of its passages, so dropout is {scale:.0%} of the usual")
    return scale


def _parameters_to_regularise(model: EncoderDecoder[Any], parameter_count: int, vocab_scale: float) -> int:
    """Count the parameters as if the vocabulary had not been enlarged. Its further words are rare, and learn little."""
    embeddings = sum(table.weight.numel() for table in (model.target_embedding, model.source_embedding) if table)
    return parameter_count - round(embeddings * (1 - 1 / max(1, vocab_scale)))


def _subword_dropouts(rate: float | None, corpus: EncodedCorpus, parameter_count: int) -> list[SubwordDropout]:
    """Return the subword dropout of each side, or an empty list if the rate is 0. The recipe fills in a missing one."""
    if rate is None:
        rate = recipe.subword_dropout(parameter_count, corpus.train.target_tokens)
    if rate == 0:
        return []
    return [SubwordDropout(subwords, rate) for subwords in corpus.vocabularies]


def _copy_examples(rate: float, corpus: EncodedCorpus) -> CopyExamples | None:
    source, target = corpus.vocabularies
    return CopyExamples(corpus.train, source, rate) if rate and source is target else None


def _target_counts(corpus: EncodedCorpus) -> torch.Tensor:
    return torch.from_numpy(corpus.train.target.counts(len(corpus.vocabularies.target)))
