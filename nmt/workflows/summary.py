"""Tells the user where the translations of a text have come from, and whether it is far from the training text."""

import math
from collections import Counter

from nmt.base.logs import log
from nmt.segments.parser import parse
from nmt.segments.spans import Segment, text_of
from nmt.translation.confidence.signals import unknown_words
from nmt.translation.hypothesis import Origin, Provenance
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import Translator

_WORDS_FOR_ORIGINS: dict[Origin, str] = {
    "memory": "from the memory",
    "repaired": "repaired from a near match",
    "model": "from the model",
}
_MOST_WORDS = 20_000  # The share of unknown words is then known well enough.
_LEAST_WORDS = 50
_ODDS_RATIO = 2.5
_STANDARD_ERRORS = 3


class Summary:
    """Counts the segments of a text as they are translated."""

    def __init__(self, translator: Translator, search: SearchSettings) -> None:
        self._known = translator.known_words
        self._calibration = translator.calibration(search)
        self.origins: Counter[Origin] = Counter()
        self.confidences: Counter[int] = Counter()  # without those of the memory
        self._words: Counter[bool] = Counter()  # by whether they are unknown

    def add(self, source: Segment, provenance: Provenance) -> None:
        if not any(map(str.isalpha, text_of(source))):
            return
        self.origins[provenance.origin] += 1
        if provenance.origin != "memory" and provenance.confidence is not None:
            self.confidences[provenance.confidence] += 1
            if self._words.total() < _MOST_WORDS:
                self._words.update(unknown_words(text_of(parse(source)), self._known))

    def add_file(self, file: "Summary") -> None:
        self.origins.update(file.origins)
        self.confidences.update(file.confidences)

    @property
    def has_matches(self) -> bool:
        return self.origins.total() > self.origins["model"]

    @property
    def is_far(self) -> bool:
        """Whether the odds that a word is unknown are far higher than in validation, and not by chance."""
        if not self._calibration or (words := self._words.total()) < _LEAST_WORDS:
            return False
        usual = self._calibration.unknown_share
        limit = _ODDS_RATIO * usual / (1 + (_ODDS_RATIO - 1) * usual)
        return self._words[True] / words > limit + _STANDARD_ERRORS * math.sqrt(limit * (1 - limit) / words)

    def log_origins(self) -> None:
        counts = [f"{self.origins[key]:,} {words}" for key, words in _WORDS_FOR_ORIGINS.items() if self.origins[key]]
        confidence = ""
        if self._calibration and self.confidences:
            mean = sum(value * count for value, count in self.confidences.items()) / self.confidences.total()
            usual = self._calibration.mean_chrf
            confidence = f"; the model's mean confidence is {mean:.0f}, against {usual:.0f} in calibration"
        if counts:
            log.info(f"Segments: {', '.join(counts)}{confidence}")

    def warn_if_far(self, name: str) -> None:
        if self._calibration and self.is_far:
            share, usual = self._words[True] / self._words.total(), self._calibration.unknown_share
            log.warning(
                f"{name} is far from the training text: the model has never seen {share:.0%} of its words, against "
                f"{usual:.0%} in calibration; confidence may be too high, so review all of it, or train on such text"
            )
