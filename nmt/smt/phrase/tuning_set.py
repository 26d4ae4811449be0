"""Connects a decoder to the tuner, which needs references and n-best lists as word ids."""

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.smt.phrase.log_linear import LogLinearTranslator
from nmt.smt.sentences import RESERVED, Vocabulary
from nmt.smt.tuning.tuner import NbestList
from nmt.translation.settings import SearchSettings


def without_paragraphs(pairs: list[tuple[str, str]], longest_source: int) -> list[tuple[str, str]]:
    """Leave out the pairs whose source is far longer than any in training, unless all of them are.

    Tuning decodes each line in one piece, and one paragraph would take as long as all the other lines.
    """
    return [(source, target) for source, target in pairs if len(source) <= 2 * longest_source] or pairs


class TuningSet:
    """The sentence pairs that the weights are tuned on, with the system that translates them."""

    def __init__(self, translator: LogLinearTranslator, pairs: list[tuple[str, str]]) -> None:
        self._translator = translator
        self._sources: list[tuple[list[str], Ints]] = []  # tokens, and their ids
        # These are the target ids that the source words have if the decoder copies them.
        self._copied_ids: list[Ints] = []
        self.references: list[Ints] = []

        source, target = translator.languages
        # A copy of the target vocabulary takes in the new words, so that a copied word can match the reference.
        vocabulary = Vocabulary(target.vocabulary.words()[len(RESERVED) :])
        for source_text, reference_text in pairs:
            source_words = source.tokenizer.split(source_text)
            self._sources.append((source_words, source.vocabulary.look_up(source_words)))
            self._copied_ids.append(np.array(vocabulary.add(source_words), np.int32))
            self.references.append(np.array(vocabulary.add(target.tokenizer.split(reference_text)), np.int32))

    def decode(self, sentence: int, weights: Floats, n: int) -> NbestList:
        """Return up to `n` translations of the sentence with this index, found by the default search."""
        tokens, source = self._sources[sentence]
        pairs = self._translator.pairs_for(tokens, source, SearchSettings(), {})
        features, candidates = self._translator.nbest_for_tuning(source, pairs, weights, n)
        is_copied = candidates.words < 0
        candidates.words[is_copied] = self._copied_ids[sentence][~candidates.words[is_copied]]
        return NbestList(features, candidates)
