"""Finds the sentences on one side of a corpus that are in another language, with the identifier py3langid.

It is a naive Bayes classifier over byte n-grams (Lui and Baldwin 2012, "langid.py: An Off-the-shelf Language
Identification Tool"). Identifying every sentence would take longer than all other cleaning. So a few sentences of each
chunk are sampled, and the whole chunk is checked only if several of those are in another language.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

from nmt.base.text import base_language
from nmt.corpus.copies import words_of

_LEAST_CHARACTERS = 20  # A shorter text cannot be identified.
_LEAST_SENTENCES = 50  # A chunk with fewer sentences of that length is not checked.
_SURE_PROBABILITY = 0.9
_SAMPLE_SIZE = 24
_LEAST_FOREIGN_IN_SAMPLE = 2
# The identifier knows the side's language if it is sure of that language in this share of the sampled sentences.
_LEAST_SHARE_RECOGNISED = 0.25
# A sentence with this share of its words in common with the side's language may be in a close relative of it.
_MOST_FAMILIAR_WORDS = 0.5
_MOST_WORDS_REMEMBERED = 50_000
# After this many clean chunks in a row, the sampling moves on by a stride of several chunks.
_CLEAN_CHUNKS_BEFORE_SKIPPING = 25
_SKIPPING_STRIDE = 5


@cache
def _identifier() -> Any:
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    return LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)


def language_probabilities(text: str) -> dict[str, float]:
    """Return the probability that the text is in each language that the identifier knows."""
    return {language: float(probability) for language, probability in _identifier().rank(text)}


def _identify(text: str) -> str | None:
    """Return the code of the text's language, or None if the identifier is not sure."""
    language, probability = _identifier().classify(text)
    return language if probability >= _SURE_PROBABILITY else None


class LanguageCheck:
    """Checks one side of one corpus, chunk by chunk. If its `language` is not known, the commonest is expected."""

    def __init__(self, language: str | None) -> None:
        self.language = base_language(language) if language else None
        self._sampled: Counter[str | None] = Counter()
        self._familiar_words: set[str] = set()
        self._clean_chunks = 0

    def find_foreign(self, texts: Sequence[str]) -> dict[int, str]:
        """Return the language of each text that is surely not in the expected one, by the text's index."""
        self._clean_chunks += 1
        if self._clean_chunks > _CLEAN_CHUNKS_BEFORE_SKIPPING and self._clean_chunks % _SKIPPING_STRIDE:
            return {}
        indices = [index for index, text in enumerate(texts) if len(text) >= _LEAST_CHARACTERS]
        if len(indices) < _LEAST_SENTENCES:
            return {}
        # A fixed stride could miss text that is foreign at regular intervals. Steps of the golden ratio cannot.
        sample = {indices[int(step * 0.618034 % 1 * len(indices))] for step in range(_SAMPLE_SIZE)}
        languages = {index: _identify(texts[index]) for index in sample}
        self._sampled.update(languages.values())
        if len(self._foreign_among(texts, languages)) < _LEAST_FOREIGN_IN_SAMPLE:
            return {}
        self._clean_chunks = 0
        return self._foreign_among(texts, {index: _identify(texts[index]) for index in indices})

    def _expected_language(self) -> str | None:
        """Return the side's language, or None if the identifier does not recognise enough of the side as that."""
        identified = [language for language, _ in self._sampled.most_common() if language]
        expected = self.language or next(iter(identified), None)
        if expected and self._sampled[expected] >= _LEAST_SHARE_RECOGNISED * self._sampled.total():
            return expected
        return None

    def _foreign_among(self, texts: Sequence[str], languages: dict[int, str | None]) -> dict[int, str]:
        expected = self._expected_language()
        if expected is None:
            return {}
        for index, language in languages.items():
            if language == expected and len(self._familiar_words) < _MOST_WORDS_REMEMBERED:
                self._familiar_words.update(words_of(texts[index]))
        return {
            index: language
            for index, language in languages.items()
            if language and language != expected and not self._looks_familiar(texts[index])
        }

    def _looks_familiar(self, text: str) -> bool:
        words = words_of(text)
        return sum(word in self._familiar_words for word in words) >= _MOST_FAMILIAR_WORDS * len(words)
