"""Says which language a text is in, and which of the served models should translate it."""

from collections.abc import Collection

from nmt.base.text import base_language
from nmt.corpus.wrong_language import language_probabilities
from nmt.serving.messages import Detected

_SAMPLE_CHARACTERS = 2000
# A few words could be in many languages. Whoever sends them here most likely writes in one that is served.
_ODDS_FOR_SERVED_LANGUAGE = 100
_MOST_DETECTIONS = 3
_LEAST_CONFIDENCE = 5


class Detection:
    """The confidence, from 0 to 100, that a text is in each language."""

    def __init__(self, text: str, served: Collection[str]) -> None:
        self._served = {base_language(code): code for code in reversed(list(served))}
        probabilities = language_probabilities(text[:_SAMPLE_CHARACTERS]) if any(map(str.isalpha, text)) else {}
        weights = {
            language: probability * (_ODDS_FOR_SERVED_LANGUAGE if language in self._served else 1)
            for language, probability in probabilities.items()
        }
        total = sum(weights.values())
        self._confidences = {language: 100 * weight / total for language, weight in weights.items()}

    def confidence(self, language: str) -> float:
        return self._confidences.get(base_language(language), 0.0)

    def of(self, language: str) -> Detected:
        return Detected(language=language, confidence=round(self.confidence(language)))

    def likeliest(self, fallback: str) -> list[Detected]:
        """Return the likeliest languages, the best first. A text without letters is in the language `fallback`."""
        best, *others = sorted(self._confidences, key=self.confidence, reverse=True)[:_MOST_DETECTIONS] or [fallback]
        languages = [best, *(language for language in others if self.confidence(language) >= _LEAST_CONFIDENCE)]
        return [self.of(self._served.get(language, language)) for language in languages]
