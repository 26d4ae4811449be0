"""Noisy-channel reranking (Yee et al. 2019, "Simple and Effective Noisy Channel Modeling").

An n-best list is ordered again by a weighted sum of the direct model's score, a reverse model's score, a language
model's score and the length. A reranker is a model folder of its own, with copies of both models.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from nmt.base.arrays import open_arrays
from nmt.base.cache import check_files
from nmt.base.errors import damaged_file_error
from nmt.base.jit import Floats
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.text import normalize_spaces
from nmt.base.unused import Unused
from nmt.smt.language import Language, open_language
from nmt.smt.lm.ngrams import NgramModel
from nmt.smt.sentences import Sentences
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import TokenLinks

FEATURES = ("direct", "reverse", "lm", "length")
LM_FOLDER = "lm"


@dataclass
class Reranker(Translator):
    direct: Translator
    reverse: Translator
    language: Language
    ngrams: NgramModel
    list_size: int
    weights: Floats

    def __post_init__(self) -> None:
        self.info = self.direct.info
        self.searches = self.direct.searches
        self.known_words = self.direct.known_words
        self.matches_read = self.direct.matches_read

    def unused_search_settings(self, search: SearchSettings) -> Unused:
        wider_search, _ = self.direct_search(search, 1)
        unused = self.direct.unused_search_settings(wider_search)
        if wider_search.beam_size > search.beam_size:
            unused.setdefault("search.beam_size", f"below the {self.list_size} candidates that are reranked")
        return unused

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        return self.direct.link_tokens(sources, translations)

    def direct_search(self, search: SearchSettings, n: int) -> tuple[SearchSettings, int]:
        """Return the search with which the direct model makes the lists to rerank, and the size of those lists."""
        size = max(n, self.list_size) if search.finds_nbest else 1
        return replace(search, beam_size=max(size, search.beam_size)), size

    def features(self, sentences: Sequence[str], nbest_lists: list[list[Hypothesis]]) -> list[Floats]:
        """Return an array [hypotheses, FEATURES] for each sentence. Log-probabilities are per token."""
        sources = [sentence for sentence, nbest in zip(sentences, nbest_lists, strict=True) for _ in nbest]
        hypotheses = list(chain.from_iterable(nbest_lists))
        texts = [hypothesis.text for hypothesis in hypotheses]
        ids = [
            self.language.vocabulary.look_up(self.language.tokenizer.split(normalize_spaces(text))) for text in texts
        ]
        lengths = np.array([len(words) for words in ids])

        direct_scores = [hypothesis.score for hypothesis in hypotheses]
        reverse_scores = [log_prob / tokens for log_prob, tokens in self.reverse.score_pairs(texts, sources)]
        lm_scores = self.ngrams.sentence_log_probs(Sentences(np.concatenate(ids), np.append(0, lengths.cumsum())))
        table = np.column_stack([direct_scores, reverse_scores, lm_scores / (lengths + 1), np.log1p(lengths)])
        list_ends = np.cumsum([len(nbest) for nbest in nbest_lists])
        return list(np.split(table, list_ends[:-1]))

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        wider_search, size = self.direct_search(search, n)
        return self._rerank(sentences, self.direct.candidates(sentences, wider_search, size), n)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        wider_search, size = self.direct_search(search, n)
        return self._rerank(sentences, self.direct.candidates(sentences, wider_search, size, terms), n)

    def _rerank(self, sentences: list[str], nbest_lists: list[list[Hypothesis]], n: int) -> list[list[Hypothesis]]:
        if not sentences:
            return []
        reranked = []
        for nbest, table in zip(nbest_lists, self.features(sentences, nbest_lists), strict=True):
            rescored = map(self._rescore, nbest, table)
            reranked.append(sorted(rescored, key=lambda hypothesis: -hypothesis.score)[:n])
        return reranked

    def _rescore(self, hypothesis: Hypothesis, values: Floats) -> Hypothesis:
        features = dict(zip(FEATURES, values.tolist(), strict=True))
        return replace(hypothesis, score=float(values @ self.weights), features=features)


def load_reranker(folder: Path, direct: Translator, reverse: Translator) -> Reranker:
    """Open the reranker in `folder`, whose two models have been loaded."""
    manifest = read_manifest(folder / MODEL_MANIFEST)
    try:
        check_files(folder, manifest["files"])
        list_size = manifest["candidates"]
        weights = np.array([manifest["weights"][name] for name in FEATURES])
    except (KeyError, TypeError) as error:
        raise damaged_file_error(folder / MODEL_MANIFEST) from error
    language = open_language(folder / LM_FOLDER, "target")
    ngrams = open_arrays(folder / LM_FOLDER, "lm", NgramModel)
    return Reranker(direct, reverse, language, ngrams, list_size, weights)
