"""A phrase-based system with its tokenisers: text in, text out."""

from dataclasses import dataclass
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.kernels import Floats, Ints, in_parallel
from nmt.base.translator import Hypothesis, ModelInfo, SearchSettings, Segment, Translator
from nmt.smt.decoder.decoder import Decoder
from nmt.smt.decoder.features import FIXED, SEQUENCE_WEIGHTS, Feature
from nmt.smt.decoder.options import NONE
from nmt.smt.sentences import UNKNOWN, Vocabulary
from nmt.smt.words import JOINER, Words, tokenize, touch


class Language(NamedTuple):
    words: Words
    vocabulary: Vocabulary


@dataclass
class PhraseTranslator(Translator):
    info: ModelInfo
    languages: tuple[Language, Language]
    decoder: Decoder
    sequence_groups: dict[str, str]  # by the name of each sequence model
    weights: Floats
    threads: int | None

    def __post_init__(self) -> None:
        self._spellings = self.languages[1].vocabulary.words()
        self.features = all_features(self.sequence_groups)

    def by_name(self, values: Floats) -> dict[str, float]:
        """A vector with a value for each feature, such as the weights."""
        return {feature.name: value for feature, value in zip(self.features, values.tolist(), strict=True)}

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        if search.name == "sample":
            raise UserError("search=sample is for neural models; choose from beam, stack, astar, greedy")
        if search.name == "astar" and n > 1:
            raise UserError(f"search=astar finds one translation; for nbest={n} use search=beam or search=stack")
        return list(in_parallel(lambda sentence: self._translate(sentence, search, n), sentences, self.threads))

    def _translate(self, sentence: str, search: SearchSettings, n: int) -> list[Hypothesis]:
        source, target = self.languages
        units, ids = self._units(sentence)
        found = self.decoder.decode(ids, self.weights, search, n)
        hypotheses: dict[str, Hypothesis] = {}
        for path, features in zip(found.paths, found.features, strict=True):
            words: list[str] = []
            segments = []
            for option in found.options[path[path != NONE]]:
                start, end, emitted = int(option["start"]), int(option["end"]), option["words"][: option["length"]]
                given = [token for unit in units[start:end] for token in unit]
                phrase = self._passed(given) if emitted[0] < 0 else [self._spellings[word] for word in emitted]
                words += phrase
                texts = source.words.join(given, sentence=False), target.words.join(phrase, sentence=False)
                segments.append(Segment(*texts, start, end))
            text, named = target.words.join(words), self.by_name(features)
            hypotheses.setdefault(text, Hypothesis(text, float(features @ self.weights), named, tuple(segments)))
        return list(hypotheses.values())

    def _units(self, sentence: str) -> tuple[list[list[str]], Ints]:
        """A sentence's tokens with their ids. Unknown tokens that touch form one unit, so they pass through whole."""
        words, vocabulary = self.languages[0]
        tokens = words.split(sentence)
        known = vocabulary.look_up(tokens) != UNKNOWN
        units: list[list[str]] = []
        for k, token in enumerate(tokens):
            if words.tokenizes and k and not known[k]:
                if not known[k - 1] and touch(tokens[k - 1], token, words.unspaced):
                    units[-1].append(token)
                    continue
                if token.strip(JOINER).isspace() and known[k - 1] and known[k + 1 : k + 2].any():
                    continue  # an unfamiliar kind of space, which would only break up a phrase
            units.append([token])
        return units, vocabulary.look_up(unit[0] for unit in units)

    def _passed(self, tokens: list[str]) -> list[str]:
        """Source tokens as the target side writes them."""
        source, target = (language.words for language in self.languages)
        if source.tokenizes == target.tokenizes:
            return tokens
        text = source.join(tokens, sentence=False)
        return tokenize(text) if target.tokenizes else [text]


def all_features(sequence_groups: dict[str, str]) -> list[Feature]:
    return [*FIXED, *(Feature(name, group, SEQUENCE_WEIGHTS[group]) for name, group in sequence_groups.items())]
