"""Gives phrase pairs to a word that has none, from the known words that it can be read as.

These guesses compete with a copy of the word, and tuning weighs the two by the feature `unknown_words`. The corpus says
how often a new word in the same case is copied, and a likely name needs a surer reading. All this is derived from the
vocabularies and the table when it is first needed, so a model stores nothing for it.

Yang and Kirchhoff (2006), "Phrase-Based Backoff Models for Machine Translation of Highly Inflected Languages".
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import regex

from nmt.base.jit import Floats
from nmt.smt.language import Language
from nmt.smt.phrase.readings import Reader, Reading
from nmt.smt.phrase.table import FIRST_ORIENTATION, SCORE_COUNT, PhrasePairs, PhraseTable
from nmt.smt.sentences import UNKNOWN
from nmt.smt.settings import MAX_PHRASE

# A digit, an underscore or a capital inside a word marks a code or a name. Such a word is always copied.
# Cherokee is written in capitals.
_PART = r"\p{L}[\p{Ll}\p{Lo}\p{Lm}\p{M}\p{Cherokee}]{0,50}"
_WORD = regex.compile(rf"{_PART}(?:-{_PART}){{0,2}}")

_LEAST_TRUST = 0.15  # The rate at which such words are copied is added to this.
# The language models give a copy the probability of all unseen words together, so it pays this to be a fair rival.
_COST_OF_COPY = 5.0
_MOST_READINGS = 4
_TRANSLATIONS = 4
_TRANSLATIONS_OF_PART = 2
_LETTERS_OF_STEM = 4
_LETTERS_KEPT_BY_NAME = 3
_WORDS_FOR_COPY_RATE = 20_000
# Tuning asks for the same words in every round.
_REMEMBERED_WORDS = 10_000


class _Option(NamedTuple):
    words: tuple[int, ...]
    linked: tuple[bool, ...]
    occurrences: int
    scores: Floats  # the four translation scores

    def followed_by(self, other: "_Option") -> "_Option":
        occurrences = min(self.occurrences, other.occurrences)
        return _Option(self.words + other.words, self.linked + other.linked, occurrences, self.scores + other.scores)


class _WordTable:
    """The best translations of the known words, by their spelling in lower case."""

    def __init__(self, languages: tuple[Language, Language], table: PhraseTable) -> None:
        source_words, self._target_words = (language.vocabulary.words() for language in languages)
        # Of the words that differ only by case, the one that occurs first is kept.
        numbered = reversed(list(enumerate(source_words)))
        self.ids = {word.lower(): word_id for word_id, word in numbered if _WORD.fullmatch(word)}
        self._table = table
        self._options: dict[str, list[_Option]] = {}

    def options(self, word: str) -> list[_Option]:
        if word not in self._options:
            pairs = self._table.look_up(np.array([self.ids[word]], np.int32), _TRANSLATIONS)
            rows = zip(pairs.words.tolist(), (pairs.links > 0).tolist(), pairs.lengths, pairs.counts, strict=True)
            self._options[word] = [
                _Option(tuple(words[:length]), tuple(linked[:length]), count, scores[:FIRST_ORIENTATION])
                for (words, linked, length, count), scores in zip(rows, pairs.scores, strict=True)
            ]
        return self._options[word]

    def agree(self, first: str, second: str) -> bool:
        """Return whether the best translation of each is among those of the other. An added "not" tells them apart."""
        own, other = self._stems(first), self._stems(second)
        return bool(own and other) and own[0] in other and other[0] in own

    def is_name(self, word: str) -> bool:
        return any(stem.startswith(word[:_LETTERS_KEPT_BY_NAME]) for stems in self._stems(word)[:2] for stem in stems)

    def _stems(self, word: str) -> list[set[str]]:
        targets = (option.words for option in self.options(word))
        return [{self._target_words[i].lower()[:_LETTERS_OF_STEM] for i in target} for target in targets]


class Backoff:
    """Several threads may use it at once."""

    def __init__(self, languages: tuple[Language, Language], table: PhraseTable) -> None:
        self._languages = languages
        self._table = table
        self._guesses: dict[tuple[str, float], list[_Option]] = {}

    def add_guesses(self, pairs: PhrasePairs, tokens: Sequence[str]) -> PhrasePairs:
        """Add pairs beside the copies among a sentence's `pairs`. Such a copy is scored by its rate."""
        first = next((position for position, token in enumerate(tokens) if token[:1].isalnum()), None)
        positions: list[int] = []
        options: list[_Option] = []
        scores = pairs.scores.copy()
        for copy in np.flatnonzero(pairs.counts == 0).tolist():
            position = int(pairs.spans[copy, 0])
            word = tokens[position]
            if not _WORD.fullmatch(word) or self._languages[1].vocabulary.look_up([word])[0] != UNKNOWN:
                continue
            copy_rate = self._copy_rates[word[0].isupper()]
            if position == first:  # Any word may have a capital there.
                copy_rate = (copy_rate + self._copy_rates[False]) / 2
            if guesses := self._remembered_guess(word, _LEAST_TRUST + copy_rate):
                scores[copy, :FIRST_ORIENTATION] = math.log(copy_rate) - _COST_OF_COPY
                positions += [position] * len(guesses)
                options += guesses
        if not options:
            return pairs
        return pairs._replace(scores=scores).join(_as_pairs(positions, options, pairs.words.shape[1]))

    def _remembered_guess(self, word: str, least_trust: float) -> list[_Option]:
        # An `lru_cache` would refer back to this object, and so keep the model's files open after its last use.
        guesses = self._guesses.get((word, least_trust))
        if guesses is None:
            if len(self._guesses) >= _REMEMBERED_WORDS:
                self._guesses.clear()
            guesses = self._guesses[word, least_trust] = self._guess(word, least_trust)
        return guesses

    def _guess(self, word: str, least_trust: float) -> list[_Option]:
        readings = [reading for reading in self._reader.readings(word.lower()) if reading.trust >= least_trust]
        if word[0].isupper():
            # What is spelt like a known name is as likely to be another name.
            readings = [reading for reading in readings if not all(map(self._words.is_name, reading.words))]
        option_lists = filter(None, (list(self._options_of(reading)) for reading in readings))
        best: dict[tuple[int, ...], _Option] = {}
        for options in islice(option_lists, _MOST_READINGS):
            for option in options:
                if option.words not in best or option.scores.sum() > best[option.words].scores.sum():
                    best[option.words] = option
        return list(best.values())

    def _options_of(self, reading: Reading) -> Iterator[_Option]:
        most = _TRANSLATIONS if len(reading.words) == 1 else _TRANSLATIONS_OF_PART
        for parts in product(*(self._words.options(word)[:most] for word in reading.words)):
            option = reduce(_Option.followed_by, parts)
            if len(option.words) <= MAX_PHRASE:
                yield option._replace(scores=option.scores + math.log(reading.trust))

    @cached_property
    def _words(self) -> _WordTable:
        return _WordTable(self._languages, self._table)

    @cached_property
    def _reader(self) -> Reader:
        return Reader(self._words.ids, self._words.agree)

    @cached_property
    def _copy_rates(self) -> dict[bool, float]:
        """The share of the new source words that the target side has too, by whether they have a capital."""
        source, target = (language.vocabulary for language in self._languages)
        # Words are numbered as they first occur, so the later ones are as rare as unknown ones.
        later = source.words()[len(source) // 2 :: 1 + len(source) // (2 * _WORDS_FOR_COPY_RATE)]
        rates: dict[bool, float] = {}
        for has_capital in (False, True):
            words = [word for word in later if _WORD.fullmatch(word) and word[0].isupper() == has_capital]
            rates[has_capital] = (np.count_nonzero(target.look_up(words) != UNKNOWN) + 1) / (len(words) + 2)
        return rates


def _as_pairs(positions: list[int], options: list[_Option], width: int) -> PhrasePairs:
    pairs = PhrasePairs(
        spans=np.array(positions)[:, None] + np.arange(2),
        lengths=np.array([len(option.words) for option in options]),
        words=np.zeros((len(options), width), np.int32),
        links=np.zeros((len(options), width), np.int64),
        counts=np.array([option.occurrences for option in options]),
        scores=np.full((len(options), SCORE_COUNT), -np.log(3), np.float32),
    )
    for row, option in enumerate(options):
        pairs.words[row, : len(option.words)] = option.words
        pairs.links[row, : len(option.words)] = option.linked
        pairs.scores[row, :FIRST_ORIENTATION] = option.scores
    return pairs
