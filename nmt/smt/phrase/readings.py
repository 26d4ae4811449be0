"""Reads an unknown word as known ones: as another form of one, a misspelling or a compound. No language is built in.

A change of ending or of beginning is trusted as far as it keeps the translation among the known words. So the corpus
itself says that a case ending matters little, and a prefix of a verb much.

Soricut and Och (2015), "Unsupervised Morphology Induction Using Word Embeddings", judge such rules by embeddings.
Koehn and Knight (2003), "Empirical Methods for Compound Splitting".
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import OSA, Prefix

_SHORTEST_STEM = 3
_SURE_STEM = 6  # Words share a shorter stem by chance, so it is trusted in proportion.
_LONGEST_AFFIX = 5
_MOST_RELATIVES = 16
_ANALOGUES = 24
_WORDS_SEARCHED_FOR_ANALOGUES = 2000
# If enough analogues agree less than this, the change has a meaning of its own, which may be a negation.
_ENOUGH_ANALOGUES = 6
_LEAST_AGREEMENT = 0.3
# A rule starts with this many imagined analogues, which agree less for each letter that it changes.
_IMAGINED_ANALOGUES = 2
_AGREEMENT_PER_LETTER_OF_ENDING = 0.75
_AGREEMENT_PER_LETTER_OF_BEGINNING = 0.3

_LETTERS_PER_MISSPELLING = 6
_TRUST_IN_MISSPELLINGS = (0.0, 0.3, 0.2)  # by their number

_SHORTEST_PART = 4
_LONGEST_LINK = 2  # as the s of "Arbeitsplatz"
_TRUST_IN_COMPOUND = 0.5
_TRUST_PER_LETTER_OF_LINK = 0.8

# It says whether two known words have the same translation, apart from its inflection.
Agreement = Callable[[str, str], bool]


class Reading(NamedTuple):
    trust: float  # about the chance that the meaning is kept
    words: tuple[str, ...]


class Reader:
    """An index of the known words, which are in lower case."""

    def __init__(self, words: Iterable[str], agree: Agreement) -> None:
        self._known = set(words)
        self._endings = _EndingRules(self._known, agree, _AGREEMENT_PER_LETTER_OF_ENDING)
        self._beginnings = _EndingRules(
            {word[::-1] for word in self._known},
            lambda first, second: agree(first[::-1], second[::-1]),
            _AGREEMENT_PER_LETTER_OF_BEGINNING,
        )

    def readings(self, word: str) -> list[Reading]:
        """Return the ways to read a word in lower case, with the most trusted first."""
        found = [*self._forms(word), *self._with_other_beginning(word), *self._respellings(word)]
        found += self._hyphenated(word) if "-" in word else self._compounds(word)
        return sorted(found, reverse=True)

    def _forms(self, word: str) -> list[Reading]:
        forms = [Reading(trust, (other,)) for other, trust in self._endings.relatives(word)]
        return [Reading(1.0, (word,)), *forms] if word in self._known else forms

    def _best_form(self, word: str) -> Reading | None:
        return Reading(1.0, (word,)) if word in self._known else max(self._forms(word), default=None)

    def _with_other_beginning(self, word: str) -> list[Reading]:
        return [Reading(trust, (other[::-1],)) for other, trust in self._beginnings.relatives(word[::-1])]

    def _respellings(self, word: str) -> list[Reading]:
        most = min(len(_TRUST_IN_MISSPELLINGS) - 1, len(word) // _LETTERS_PER_MISSPELLING)
        alike = process.extract(word, self._endings.starting_with(word[:2]), scorer=OSA.distance, score_cutoff=most)
        return [Reading(_TRUST_IN_MISSPELLINGS[int(distance)], (other,)) for other, distance, _ in alike]

    def _hyphenated(self, word: str) -> Iterator[Reading]:
        parts = [form for part in word.split("-") if (form := self._best_form(part))]
        if len(parts) > word.count("-"):
            yield Reading(min(part.trust for part in parts), tuple(part.words[0] for part in parts))

    def _compounds(self, word: str) -> Iterator[Reading]:
        for cut in range(_SHORTEST_PART, len(word) - _SHORTEST_PART + 1):
            ends = range(cut, max(_SHORTEST_PART, cut - _LONGEST_LINK) - 1, -1)
            end = next((end for end in ends if word[:end] in self._known), None)
            if end and (head := self._best_form(word[cut:])):
                shorter_share = math.sqrt(min(1, end / _SURE_STEM) * min(1, (len(word) - cut) / _SURE_STEM))
                trust = _TRUST_IN_COMPOUND * _TRUST_PER_LETTER_OF_LINK ** (cut - end) * shorter_share * head.trust
                yield Reading(trust, (word[:end], *head.words))


class _EndingRules:
    def __init__(self, known: set[str], agree: Agreement, agreement_per_letter: float) -> None:
        self._known = known
        self._forwards = sorted(known)
        self._backwards = sorted(word[::-1] for word in known)
        self._agree = agree
        self._agreement_per_letter = agreement_per_letter
        self._agreements: dict[tuple[str, str], list[bool]] = {}

    def starting_with(self, start: str) -> list[str]:
        rows = _rows_starting_with(self._forwards, start)
        return self._forwards[rows.start : rows.stop]

    def relatives(self, word: str) -> Iterator[tuple[str, float]]:
        for other in islice(self._sharing_a_stem(word), _MOST_RELATIVES):
            stem = Prefix.similarity(word, other)
            yield other, self._trust_in(*sorted([word[stem:], other[stem:]])) * min(1, stem / _SURE_STEM)

    def _sharing_a_stem(self, word: str) -> Iterator[str]:
        """Yield those with the longest stem first."""
        shortest = max(_SHORTEST_STEM, len(word) - _LONGEST_AFFIX, math.ceil(len(word) / 2))
        for stem in range(len(word), shortest - 1, -1):
            others = (other for other in self.starting_with(word[:stem]) if len(other) <= stem + _LONGEST_AFFIX)
            yield from sorted((other for other in others if other[stem : stem + 1] != word[stem : stem + 1]), key=len)

    def _trust_in(self, first: str, second: str) -> float:
        """Return how often the known words that differ by these two endings agree."""
        agreements = self._agreements.get((first, second))
        if agreements is None:
            agreements = [self._agree(stem + first, stem + second) for stem in self._stems_with(first, second)]
        if agreements:  # Only rules that the corpus has are kept, so that a server's memory stays bounded.
            self._agreements[first, second] = agreements
        imagined = _IMAGINED_ANALOGUES * self._agreement_per_letter ** (len(first) + len(second))
        trust = (sum(agreements) + imagined) / (len(agreements) + _IMAGINED_ANALOGUES)
        return 0.0 if len(agreements) >= _ENOUGH_ANALOGUES and trust < _LEAST_AGREEMENT else trust

    def _stems_with(self, first: str, second: str) -> list[str]:
        """Return a sample of the stems that are known with both endings."""
        rows_of = {ending: _rows_starting_with(self._backwards, ending[::-1]) for ending in (first, second)}
        rarer = min(rows_of, key=lambda ending: len(rows_of[ending]))
        rows = rows_of[rarer][:: 1 + len(rows_of[rarer]) // _WORDS_SEARCHED_FOR_ANALOGUES]
        stems = [self._backwards[row][len(rarer) :][::-1] for row in rows]
        stems = [s for s in stems if len(s) > _SHORTEST_STEM and s + first in self._known and s + second in self._known]
        return stems[:: 1 + len(stems) // _ANALOGUES]


def _rows_starting_with(sorted_words: list[str], start: str) -> range:
    return range(bisect_left(sorted_words, start), bisect_left(sorted_words, start + "\U0010ffff"))
