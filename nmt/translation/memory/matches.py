"""A near match from the memory, and the text that carries its matches to a model."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from nmt.segments.plain_text import pair_without_markup


class Match(NamedTuple):
    source: str
    target: str
    similarity: float  # one minus the edit distance in words over the longer length

    @property
    def percent(self) -> int:
        """The similarity as translators know it. Only an exact match has 100."""
        return min(99, int(100 * self.similarity + 1e-6))

    def without_markup(self) -> "Match":
        return Match(*pair_without_markup((self.source, self.target)), self.similarity)


class MatchedText(str):
    """A sentence with its near matches, best first. A model that does not read them takes it as any other string."""

    matches: tuple[Match, ...]

    def __new__(cls, text: str, matches: Iterable[Match] = ()) -> Self:
        matched = super().__new__(cls, text)
        matched.matches = tuple(matches)
        return matched


def matches_of(sentence: str) -> tuple[Match, ...]:
    return sentence.matches if isinstance(sentence, MatchedText) else ()
