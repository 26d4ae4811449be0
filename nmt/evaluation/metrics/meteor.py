"""METEOR (Lavie and Agarwal 2007), with exact and stem matching and no synonyms.

    sentence score = P R / (0.9 P + 0.1 R) * (1 - 0.5 (chunks / matches)^3), against its best reference

The corpus's score is the mean of the sentences'. Words are matched greedily from the end, as in NLTK, and not by a
search for the fewest chunks. Statistics: the sentence's score, and 1.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from nmt.base.text import base_language
from nmt.corpus.settings import UNNAMED
from nmt.evaluation.metrics.metric import Floats, Metric, ratio, sign
from nmt.evaluation.metrics.settings import MetricSettings, ReferenceSets
from nmt.evaluation.metrics.tokenizers import word_splitter

ALPHA, BETA, GAMMA = 0.9, 3, 0.5
# fmt: off
_STEMMERS = {
    "ar": "arabic", "ca": "catalan", "da": "danish", "de": "german", "el": "greek", "en": "english", "es": "spanish",
    "eu": "basque", "fi": "finnish", "fr": "french", "ga": "irish", "hi": "hindi", "hu": "hungarian", "hy": "armenian",
    "id": "indonesian", "it": "italian", "lt": "lithuanian", "nb": "norwegian", "ne": "nepali", "nl": "dutch",
    "no": "norwegian", "pt": "portuguese", "ro": "romanian", "ru": "russian", "sr": "serbian", "sv": "swedish",
    "ta": "tamil", "tr": "turkish", "yi": "yiddish",
}
# fmt: on


class Meteor(Metric):
    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        import snowballstemmer

        self._split = word_splitter(str(settings.tokenize), lowercase=True)
        self._references = [[*map(self._split, each)] for each in zip(*references, strict=True)]
        self._stages: list[Callable[[str], str]] = [str]
        language = "en" if settings.tgt_lang in (None, *UNNAMED) else str(settings.tgt_lang)
        if stemmer := _STEMMERS.get(base_language(language)):
            stem = snowballstemmer.stemmer(stemmer).stemWord  # it knows only the straight apostrophe
            self._stages.append(cache(lambda word: stem(word.replace("’", "'").replace("‘", "'"))))
        match = "exact+stem" if stemmer else "exact"
        self.signature = sign(references, True, tok=settings.tokenize, match=match, stemmer=stemmer or "none")

    def statistics(self, hypotheses: Sequence[str]) -> Floats:
        pairs = zip(map(self._split, hypotheses), self._references, strict=True)
        return np.array([(max(self._score(ours, theirs) for theirs in each), 1) for ours, each in pairs], float)

    def value(self, totals: Floats) -> Floats:
        return 100 * ratio(totals[..., 0], totals[..., 1])

    def _score(self, ours: list[str], theirs: list[str]) -> float:
        links = sorted(self._match(ours, theirs).items())
        if not links:
            return 0.0
        precision, recall = len(links) / len(ours), len(links) / len(theirs)
        chunks = 1 + sum(after != (i + 1, j + 1) for (i, j), after in pairwise(links))
        mean = precision * recall / (ALPHA * precision + (1 - ALPHA) * recall)
        return mean * (1 - GAMMA * (chunks / len(links)) ** BETA)

    def _match(self, ours: list[str], theirs: list[str]) -> dict[int, int]:
        links: dict[int, int] = {}
        for form in self._stages:
            free = defaultdict(list)
            for j in sorted(set(range(len(theirs))) - set(links.values())):
                free[form(theirs[j])].append(j)
            for i in reversed(range(len(ours))):
                if i not in links and (places := free[form(ours[i])]):
                    links[i] = places.pop()
        return links
