"""Builds the sequence models of a system, and combines them into the arrays that the decoder reads.

A sequence model is any n-gram model that scores a translation: a language model or an operation sequence model, over
words or over word classes. Each has its own tokens, and a map from word ids to those tokens.
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Flags, Ints
from nmt.base.logs import log
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.lm.automaton import Automaton, build_automaton
from nmt.smt.lm.kneser_ney import estimate_kneser_ney
from nmt.smt.lm.ngrams import NgramModel
from nmt.smt.lm.operations import FIRST_GENERATE, operation_sequences
from nmt.smt.sentences import RESERVED, UNKNOWN, Sentences, Vocabulary
from nmt.smt.words import JOINER


class SequenceModel(NamedTuple):
    """One n-gram model with the name and the group of its feature."""

    name: str
    group: str
    ngrams: NgramModel
    target_tokens: Ints  # [target word]
    # Only an operation sequence model has these two.
    source_tokens: Ints | None = None  # [source word]
    codes: Ints | None = None  # These are the sorted hash codes of its generation steps.


class TokenMaps(NamedTuple):
    """The tables that turn a phrase pair into the tokens of each sequence model.

    The field names are part of the names of stored files.
    """

    operational: Flags  # [model]: whether it is an operation sequence model
    source_tokens: Ints  # [model, source word]
    target_tokens: Ints  # [model, target word]
    codes: Ints  # The hash codes of the generation steps of all models lie end to end.
    code_starts: Ints  # Model m has the codes from code_starts[m] up to code_starts[m + 1].


def train_language_model(name: str, target: Sentences, tokens: Ints, order: int, prune: float) -> SequenceModel:
    """Estimate a language model of `target`, in which word w is read as `tokens[w]`."""
    ngrams = estimate_kneser_ney(target.map_ids(tokens), int(tokens.max()) + 1, order, prune)
    return SequenceModel(name, name, ngrams, tokens)


def train_operation_model(
    name: str, corpus: AlignedCorpus, tokens: tuple[Ints, Ints], order: int, prune: float
) -> SequenceModel:
    """Estimate an operation sequence model. `tokens` holds the token of each source word and of each target word."""
    source, target, links = corpus
    source_tokens, target_tokens = tokens
    sequences, codes = operation_sequences(source.map_ids(source_tokens), target.map_ids(target_tokens), links)
    ngrams = estimate_kneser_ney(sequences, FIRST_GENERATE + len(codes), order, prune)
    return SequenceModel(name, name, ngrams, target_tokens, source_tokens, codes)


def external_language_model(
    name: str, ngrams: NgramModel, model_vocabulary: Vocabulary, target_vocabulary: Vocabulary
) -> SequenceModel:
    """Return the sequence model for a language model whose vocabulary is not that of the corpus."""
    words = target_vocabulary.words()
    tokens = model_vocabulary.look_up(words)
    # A model from another toolkit knows punctuation without joiners.
    tokens_without_joiners = model_vocabulary.look_up(word.strip(JOINER) for word in words)
    tokens = np.where(tokens == UNKNOWN, tokens_without_joiners, tokens)
    tokens[: len(RESERVED)] = range(len(RESERVED))
    return SequenceModel(name, "lm", ngrams, tokens)


def combine_models(
    models: list[SequenceModel], source_vocabulary_size: int, target_vocabulary_size: int
) -> tuple[Automaton, TokenMaps]:
    """Return one automaton and one set of token maps for all of `models`, and log the size of each model."""
    no_codes = np.zeros(0, np.int64)
    codes = [no_codes if model.codes is None else model.codes for model in models]
    token_maps = TokenMaps(
        operational=np.array([model.codes is not None for model in models], bool),
        source_tokens=np.zeros((len(models), source_vocabulary_size), np.int32),
        target_tokens=np.zeros((len(models), target_vocabulary_size), np.int32),
        codes=np.concatenate([no_codes, *codes]),
        code_starts=np.cumsum([0, *map(len, codes)]),
    )
    for index, model in enumerate(models):
        sizes = " / ".join(f"{count:,}" for count in np.diff(model.ngrams.starts))
        log.debug(f"N-grams, {model.name}: {sizes}")
        token_maps.target_tokens[index] = model.target_tokens
        if model.source_tokens is not None:
            token_maps.source_tokens[index] = model.source_tokens
    return build_automaton([model.ngrams for model in models]), token_maps
