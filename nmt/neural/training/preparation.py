"""Encodes and aligns the corpus of a neural run, and applies the rules of `recipe.py` to its open settings."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import torch

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.settings import Choice, Choices
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.device import Compute
from nmt.neural.folder_layout import ENCODED, LINKS, MATCHES
from nmt.neural.guidance.links import build_links, open_links
from nmt.neural.guidance.matches import build_matches, matched_share
from nmt.neural.model_spec import ModelSpec
from nmt.neural.settings import NeuralSettings
from nmt.neural.store import load_spec
from nmt.neural.training import recipe
from nmt.neural.training.distributed import process_count
from nmt.neural.training.encoded import EncodedCorpus, encode_corpus
from nmt.neural.training.job import given_batch, hardware_choices
from nmt.neural.training.neural_job import training_batches
from nmt.translation.family import WordAligner
from nmt.translation.model_info import ModelInfo

_CHARACTERS_FOR_REPETITION = 8_000_000


def prepare(
    settings: NeuralSettings, corpus: PreparedCorpus, info: ModelInfo, folder: Path, align_words: WordAligner
) -> Choices:
    """Do what `TrainableFamily.prepare` says. The costly rules are applied only to settings that are open."""
    train = settings.train
    compute = Compute.choose(settings.device, settings.precision, settings.threads)
    init_spec = load_spec(Path(settings.init)) if settings.init else None
    encoded = encode_corpus(corpus, settings.subwords, train.max_length, folder / ENCODED, init_spec)
    if settings.needs_links():
        build_links(encoded.directions(), encoded.vocabularies, align_words, folder / ENCODED, folder / LINKS)

    reads_matches = _reads_matches(settings, corpus, encoded, init_spec)
    if reads_matches:
        build_matches(encoded.train, encoded.vocabularies.source, folder / ENCODED, folder / MATCHES)

    tokens = encoded.train.target_tokens
    spec = encoded.spec_of(info, settings.model)
    count = cache(partial(_count_parameters, spec, settings.subwords.vocab_scale))
    processes = process_count(settings.devices)
    gpus = 0 if compute.device.type == "cpu" else processes
    batch_tokens = given_batch(train, processes, folder) or recipe.batch_tokens(tokens, train.batch_scale, gpus)
    subword_dropout = settings.subwords.dropout
    if subword_dropout is None:
        subword_dropout = recipe.subword_dropout(count().regularised, tokens)

    choices = hardware_choices(compute) | {
        "subwords.vocab_size": Choice(encoded.vocab_size, "corpus"),
        "subwords.dropout": Choice(subword_dropout, "corpus"),
        "train.matches": Choice(reads_matches, "corpus"),
        "optim.lr": Choice(recipe.learning_rate(settings.model.width, settings.optim.name), "shape"),
        "optim.muon_scale": Choice(recipe.muon_scale(settings.model.width), "shape"),
        "train.global_batch_tokens": Choice(batch_tokens, "device" if gpus or train.batch_tokens else "corpus"),
    }
    if not train.has_budget:
        choices["train.max_epochs"] = Choice(recipe.epochs(tokens), "corpus")
        # A longer budget would make the rate of a run that has begun rise again.
        if compute.device.type == "cuda" and not settings.init and not (folder / "checkpoints").exists():
            choices["train.max_epochs"] = Choice(recipe.epochs_on_gpu(tokens, count().total), "device")
    if settings.model.dropout is None and train.dropout_growth is None:
        growth = recipe.dropout_growth(count().regularised, tokens, _dropout_scale(corpus))
        choices["train.dropout_growth"] = Choice(growth, "corpus")
    if settings.optim.weight_decay is None:
        with_dropout = replace(settings, subwords=replace(settings.subwords, dropout=subword_dropout))
        links = open_links(folder / LINKS) if settings.needs_links() else None
        batches = training_batches(with_dropout, spec, encoded, links, batch_tokens)
        choices["optim.weight_decay"] = Choice(recipe.weight_decay(batches.steps_per_epoch), "corpus")
    return choices


def _reads_matches(
    settings: NeuralSettings, corpus: PreparedCorpus, encoded: EncodedCorpus, init: ModelSpec | None
) -> bool:
    model = settings.model
    source, target = encoded.vocabularies
    obstacles = {
        "a Transformer or an RNN": model.architecture not in ("transformer", "rnn"),
        "a lexicon, as model=transformer and model=rnn have": not model.lexical_share,
        "one vocabulary for both languages": source is not target,
        "a model of one direction": bool(corpus.directions),
    }
    needed = next((need for need, is_lacking in obstacles.items() if is_lacking), None)
    if settings.train.matches and needed:
        raise UserError(f"train.matches=true needs {needed}; leave it out")
    if settings.train.matches is not None or needed:
        return bool(settings.train.matches)
    if init and init.reads_matches:
        return True
    # A student is meant to be handed on, and then has no memory. A plug-in's loss may not expect marks in a source.
    if settings.teacher or settings.train.losses or corpus.sizes["train"] not in recipe.PAIRS_FOR_MATCHES:
        return False
    share = matched_share(corpus)
    if share >= recipe.LEAST_MATCHED_SHARE:
        log.info(f"{share:.0%} of the text has a close match, so the model learns to repair matches (train.matches)")
    return share >= recipe.LEAST_MATCHED_SHARE


class _Parameters(NamedTuple):
    total: int
    regularised: int  # without the further words of an enlarged vocabulary, which learn little


def _count_parameters(spec: ModelSpec, vocab_scale: float) -> _Parameters:
    with torch.random.fork_rng(devices=[]):
        model = spec.build()
    total = sum(parameter.numel() for parameter in model.parameters())
    embeddings = sum(table.weight.numel() for table in model.embedding_tables())
    return _Parameters(total, total - round(embeddings * (1 - 1 / max(1, vocab_scale))))


def _dropout_scale(corpus: PreparedCorpus) -> float:
    """Return the factor for the default dropout. The more repetitive side decides, since one may have no spaces."""
    sides = zip(*corpus.sample(_CHARACTERS_FOR_REPETITION), strict=True)
    repeated = max(map(recipe.repeated_share, sides))
    scale = recipe.dropout_scale(repeated)
    if scale < 1:
        log.info(f"The text repeats {repeated:.0%} of its passages, so dropout is {scale:.0%} of the usual")
    return scale
