"""Converts alignment links between a model's tokens into links between space-separated words."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.typing import NDArray

# A link is a source position and a target position, both counted from 0.
Link = tuple[int, int]


class TokenLinks(NamedTuple):
    """A model's soft alignment of a translation with its source, in the model's own tokens.

    The size of a token is its length in UTF-8 bytes, not counting spaces. A row of `weights` adds up to at most 1.
    """

    source_sizes: Sequence[int]
    target_sizes: Sequence[int]
    weights: "NDArray[Any]"  # [target token, source token]


def word_indices(sizes: Sequence[int], text: str) -> list[int]:
    """Return, for each token, the index of the word of `text` in which the token begins.

    `sizes` holds the length of each token in UTF-8 bytes, not counting spaces.
    """
    word_ends = list(accumulate(len(word.encode()) for word in text.split(" ")))
    token_starts = list(accumulate(sizes, initial=0))[:-1]
    last_word = len(word_ends) - 1
    return [min(bisect_right(word_ends, start), last_word) for start in token_starts]


def to_word_links(links: Iterable[Link], source: Sequence[int], target: Sequence[int]) -> tuple[Link, ...]:
    """Convert links between tokens into sorted, distinct links between words.

    `source` and `target` hold the word index of each token on that side.
    """
    word_links = {(source[source_token], target[target_token]) for source_token, target_token in links}
    return tuple(sorted(word_links))
