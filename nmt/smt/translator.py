"""A phrase-based system with its tokenisers: text in, text out."""

from dataclasses import dataclass
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.translator import Hypothesis, ModelInfo, SearchSettings, Segment, Translator
from nmt.smt.decoder.decoder import Decoder
from nmt.smt.decoder.features import FIXED, SEQUENCE_WEIGHTS, Feature
from nmt.smt.decoder.options import NONE
from nmt.smt.kernels import Floats, in_parallel
from nmt.smt.sentences import Vocabulary
from nmt.smt.words import Words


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
        self._names = [feature.name for feature in all_features(self.sequence_groups)]

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        if search.name == "sample":
            raise UserError("search=sample is for neural models; choose from beam, stack, astar, greedy")
        if search.name == "astar" and n > 1:
            raise UserError(f"search=astar finds one translation; for nbest={n} use search=beam or search=stack")
        return list(in_parallel(lambda sentence: self._translate(sentence, search, n), sentences, self.threads))

    def _translate(self, sentence: str, search: SearchSettings, n: int) -> list[Hypothesis]:
        source, target = self.languages
        given = source.words.split(sentence)
        found = self.decoder.decode(source.vocabulary.look_up(given), self.weights, search, n)
        hypotheses: dict[str, Hypothesis] = {}
        for path, features in zip(found.paths, found.features, strict=True):
            words, segments = [], []
            for start, end, length, ids in found.options[path[path != NONE]][
                ["start", "end", "length", "words"]
            ].tolist():
                phrase = [given[~word] if word < 0 else self._spellings[word] for word in ids[:length]]
                words += phrase
                texts = source.words.join(given[start:end], sentence=False), target.words.join(phrase, sentence=False)
                segments.append(Segment(*texts, start, end))
            text, named = target.words.join(words), dict(zip(self._names, features.tolist(), strict=True))
            hypotheses.setdefault(text, Hypothesis(text, float(features @ self.weights), named, tuple(segments)))
        return list(hypotheses.values())


def all_features(sequence_groups: dict[str, str]) -> list[Feature]:
    return [*FIXED, *(Feature(name, group, SEQUENCE_WEIGHTS[group]) for name, group in sequence_groups.items())]
