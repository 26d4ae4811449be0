"""The settings of translation: how to search, and on what hardware or server."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from nmt.base.errors import UserError
from nmt.base.settings import (
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    Proportion,
    Range,
    build_group,
    described,
)
from nmt.base.unused import Unused

Precision = Literal["auto", "fp32", "bf16", "fp16"]
LLM_KEY_VARIABLE = "NMT_LLM_API_KEY"


@dataclass(frozen=True)
class LlmSettings:
    """Where and how the language model of `llm:NAME` is asked. Runs and reports store these, so the key is not one."""

    url: str | None = described(None, f"address of the chat API for llm:NAME; a key goes in {LLM_KEY_VARIABLE}")
    instructions: str | None = described(None, "words to add to each prompt, such as the field and the tone")
    temperature: NonNegativeFloat | None = described(0.0, "temperature of the answers; null for the server's")
    max_tokens: PositiveInt | None = described(None, "most tokens in an answer; by default the server's limit")
    max_failures: NonNegativeInt = described(0, "lines that may stay empty for want of a usable answer")
    requests: Annotated[int, Range(1, 512, "from 1 to 512")] = described(8, "requests under way at a time")
    timeout: Annotated[float, Range(0.01, 86_400, "from 0.01 to 86400")] = described(300.0, "seconds for an answer")
    retries: NonNegativeInt = described(8, "further tries while the server is busy")
    cache: bool = described(True, "keep the answers, and never ask twice")
    cache_dir: str | None = described(None, "folder for them; by default the user's cache")

    def __post_init__(self) -> None:
        if self.url is None:
            return
        # These messages do not repeat the address, which may hold a secret.
        if set(self.url).intersection("@?#"):
            raise UserError(f"llm.url has a login or a query; leave that out, and put a key in {LLM_KEY_VARIABLE}")
        try:
            address = urlsplit(self.url)
            is_valid = address.scheme in ("http", "https") and address.hostname and address.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or len(self.url.split()) != 1:
            raise UserError("llm.url is no address of a server; write it as in llm.url=http://localhost:8080/v1")

    def unused(self) -> Unused:
        return {} if self.cache else {"cache_dir": "with llm.cache=false"}

    @property
    def wording(self) -> list[object]:
        """The values on which a given model's translations depend."""
        return [self.instructions, self.temperature]


@dataclass(frozen=True)
class DecodingSettings:
    """Where a model runs when it translates."""

    device: str = described("auto", "auto, cpu, cuda, cuda:N or mps")
    # In fp32 a translation does not depend on the other sentences of its batch.
    precision: Precision = described("fp32", "floating-point type")
    threads: PositiveInt | None = described(None, "CPU threads; by default all cores")
    llm: LlmSettings = LlmSettings()


@dataclass(frozen=True)
class SearchSettings:
    """How a translation is searched for. Each family's `Searches` says which of these settings it reads."""

    name: Literal["beam", "greedy", "sample", "diverse", "mbr", "stack", "astar"] = described("beam", "kind of search")
    protect: bool = described(True, "carry over placeholders, numbers, names, markup and capitals")
    align: bool = described(False, "also give the word alignment")
    # Minimum Bayes risk
    candidates: PositiveInt = described(24, "translations among which MBR chooses")
    pool: Literal["nbest", "sample"] = described("nbest", "where those come from")
    # Token-by-token search
    beam_size: PositiveInt = described(5, "hypotheses in the beam")
    length_penalty: Annotated[float, Range(0, 10, "from 0 to 10")] = described(
        1.0, "power of the length that divides the log-probability"
    )
    lookahead: NonNegativeInt | None = described(4, "tokens taken as free when judging a hypothesis; null for all")
    min_length: NonNegativeInt = described(1, "fewest subwords in a translation")
    max_length: PositiveInt | None = described(None, "most subwords; by default about twice the source")
    batch_tokens: PositiveInt = described(2048, "source tokens that are searched together")
    no_repeat_ngram: PositiveInt | None = described(None, "forbid repeats of this many subwords")
    # Diverse beam search
    groups: PositiveInt | None = described(None, "groups in the beam; by default one for each hypothesis")
    diversity: NonNegativeFloat = described(1.0, "cost of a token that an earlier group has chosen")
    # Sampling
    temperature: PositiveFloat = described(1.0, "divisor of the logits")
    top_k: PositiveInt | None = described(None, "sample from this many likeliest tokens")
    top_p: Proportion = described(1.0, "sample from the likeliest tokens with this much probability")
    seed: NonNegativeInt | None = described(None, "seed of the sampling")
    # Stack decoding
    stack_size: PositiveInt = described(100, "hypotheses in a statistical model's stack")
    pop_limit: PositiveInt = described(400, "expansions of a stack in cube pruning")
    threshold: PositiveFloat = described(1.5, "greatest distance from a stack's best")
    options: PositiveInt = described(20, "translations of each source phrase")
    backoff: bool = described(True, "guess at unknown words from known ones")
    distortion_limit: Annotated[int, Range(0, 50, "from 0 to 50")] = described(
        6, "longest jump of a phrase; 0 for monotone"
    )
    split_sentences: bool | None = described(None, "split lines; by default unless training had paragraphs")
    coverage: NonNegativeFloat = described(1.0, "weight of the penalty for source words that are left out")
    spelling: NonNegativeFloat | None = described(None, "penalty for a made-up word; by default the model's own")
    repetition: NonNegativeFloat | None = described(None, "penalty for a repeated trigram; by default the model's own")
    max_span: Annotated[int, Range(1, 100, "from 1 to 100")] = described(15, "most words that a rule with gaps covers")
    shortlist: bool | None = described(None, "consider only likely subwords; by default in mask-predict")
    iterations: PositiveInt = described(4, "rounds of mask-predict")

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
