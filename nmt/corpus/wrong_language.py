"""Finds the pairs of a corpus that are untranslated copies or in another language, and warns about those that stay.

The language identifier py3langid is a naive Bayes classifier over byte n-grams (Lui and Baldwin 2012, "langid.py: An
Off-the-shelf Language Identification Tool").
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

from nmt.base.logs import log
from nmt.base.text import UNSPACED_SCRIPTS, base_language
from nmt.corpus.settings import CleanSettings
from nmt.corpus.units import Corpus, Pair

_SIDES = (("source", "src_lang"), ("target", "tgt_lang"))
# Names and codes make up a few copies in any corpus. Above this share, the user is told about those that stay.
_NOTABLE_SHARE_OF_COPIES = 0.02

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

# A word is a run of letters, or one character of a script that has no spaces.
_WORD = re.compile(rf"[^\W\d_{UNSPACED_SCRIPTS}]+|[{UNSPACED_SCRIPTS}]")
# Prose seldom has these characters, and is never one run of ASCII without spaces, as `table-cell-border` is.
_CODE = re.compile(r"[=_\\{}]|\w[.(]\w|^[!-~]+$")
_TAG = re.compile("<[^<>]*>")

_MOST_PAIRS_COUNTED = 20_000  # This many translated pairs show all the common words.
_LEAST_OCCURRENCES = 3
_MOST_SHARE_KEPT = 0.1
_LEAST_TRANSLATED_WORDS = 3


class WrongLanguageFilter:
    """Looks at one corpus, chunk by chunk."""

    def __init__(self, corpus: Corpus, settings: CleanSettings) -> None:
        self._corpus_name = corpus.name
        self._settings = settings
        self._copies = _CopyDetector()
        languages = settings.with_default_languages(*corpus.languages).languages
        self._checks = [_LanguageCheck(language) for language in languages]
        self._kept_pairs = 0
        self._kept_copies = 0
        self._kept_foreign: list[Counter[str]] = [Counter(), Counter()]

    def find_problems(self, pairs: Sequence[Pair]) -> dict[int, str]:
        """Return the reason for leaving out each pair that is surely in the wrong language, by the pair's index."""
        problems = {}
        if self._settings.wrong_language == "drop":
            remedy = f"({self._settings.key('wrong_language')}=keep keeps these)"
            problems = dict.fromkeys(self._copies.find_untranslated(pairs), f"an untranslated copy {remedy}")
            for side, check in enumerate(self._checks):
                # Copies have been judged above, where names and codes are spared.
                texts = ["" if pair[0] == pair[1] else pair[side] for pair in pairs]
                foreign = check.find_foreign(texts)
                if check.language:
                    reason = f"a {_SIDES[side][0]} that is not in {check.language} {remedy}"
                    problems = dict.fromkeys(foreign, reason) | problems
                else:
                    # A side whose language is not named may mix languages on purpose.
                    self._kept_foreign[side].update(foreign.values())
        kept = [pair for index, pair in enumerate(pairs) if index not in problems]
        self._kept_pairs += len(kept)
        self._kept_copies += sum(source == target for source, target in kept)
        return problems

    def report_kept_pairs(self) -> None:
        """Log what looked wrong but was kept. Call this after the last chunk."""
        copies = f"{self._corpus_name}: in {self._kept_copies:,} of {self._kept_pairs:,} pairs the target is the source"
        if self._kept_copies > self._kept_pairs / 2:
            log.warning(f"{copies}; is it translated?")
        elif self._kept_copies > _NOTABLE_SHARE_OF_COPIES * self._kept_pairs:
            log.info(f"{copies}; they are kept, as they may be names or codes")
        for (side, setting), languages in zip(_SIDES, self._kept_foreign, strict=True):
            if languages:
                [(commonest, _)] = languages.most_common(1)
                log.warning(
                    f"{self._corpus_name}: {languages.total():,} {side}s are in another language than the rest, "
                    f"mostly in {commonest}; set {self._settings.key(setting)} to leave them out"
                )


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


class _LanguageCheck:
    """Checks one side of one corpus, chunk by chunk. If its `language` is not known, the commonest is expected.

    Identifying every sentence would take longer than all other cleaning. So a few sentences of each chunk are sampled,
    and the whole chunk is checked only if several of those are in another language.
    """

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
                self._familiar_words.update(_words_of(texts[index]))
        return {
            index: language
            for index, language in languages.items()
            if language and language != expected and not self._looks_familiar(texts[index])
        }

    def _looks_familiar(self, text: str) -> bool:
        words = _words_of(text)
        return sum(word in self._familiar_words for word in words) >= _MOST_FAMILIAR_WORDS * len(words)


def _words_of(text: str) -> list[str]:
    """Return the words of a text in lower case, without its tags."""
    return _WORD.findall(_TAG.sub(" ", text).lower())


class _CopyDetector:
    """Tells a target that was left untranslated from a name or a code that is rightly the same on both sides.

    No language needs to be known. The corpus's own translated pairs show which words translators never keep.
    """

    def __init__(self) -> None:
        self._in_sources: Counter[str] = Counter()
        self._kept_in_targets: Counter[str] = Counter()
        self._pairs_counted = 0

    def find_untranslated(self, pairs: Sequence[Pair]) -> list[int]:
        """Return the indices of the pairs whose target is surely an untranslated copy of the source."""
        copies = [index for index, (source, target) in enumerate(pairs) if source == target]
        if copies and self._pairs_counted < _MOST_PAIRS_COUNTED:
            self._count_words(pairs)
        return [index for index in copies if self._needs_translation(pairs[index][0])]

    def _count_words(self, pairs: Sequence[Pair]) -> None:
        for source, target in pairs:
            if source != target:
                source_words = set(_words_of(source))
                self._in_sources.update(source_words)
                self._kept_in_targets.update(source_words.intersection(_words_of(target)))
                self._pairs_counted += 1

    def _needs_translation(self, text: str) -> bool:
        """Return whether the text is prose of which several words, and at least half, are translated elsewhere."""
        if _CODE.search(_TAG.sub(" ", text)):
            return False
        words = set(_words_of(text))
        translated = sum(map(self._is_usually_translated, words))
        return translated >= _LEAST_TRANSLATED_WORDS and translated >= len(words) / 2

    def _is_usually_translated(self, word: str) -> bool:
        occurrences = self._in_sources[word]
        return occurrences >= _LEAST_OCCURRENCES and self._kept_in_targets[word] <= _MOST_SHARE_KEPT * occurrences
