"""Translates with a phrase-based system and a neural model together.

The phrase-based system translates first. The network then searches, with rewards for the n-grams of those translations.
The best candidates of both are pooled, and a weighted sum of the features below chooses among them.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nmt.base.errors import UserError, damaged_file_error
from nmt.base.jit import Floats
from nmt.base.manifest import MODEL_MANIFEST, read_manifest, write_manifest
from nmt.base.settings import build_settings
from nmt.base.unused import Unused
from nmt.combination.hybrid.consensus import ORDER, ConsensusReward, ExpectedNgrams
from nmt.combination.hybrid.settings import HYBRID_SEARCHES
from nmt.neural.models.interface import StepModel
from nmt.neural.tokens import Ids
from nmt.neural.translator import NeuralTranslator
from nmt.smt.phrase.rescoring import TEXT_FEATURES, PhraseNbest
from nmt.smt.phrase.translator import PhraseTranslator
from nmt.translation.confidence.signals import Signals
from nmt.translation.hypothesis import Finished, Hypothesis
from nmt.translation.model_info import ModelInfo
from nmt.translation.sentence import Sentence
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term, missing_terms
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import TokenLinks

# These names are keys of a stored manifest. Stored weights are tuned to the constants here and in `consensus`.
FEATURES = (
    "neural",
    "subwords",
    *(f"matches_{order}" for order in range(1, ORDER + 1)),
    "phrase",
    "phrase_best",
    *TEXT_FEATURES,
)

# The expected n-grams come from this many phrase-based translations. More gained nothing.
_NBEST_SIZE = 25
# As many are pooled as the network's beam holds, but at least this many.
_FEWEST_POOLED = 5
# Phrase-based scores are multiplied by this before they are read as log-probabilities.
_SCORE_SCALE = 5.0
_SENTENCES_AT_ONCE = 1024  # This limits the memory for translation options.


class Evidence(NamedTuple):
    """What the phrase-based system says about one sentence."""

    sentence: str
    terms: list[Term]
    nbest: PhraseNbest
    expected: ExpectedNgrams


class Candidates(NamedTuple):
    """The pooled translations of one sentence."""

    texts: list[str]
    features: Floats  # [candidate, FEATURES]


@dataclass
class HybridTranslator(Translator):
    """A phrase-based system and a network, with a weight for each of FEATURES.

    `strength` is the reward for an expected n-gram in the neural search. At 0, the network searches by itself.
    """

    searches = HYBRID_SEARCHES

    info: ModelInfo
    phrase: PhraseTranslator
    neural: NeuralTranslator
    strength: float
    weights: Floats

    def __post_init__(self) -> None:
        self._subwords = self.neural.spec.vocabularies.target
        self.known_words = self.neural.known_words
        self.matches_read = self.neural.matches_read

    def unused_search_settings(self, search: SearchSettings) -> Unused:
        unused = super().unused_search_settings(search)
        if reason := self.neural.unused_search_settings(search).get("search.align"):
            unused["search.align"] = reason
        return unused

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        return self.phrase.link_tokens(sources, translations)

    def signals(self, sentence: Sentence, finished: Finished) -> Signals:
        features = finished.hypothesis.features
        probability = math.exp(features["neural"] / (features["subwords"] + 1))
        return super().signals(sentence, finished) | {"probability": probability}

    def gather_evidence(self, sentences: list[str], terms: list[list[Term]], search: SearchSettings) -> list[Evidence]:
        """Translate with the phrase-based system."""
        evidence = []
        nbest_lists = self.phrase.nbest_for_rescoring(sentences, terms, replace(search, name="beam"), _NBEST_SIZE)
        for sentence, sentence_terms, nbest in zip(sentences, terms, nbest_lists, strict=True):
            probabilities = np.exp(_SCORE_SCALE * nbest.scores)
            expected = ExpectedNgrams.of(self._subwords.encode(nbest.texts), probabilities / probabilities.sum())
            evidence.append(Evidence(sentence, sentence_terms, nbest, expected))
        return evidence

    def pool_candidates(self, evidence: list[Evidence], search: SearchSettings) -> list[Candidates]:
        """Search with the network, and return the best translations of both parts with their features."""
        pooled = max(_FEWEST_POOLED, _beam_size(search))
        pools = []
        for item, neural_texts in zip(evidence, self._search_with_network(evidence, search), strict=True):
            # A copy is cheap for the network, and costs no more BLEU than a wrong word, so tuning would let it pass.
            foreign_words = item.nbest.scorer.foreign_words
            translated = foreign_words(item.sentence) - foreign_words(item.nbest.texts[0])
            complete = [
                text
                for text in neural_texts
                if not missing_terms(text, item.terms) and translated.isdisjoint(foreign_words(text))
            ]
            pools.append(list(dict.fromkeys([*item.nbest.texts[:pooled], *complete])))
        ids = [self._subwords.encode(texts) for texts in pools]
        log_probs = self.neural.score_candidates([item.sentence for item in evidence], ids)
        return list(map(_with_features, evidence, pools, ids, log_probs))

    def _search_with_network(self, evidence: list[Evidence], search: SearchSettings) -> list[list[str]]:
        sentences = [item.sentence for item in evidence]
        beam_size = _beam_size(search)
        plain = SearchSettings(beam_size=beam_size, batch_tokens=search.batch_tokens)

        def add_rewards(model: StepModel[Any], indices: Ids) -> StepModel[Any]:
            return ConsensusReward(model, [evidence[index].expected for index in indices], self.strength)

        if self.strength:
            nbest_lists = self.neural.search_with(add_rewards, sentences, replace(plain, length_penalty=0))
        else:
            nbest_lists = self.neural.candidates(sentences, plain, beam_size)
        return [[hypothesis.text for hypothesis in nbest] for nbest in nbest_lists]

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        return self._search_with_terms(sentences, [[] for _ in sentences], search, n)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """Force the terms in the phrase-based system. Leave out those of the network's candidates that lack one."""
        if n > _beam_size(search):
            raise UserError(f"nbest={n} needs search=beam with search.beam_size={n} or more")
        nbest_lists = []
        for start in range(0, len(sentences), _SENTENCES_AT_ONCE):
            block = slice(start, start + _SENTENCES_AT_ONCE)
            evidence = self.gather_evidence(sentences[block], terms[block], search)
            nbest_lists += [self._rank(candidates)[:n] for candidates in self.pool_candidates(evidence, search)]
        if search.align:
            return list(map(self.neural.with_alignments, sentences, nbest_lists))
        return nbest_lists

    def _rank(self, candidates: Candidates) -> list[Hypothesis]:
        hypotheses = [
            Hypothesis(text, float(values @ self.weights), dict(zip(FEATURES, values.tolist(), strict=True)))
            for text, values in zip(candidates.texts, candidates.features, strict=True)
        ]
        return sorted(hypotheses, key=lambda hypothesis: -hypothesis.score)


