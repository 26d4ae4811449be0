"""Scores any translation of a sentence with what a phrase-based system knows, even one that it could not produce.

Besides the language models, it measures how well the translation covers the source. Each source word takes the best
inverse lexical weight of any of its phrase pairs whose target words the translation has. This notices omissions, as
the IBM Model 1 feature does in Och et al. 2004, "A Smorgasbord of Features for Statistical Machine Translation".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, leaf_kernel
from nmt.smt.language import Language
from nmt.smt.lm.automaton import sentence_log_probs
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.decoder import Decoder
from nmt.smt.phrase.table import LEXICAL_INVERSE, PhrasePairs
from nmt.smt.sentences import UNKNOWN, Sentences

TEXT_FEATURES = ("words", "unknown_words", "lm", "coverage")
_UNCOVERED = -8.0  # This is the log-probability of a source word that nothing in the translation explains.


class CoveringPairs(NamedTuple):
    """The phrase pairs of one sentence, with only what coverage needs."""

    starts: Ints
    ends: Ints
    lengths: Ints
    words: Ints  # [pair, target word]
    scores: Floats  # This is the inverse lexical weight per source word.


class TextScorer:
    """Computes TEXT_FEATURES for the translations of any sentence."""

    def __init__(self, target: Language, decoder: Decoder, weights: Floats) -> None:
        self._target = target
        self._decoder = decoder
        # The language models are mixed as they are in the system. The other sequence models need an alignment.
        lm_weights = np.where(decoder.token_maps.operational, 0, weights[feature.FIRST_SEQUENCE_MODEL :]).clip(0)
        self._lm_weights = lm_weights / (lm_weights.sum() or 1)

    def covering_pairs(self, pairs: PhrasePairs, copies: Mapping[int, str]) -> tuple[CoveringPairs, dict[str, int]]:
        """Return what coverage needs of a sentence's pairs, and ids for the copied words that the vocabulary lacks.

        `copies` has the word that each unknown source position is copied as.
        """
        words = pairs.words.copy()
        starts, ends = pairs.spans.T.copy()
        new_ids: dict[str, int] = {}
        for index in np.flatnonzero(words[:, 0] < 0):
            word = copies[int(starts[index])]
            [word_id] = self._target.vocabulary.look_up([word])
            if word_id == UNKNOWN:
                word_id = new_ids.setdefault(word, len(self._target.vocabulary) + len(new_ids))
            words[index, 0] = word_id
        scores = pairs.scores[:, LEXICAL_INVERSE] / (ends - starts)
        return CoveringPairs(starts, ends, pairs.lengths, words, scores), new_ids

    def foreign_words(self, text: str) -> set[str]:
        """Return the words of a text that the target side has never had, apart from possible names."""
        words = [word for word in self._target.tokenizer.split(text) if word.isalpha() and not word.istitle()]
        ids = self._target.vocabulary.look_up(words)
        return {word for word, word_id in zip(words, ids, strict=True) if word_id == UNKNOWN}

    def features(self, texts: Sequence[str], pairs: CoveringPairs, new_ids: Mapping[str, int]) -> Floats:
        """Return an array [texts, TEXT_FEATURES]."""
        token_lists = [self._target.tokenizer.split(text) for text in texts]
        tokens = [token for token_list in token_lists for token in token_list]
        lengths = np.array([len(token_list) for token_list in token_lists])
        starts = np.append(0, lengths.cumsum())
        known_ids = self._target.vocabulary.look_up(tokens)
        ids_with_copies = known_ids.copy()
        for index in np.flatnonzero(known_ids == UNKNOWN):
            ids_with_copies[index] = new_ids.get(tokens[index], UNKNOWN)
        unknown_counts = np.diff(np.append(0, (known_ids == UNKNOWN).cumsum())[starts])

        target_tokens = self._decoder.token_maps.target_tokens
        lm_scores = np.zeros((len(texts), len(self._lm_weights)))
        for model in np.flatnonzero(self._lm_weights).tolist():
            sentences = Sentences(target_tokens[model][known_ids], starts)
            lm_scores[:, model] = sentence_log_probs(self._decoder.automaton, model, sentences)

        coverage = np.full((len(texts), pairs.ends.max(initial=0)), _UNCOVERED)
        _cover(Sentences(ids_with_copies, starts), pairs, coverage)
        return np.column_stack([lengths, unknown_counts, lm_scores @ self._lm_weights, coverage.sum(1)])


@dataclass
class PhraseNbest:
    """The best translations of one sentence, and what is needed to score others."""

    texts: list[str]
    # These are relative to the best translation, and to the size of the system's weights.
    scores: Floats
    scorer: TextScorer
    pairs: CoveringPairs
    new_ids: dict[str, int]

    def text_features(self, texts: Sequence[str]) -> Floats:
        """Return an array [texts, TEXT_FEATURES] for translations of this sentence."""
        return self.scorer.features(texts, self.pairs, self.new_ids)


@leaf_kernel
def _cover(translations: Sentences, pairs: CoveringPairs, coverage: Floats) -> None:
    """Raise `coverage` [translation, source word] to the score of each pair whose target words the translation has."""
    for translation in range(len(coverage)):
        first = translations.starts[translation]
        end = translations.starts[translation + 1]
        for pair in range(len(pairs.scores)):
            length = pairs.lengths[pair]
            for start in range(first, end - length + 1):
                equal_words = 0
                while (
                    equal_words < length and translations.words[start + equal_words] == pairs.words[pair, equal_words]
                ):
                    equal_words += 1
                if equal_words == length:
                    for position in range(pairs.starts[pair], pairs.ends[pair]):
                        coverage[translation, position] = max(coverage[translation, position], pairs.scores[pair])
                    break
