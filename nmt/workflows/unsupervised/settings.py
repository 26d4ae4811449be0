"""The settings of `nmt unsupervised`."""

from dataclasses import dataclass

from nmt.base.settings import NonNegativeInt, PositiveInt, Rate, described

DEFAULT_MINUTES = 30.0


@dataclass(frozen=True)
class UnsupervisedSettings:
    """Its own settings. It also takes those of training, which hold for the network."""

    mono: list[str] = described([], "a text in the source language, and one in the target's")
    src_lang: str | None = described(None, "code of the source language")
    tgt_lang: str | None = described(None, "code of the target language")
    mono_encoding: str | None = described(None, "encoding of those texts")
    dictionary: str | None = described(None, "a few words with their translations")
    dictionary_encoding: str | None = described(None, "encoding of that file")
    phrase_rounds: NonNegativeInt = described(6, "most rounds of the phrase-based systems")
    rounds: PositiveInt | None = described(None, "rounds of the network; by default from the budget")
    round_sentences: PositiveInt = described(30_000, "most sentences of each language that a round translates")
    denoising: Rate = described(0.1, "share of the pairs that restore a damaged sentence")
