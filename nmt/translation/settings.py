"""The settings of translation: how to search, and on what hardware."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from nmt.base.errors import UserError
from nmt.base.settings import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    Proportion,
    Range,
    build_group,
)

Precision = Literal["auto", "fp32", "bf16", "fp16"]


@dataclass(frozen=True)
class DecodingSettings:
    """Where a model runs when it translates."""

    device: str = "auto"
    # In fp32 a translation does not depend on the other sentences of its batch.
    precision: Precision = "fp32"
    threads: PositiveInt | None = None


@dataclass(frozen=True)
class SearchSettings:
    """How a translation is searched for. Each family's `Searches` says which of these settings it reads."""

    name: Literal["beam", "greedy", "sample", "diverse", "mbr", "stack", "astar"] = "beam"
    protect: bool = True  # This carries over placeholders, numbers, names, symbols, markup and capitals.
    align: bool = False
    # Minimum Bayes risk
    candidates: PositiveInt = 24
    pool: Literal["nbest", "sample"] = "nbest"
    # Token-by-token search
    beam_size: PositiveInt = 5
    length_penalty: Annotated[float, Range(0, 10, "from 0 to 10")] = 1.0
    lookahead: NonNegativeInt | None = 4
    min_length: NonNegativeInt = 1
    max_length: PositiveInt | None = None
    batch_tokens: PositiveInt = 2048
    no_repeat_ngram: PositiveInt | None = None
    # Diverse beam search
    groups: PositiveInt | None = None
    diversity: NonNegativeFloat = 1.0
    # Sampling
    temperature: PositiveFloat = 1.0
    top_k: PositiveInt | None = None
    top_p: Proportion = 1.0
    seed: NonNegativeInt | None = None
    # Stack decoding
    stack_size: PositiveInt = 100
    pop_limit: PositiveInt = 400
    threshold: PositiveFloat = 1.5
    options: PositiveInt = 20
    distortion_limit: Annotated[int, Range(0, 50, "from 0 to 50")] = 6
    # Without a value, a line is split unless the model has learnt from lines of several sentences.
    split_sentences: bool | None = None
    coverage: NonNegativeFloat = 1.0  # In beam search, this weighs a penalty for source words that are left out.
    max_span: Annotated[int, Range(1, 100, "from 1 to 100")] = 15  # A rule with gaps covers at most this many words.
    # A network considers only the likely subwords of each sentence. Without a value, only mask-predict does so.
    shortlist: bool | None = None
    iterations: PositiveInt = 4  # Mask-predict revises its translation in this many rounds.

    def __post_init__(self) -> None:
        if self.name == "diverse" and self.beam_size % (self.groups or 1):
            raise UserError(f"search.beam_size={self.beam_size} must be a multiple of search.groups={self.groups}")
        if self.max_length is not None and self.max_length < self.min_length:
            raise UserError(
                f"search.max_length={self.max_length} is below search.min_length={self.min_length}; raise it"
            )

    @property
    def finds_nbest(self) -> bool:
        """Whether the search can return several translations of a sentence."""
        return self.name not in ("greedy", "astar")

    def candidate_search(self, size: int) -> "SearchSettings":
        """Return the search that finds the `size` candidates among which minimum Bayes risk chooses."""
        if self.pool == "sample":
            return replace(self, name="sample")
        return replace(self, name="beam", beam_size=size)


# A caller gives a search by its name, as a dict of settings, or not at all.
Search = SearchSettings | Mapping[str, Any] | str | None


def search_settings(search: Search) -> SearchSettings:
    """Return the checked settings of a search in any of the forms that a caller may give."""
    return build_group(SearchSettings, search or {}, "search")
