"""The description of a neural model, whichever engine runs it."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from nmt.neural.architectures import model_class
from nmt.neural.models.embedding import MatchMarks
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import ArchitectureSettings
from nmt.neural.tokenizers.interface import Tokenizers
from nmt.neural.tokenizers.known_words import SubwordKnowledge
from nmt.neural.tokenizers.subwords import Vocabularies
from nmt.neural.tokens import Ids
from nmt.translation.known_words import KnownWords
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings


class TextSpec(Protocol):
    """How a network reads and writes text. It is all that translating needs to know besides the network itself."""

    @property
    def info(self) -> ModelInfo: ...

    @property
    def vocabularies(self) -> Tokenizers: ...

    def known_words(self) -> KnownWords:
        """Return what the model knows about the words of its source language."""

    def max_lengths(self, source_lengths: Ids, search: SearchSettings) -> Ids:
        """Return the most tokens that each source's translation may have. `source_lengths` count the EOS."""


Spec = TypeVar("Spec", bound=TextSpec)


def usual_max_lengths(source_lengths: Ids, length_ratio: float, search: SearchSettings) -> Ids:
    """Return the user's limit, or else about twice the length that a translation usually has."""
    if search.max_length is not None:
        return np.full_like(source_lengths, search.max_length)
    return (2 * max(1, length_ratio) * source_lengths + 10).astype(np.int64).clip(search.min_length)


@dataclass(frozen=True)
class ModelSpec:
    """Everything about a model except its weights."""

    info: ModelInfo
    settings: ArchitectureSettings
    vocabularies: Vocabularies
    length_ratio: float  # This is the number of target tokens per source token in the training data.
    word_list: bytes | None = None  # the words of both sides in training
    shortlist: bytes | None = None  # a stored `Shortlist`
    spelling: float = 0.0  # its default for `search.spelling`
    reads_matches: bool = False
    repetition: float = 0.0  # its default for `search.repetition`

    def for_direction(self, info: ModelInfo) -> "ModelSpec":
        """Return the description for translating in one direction of a multilingual model. It is not for storing."""
        source, target = self.vocabularies
        return replace(self, info=info, vocabularies=Vocabularies(source.with_tag(info.tgt_lang), target))

    def known_words(self) -> SubwordKnowledge:
        return SubwordKnowledge(self.vocabularies.source, self.word_list)

    def build(self) -> EncoderDecoder[Any]:
        """Return a new model with random weights."""
        source, target = self.vocabularies
        source_vocab = None if source is target else len(source)
        model = model_class(self.settings.architecture)(self.settings, source_vocab, len(target))
        if self.info.directions and model.lexicon is not None:
            model.lexicon.divide_by_tags(list(map(source.tag, self.info.target_languages)))
        if self.reads_matches:
            model.encoder_marks = MatchMarks(self.settings.width)
        return model

    def max_lengths(self, source_lengths: Ids, search: SearchSettings) -> Ids:
        return usual_max_lengths(source_lengths, self.length_ratio, search)