def _beam_size(search: SearchSettings) -> int:
    return 1 if search.name == "greedy" else search.beam_size


def _with_features(evidence: Evidence, texts: list[str], ids: Sequence[list[int]], log_probs: Floats) -> Candidates:
    nbest = evidence.nbest
    phrase_scores = dict(zip(nbest.texts, _SCORE_SCALE * nbest.scores, strict=True))
    # A translation that is not in the list would score no higher than its last entry.
    lowest_score = min(phrase_scores.values())
    columns: list[Any] = [
        log_probs,
        [len(tokens) for tokens in ids],
        evidence.expected.matches(ids),
        [phrase_scores.get(text, lowest_score) for text in texts],
        [text == nbest.texts[0] for text in texts],
        nbest.text_features(texts),
    ]
    return Candidates(texts, np.column_stack(columns))


def save_hybrid(folder: Path, hybrid: HybridTranslator) -> None:
    """Write the manifest into a folder that already holds the two models."""
    manifest = {
        "kind": "hybrid",
        "info": asdict(hybrid.info),
        "strength": hybrid.strength,
        "weights": dict(zip(FEATURES, hybrid.weights.tolist(), strict=True)),
    }
    write_manifest(folder / MODEL_MANIFEST, manifest)


def load_hybrid(folder: Path, phrase: Translator, neural: Translator) -> HybridTranslator:
    """Open the hybrid in `folder`, whose two models have been loaded."""
    manifest = read_manifest(folder / MODEL_MANIFEST)
    if not isinstance(phrase, PhraseTranslator) or not isinstance(neural, NeuralTranslator):
        raise damaged_file_error(folder)
    try:
        weights = np.array([manifest["weights"][name] for name in FEATURES], float)
        info = build_settings(ModelInfo, manifest["info"])
        return HybridTranslator(info, phrase, neural, float(manifest["strength"]), weights)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged_file_error(folder / MODEL_MANIFEST) from error
