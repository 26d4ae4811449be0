"""The one interface of every trained system, and the handling of lines that they all share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Annotated, Any, Literal, NamedTuple

from nmt.base.errors import UserError
from nmt.base.settings import Count, Positive, Range, Share, Whole, build
from nmt.base.text import join_sentences, one_line, split_sentences, tidy

# No sentence shorter than this many characters is cut between words.
_SHORTEST_CUT = 400


@dataclass(frozen=True)
class SearchSettings:
    name: Literal["beam", "greedy", "sample", "stack", "astar"] = "beam"
    # Neural models
    beam_size: Count = 5
    length_penalty: Annotated[float, Range(0, 10, "from 0 to 10")] = 1.0
    min_length: Whole = 1
    max_length: Count | None = None
    batch_tokens: Count = 2048
    # Sampling
    temperature: Positive = 1.0
    top_k: Count | None = None
    top_p: Share = 1.0
    seed: Whole | None = None
    # Phrase-based models
    stack_size: Count = 100
    pop_limit: Count = 400
    threshold: Positive = 1.5
    options: Count = 20
    distortion_limit: Annotated[int, Range(0, 50, "from 0 to 50")] = 6

    def __post_init__(self) -> None:
        if self.max_length is not None and self.max_length < self.min_length:
            raise UserError(
                f"search.max_length={self.max_length} is below search.min_length={self.min_length}; raise it"
            )


Search = SearchSettings | Mapping[str, Any] | str | None


class Segment(NamedTuple):
    """A phrase and its translation. `start` and `end` count the source's tokens."""

    source: str
    target: str
    start: int
    end: int


class Attention(NamedTuple):
    """For each token of a translation, a row of weights over the source's tokens. The last of each is the end mark."""

    source: list[str]
    target: list[str]
    weights: list[list[float]]


@dataclass(frozen=True)
class Hypothesis:
    """A translation with its model score; higher is better. Phrase-based models add how they came by it."""

    text: str
    score: float
    features: dict[str, float] = field(default_factory=dict, hash=False)
    segments: tuple[Segment, ...] = ()  # in target order


@dataclass(frozen=True)
class ModelInfo:
    """What a model of any kind records about the text that it was trained on."""

    src_lang: str
    tgt_lang: str
    bleu_tokenize: str
    longest_source: int  # in characters


class Translator(ABC):
    """A trained system. Each kind supplies `_search`, and sees only tidy sentences of a familiar length."""

    def __init__(self, info: ModelInfo) -> None:
        self.info = info

    @abstractmethod
    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        """From 1 to `n` hypotheses for each sentence, best first."""

    def translate(self, sentences: Iterable[str], search: Search = None) -> list[str]:
        """One translation per sentence. `search` is a name, such as "greedy", or a dict of settings."""
        return [hypotheses[0].text for hypotheses in self.nbest(sentences, 1, search)]

    def nbest(self, sentences: Iterable[str], n: int, search: Search = None) -> list[list[Hypothesis]]:
        """Up to `n` translations of each sentence with their scores, best first."""
        if isinstance(sentences, str):
            raise UserError("expected a list of sentences but got one string; pass [sentence]")
        if n < 1:
            raise UserError(f"nbest={n} is out of range; it must be 1 or more")
        if not isinstance(search, SearchSettings):
            search = build(SearchSettings, {"name": search} if isinstance(search, str) else search or {}, "search.")
        lines = [self._parts(tidy(one_line(sentence))) for sentence in sentences]
        found = iter(self._search([part for parts in lines for part in parts], search, n))
        return [self._join(list(islice(found, len(parts))), n) for parts in lines]

    def attention(self, source: str, translation: str) -> Attention | None:
        """Where the model looks as it writes this translation. None for a model without attention."""
        return None

    def _parts(self, line: str) -> list[str]:
        if len(line) <= self.info.longest_source:
            return [line] if line else []
        return split_sentences(line, max(self.info.longest_source, _SHORTEST_CUT))

    def _join(self, parts: list[list[Hypothesis]], n: int) -> list[Hypothesis]:
        """The best combinations of one hypothesis per part, scored by the sum."""
        if not parts:
            return [Hypothesis("", 0.0)]
        joined = parts[0]
        for part in parts[1:]:
            longer = [_concatenate(a, b) for a in joined for b in part]
            joined = sorted(longer, key=lambda hypothesis: -hypothesis.score)[:n]
        return [replace(hypothesis, text=one_line(hypothesis.text).strip()) for hypothesis in joined]


def _concatenate(a: Hypothesis, b: Hypothesis) -> Hypothesis:
    shift = max((segment.end for segment in a.segments), default=0)
    shifted = (segment._replace(start=segment.start + shift, end=segment.end + shift) for segment in b.segments)
    features = {name: value + b.features[name] for name, value in a.features.items()}
    return Hypothesis(join_sentences(a.text, b.text), a.score + b.score, features, (*a.segments, *shifted))
