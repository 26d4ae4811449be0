"""METEOR, with exact and stem matching but no synonyms.

Lavie and Agarwal 2007, "METEOR: An Automatic Metric for MT Evaluation with High Levels of Correlation with Human
Judgments". With precision P and recall R of the matched words,

    sentence score = P R / (0.9 P + 0.1 R) * (1 - 0.5 (chunks / matches)^3)

A chunk is a sequence of matches that are adjacent in both sentences. Each sentence is scored against its best
reference, and the score of the corpus is the mean over its sentences. Words are matched greedily from the end of the
sentence, as in NLTK. There is no search for the alignment with the fewest chunks.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

from nmt.base.text import base_language
from nmt.corpus.settings import UNNAMED_LANGUAGES
from nmt.evaluation.metrics.metric import ReferenceSets, SentenceMetric, make_signature
from nmt.evaluation.metrics.settings import MetricSettings
from nmt.evaluation.metrics.tokenizers import word_splitter

ALPHA = 0.9  # This weighs recall against precision.
BETA = 3  # This is the exponent of the fragmentation penalty.
GAMMA = 0.5  # This is the largest possible penalty.

# These are the names of the Snowball stemmers, by language code.
# fmt: off
_STEMMERS = {
    "ar": "arabic", "ca": "catalan", "da": "danish", "de": "german", "el": "greek", "en": "english", "es": "spanish",
    "eu": "basque", "fi": "finnish", "fr": "french", "ga": "irish", "hi": "hindi", "hu": "hungarian", "hy": "armenian",
    "id": "indonesian", "it": "italian", "lt": "lithuanian", "nb": "norwegian", "ne": "nepali", "nl": "dutch",
    "no": "norwegian", "pt": "portuguese", "ro": "romanian", "ru": "russian", "sr": "serbian", "sv": "swedish",
    "ta": "tamil", "tr": "turkish", "yi": "yiddish",
}
# fmt: on


class Meteor(SentenceMetric):
    """The METEOR score. It ignores case."""

    skips_blank_references = True

    def __init__(self, references: ReferenceSets, settings: MetricSettings) -> None:
        self._split = word_splitter(str(settings.tokenize), lowercase=True)
        self._references = [list(map(self._split, texts)) for texts in zip(*references, strict=True)]
        language = "en" if settings.tgt_lang in (None, *UNNAMED_LANGUAGES) else str(settings.tgt_lang)
        stemmer_name = _STEMMERS.get(base_language(language))
        # Each stage of matching compares one form of the words: first the word itself, then its stem.
        self._stages: list[Callable[[str], str]] = [str]
        if stemmer_name:
            self._stages.append(_make_stemmer(stemmer_name))
        self.signature = make_signature(
            references,
            lowercase=True,
            tok=settings.tokenize,
            match="exact+stem" if stemmer_name else "exact",
            stemmer=stemmer_name or "none",
        )

    def score_sentences(self, hypotheses: Sequence[str]) -> list[float]:
        pairs = zip(map(self._split, hypotheses), self._references, strict=True)
        return [100 * max(self._score_pair(words, one) for one in references) for words, references in pairs]

    def _score_pair(self, hypothesis: list[str], reference: list[str]) -> float:
        links = sorted(self._align(hypothesis, reference).items())
        if not links:
            return 0.0
        precision = len(links) / len(hypothesis)
        recall = len(links) / len(reference)
        f_mean = precision * recall / (ALPHA * precision + (1 - ALPHA) * recall)
        chunks = 1
        for (i, j), next_link in pairwise(links):
            if next_link != (i + 1, j + 1):
                chunks += 1
        penalty = GAMMA * (chunks / len(links)) ** BETA
        return f_mean * (1 - penalty)

    def _align(self, hypothesis: list[str], reference: list[str]) -> dict[int, int]:
        """Map the position i of each matched word of the hypothesis to a position j in the reference."""
        links: dict[int, int] = {}
        for form_of in self._stages:
            matched = set(links.values())
            unmatched_by_form = defaultdict(list)
            for j, word in enumerate(reference):
                if j not in matched:
                    unmatched_by_form[form_of(word)].append(j)
            for i in reversed(range(len(hypothesis))):
                if i in links:
                    continue
                candidates = unmatched_by_form[form_of(hypothesis[i])]
                if candidates:
                    links[i] = candidates.pop()
        return links


def _make_stemmer(name: str) -> Callable[[str], str]:
    import snowballstemmer

    stemmer = snowballstemmer.stemmer(name)

    @cache
    def stem(word: str) -> str:
        # Snowball knows only the straight apostrophe.
        return stemmer.stemWord(word.replace("’", "'").replace("‘", "'"))

    return stem
