"""A penalty that makes beam search prefer real words to made-up ones.

A network that has seen little text joins subwords into words that do not exist. So a word costs something from the
piece on at which it is neither in the training text nor in the source. A new compound or form can still win, if the
model is sure of it.

Shapes: B sentences, K hypotheses per sentence, C candidates, T tokens so far.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import regex
from numpy.typing import NDArray

from nmt.base.text import UNSPACED_SCRIPTS
from nmt.neural.tokenizers.subwords import Subwords
from nmt.neural.tokens import Ids

_LETTERS = regex.compile(rf" ?(?:(?![{UNSPACED_SCRIPTS}])[\p{{L}}\p{{M}}])+")
_SHORTEST_LISTED = 3


class Dictionary:
    """The words of a model's training text in lower case, and how its subwords spell them."""

    def __init__(self, subwords: Subwords, words: Iterable[str]) -> None:
        texts = [subwords.spelling(token).decode(errors="replace").lower() for token in range(len(subwords))]
        self._letters = [text if _LETTERS.fullmatch(text) else "" for text in texts]
        self.continues_word = np.array([text[:1] not in ("", " ") for text in self._letters])
        self._words = sorted(words)

    def last_word(self, tokens: list[int]) -> str:
        word = ""
        for token in reversed(tokens):
            word = self._letters[token] + word
            if not self.continues_word[token]:
                break
        return word.lstrip()

    def lacks(self, word: str, is_complete: bool) -> bool:
        row = min(bisect_left(self._words, word), len(self._words) - 1)
        is_listed = self._words[row] == word if is_complete else self._words[row].startswith(word)
        return not is_listed and len(word) >= _SHORTEST_LISTED


class Spelling:
    """The `TokenPenalty` for one batch. With a `selection` [B, V'], tokens are its indices."""

    def __init__(self, dictionary: Dictionary, sources: Sequence[str], cost: float, selection: Ids | None) -> None:
        self._dictionary = dictionary
        self._sources = [source.lower() for source in sources]
        self._cost = cost
        self._selection = selection

    def charge(self, sentences: Ids, prefixes: Ids, parents: Ids, tokens: Ids) -> NDArray[Any]:
        costs = np.zeros(tokens.shape, np.float32)
        if prefixes.shape[2] == 0:
            return costs
        if self._selection is not None:
            prefixes = self._selection[sentences[:, None, None], prefixes]
            tokens = self._selection[sentences[:, None], tokens]
        dictionary = self._dictionary
        continues = dictionary.continues_word[tokens]
        follows_piece = dictionary.continues_word[np.take_along_axis(prefixes[:, :, -1], parents, 1)]
        for b, c in np.argwhere(continues | follows_piece).tolist():
            prefix, source = prefixes[b, parents[b, c], -12:].tolist(), self._sources[sentences[b]]
            old = dictionary.last_word(prefix)
            new = dictionary.last_word([*prefix, tokens[b, c]]) if continues[b, c] else old
            if dictionary.lacks(new, not continues[b, c]) and not self._is_copy(new, source, not continues[b, c]):
                is_paid = dictionary.lacks(old, False) and not self._is_copy(old, source, False)
                costs[b, c] = 0 if is_paid else self._cost
        return costs

    @staticmethod
    def _is_copy(word: str, source: str, is_complete: bool) -> bool:
        start = source.find(word)
        return start >= 0 and not (is_complete and source[start + len(word) : start + len(word) + 1].isalpha())
