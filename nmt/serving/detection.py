"""Says which language a text is in. The models help with those of their languages that the identifier lacks."""

from collections.abc import Collection, Mapping
from types import MappingProxyType

from nmt.corpus.languages import base_code
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.corpus.wrong_language import language_probabilities
from nmt.serving.messages import Detected
from nmt.translation.known_words import SPELT_WORD, KnownWords

Vocabularies = Mapping[str, KnownWords]  # by the code of their language
NO_VOCABULARIES: Vocabularies = MappingProxyType({})

_SAMPLE_CHARACTERS = 2000
_SAMPLE_WORDS = 50
# A few words could be in many languages. Whoever sends them here most likely writes in one that is served.
_ODDS_FOR_SERVED_LANGUAGE = 100
_MOST_DETECTIONS = 3
_LEAST_CONFIDENCE = 5


class Detection:
    """The confidence, from 0 to 100, that a text is in each language."""

    def __init__(self, text: str, served: Collection[str], vocabularies: Vocabularies = NO_VOCABULARIES) -> None:
        self._served = {base_code(code): code for code in reversed(list(served))}
        text = text[:_SAMPLE_CHARACTERS]
        probabilities = language_probabilities(text) if any(map(str.isalpha, text)) else {}
        weights = {
            language: probability * (_ODDS_FOR_SERVED_LANGUAGE if language in self._served else 1)
            for language, probability in probabilities.items()
        }
        # The identifier takes Sorbian for Polish or Czech. So a language that it lacks gets the probability of all that
        # are not served, as far as its model knows the words.
        unserved = sum(probability for language, probability in probabilities.items() if language not in self._served)
        for code, known in vocabularies.items():
            if unserved and base_code(code) not in probabilities and code not in UNNAMED_LANGUAGES:
                weights[base_code(code)] = unserved * _known_share(text, known) ** 2
        total = sum(weights.values())
        self._confidences = {language: 100 * weight / total for language, weight in weights.items()}

    def confidence(self, language: str) -> float:
        return self._confidences.get(base_code(language), 0.0)

    def of(self, language: str) -> Detected:
        return Detected(language=language, confidence=round(self.confidence(language)))

    def likeliest(self, fallback: str) -> list[Detected]:
        """Return the likeliest languages, the best first. A text without letters is in the language `fallback`."""
        best, *others = sorted(self._confidences, key=self.confidence, reverse=True)[:_MOST_DETECTIONS] or [fallback]
        languages = [best, *(language for language in others if self.confidence(language) >= _LEAST_CONFIDENCE)]
        return [self.of(self._served.get(language, language)) for language in languages]


def _known_share(text: str, known: KnownWords) -> float:
    words = SPELT_WORD.findall(text)[:_SAMPLE_WORDS]
    return (sum(bool(known.usual_form(word)) or known.knows(word) for word in words) + 0.5) / (len(words) + 1)
