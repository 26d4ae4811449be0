"""The settings of `nmt unsupervised`."""

from dataclasses import dataclass, field

from nmt.base.settings import NonNegativeInt, PositiveInt, Rate

DEFAULT_MINUTES = 30.0


@dataclass(frozen=True)
class UnsupervisedSettings:
    """Its own settings. It also takes those of training, which hold for the network."""

    mono: list[str] = field(default_factory=list)  # These are a text in the source language and one in the target's.
    src_lang: str | None = None
    tgt_lang: str | None = None
    mono_encoding: str | None = None
    dictionary: str | None = None
    dictionary_encoding: str | None = None
    phrase_rounds: NonNegativeInt = 6
    rounds: PositiveInt | None = None  # Without it, the network's rounds follow from the budget.
    round_sentences: PositiveInt = 30_000  # A round translates at most this many sentences of each language.
    denoising: Rate = 0.1  # This share of the network's pairs restores a damaged sentence, in one language.
