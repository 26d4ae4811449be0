"""Phrase-based systems that teach each other by back-translation, starting from a lexicon and language models.

Both languages share one vocabulary, so a word that is copied keeps its id.

Lample et al. (2018), "Phrase-Based & Neural Unsupervised Machine Translation".
Artetxe, Labaka and Agirre (2018), "Unsupervised Statistical Machine Translation".
"""

import math
from pathlib import Path

import numpy as np

from nmt.base.jit import Ints
from nmt.base.threads import parallel_map
from nmt.smt.alignment.aligner import align
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.classes import cluster_words
from nmt.smt.lm.sequence_models import combine_models, train_language_model
from nmt.smt.phrase import table
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.decoder import Decoder, find_pairs
from nmt.smt.phrase.extract import phrase_extractor
from nmt.smt.phrase.extracted_table import ExtractedTable, build_table
from nmt.smt.phrase.table import PhrasePairs, PhraseTable
from nmt.smt.sentences import Sentences, Vocabulary
from nmt.smt.settings import MAX_PHRASE, AlignSettings, LogLinearSettings
from nmt.smt.unsupervised.mapping import Lexicon
from nmt.translation.settings import SearchSettings

LONGEST_PHRASE = 4
SEARCH = SearchSettings(stack_size=20, pop_limit=60, options=10, distortion_limit=4)
_WORD_CLASSES = 60
_USUAL_ORIENTATIONS = np.log([0.8, 0.05, 0.15] * 2)
_CALIBRATION_SENTENCES = 200


class LexiconTable(PhraseTable):
    """The pairs of a learnt table, if there is one, and those of the lexicon for the words that it lacks."""

    def __init__(self, lexicon: Lexicon, vocabulary_size: int, learnt: PhraseTable | None = None) -> None:
        self._lexicon = lexicon
        self._row_of = np.full(vocabulary_size, -1)
        self._row_of[lexicon.words] = np.arange(len(lexicon.words))
        self._learnt = learnt

    def look_up(self, source: Ints, max_translations: int) -> PhrasePairs:
        is_wanted = self._row_of[source] >= 0
        if self._learnt is None:
            return self._pairs_at(source, np.flatnonzero(is_wanted))
        learnt = self._learnt.look_up(source, max_translations)
        starts, ends = learnt.spans.T
        is_wanted[starts[ends - starts == 1]] = False
        return learnt.join(self._pairs_at(source, np.flatnonzero(is_wanted)))

    def _pairs_at(self, source: Ints, positions: Ints) -> PhrasePairs:
        rows = self._row_of[source[positions]]
        starts = positions.repeat(self._lexicon.translations.shape[1])
        pairs = PhrasePairs(
            spans=np.column_stack([starts, starts + 1]),
            lengths=np.ones(len(starts), np.int64),
            words=np.zeros((len(starts), MAX_PHRASE), np.int32),
            links=np.zeros((len(starts), MAX_PHRASE), np.int64),
            counts=np.ones(len(starts), np.int64),
            scores=np.zeros((len(starts), table.SCORE_COUNT), np.float32),
        )
        pairs.words[:, 0] = self._lexicon.translations[rows].ravel()
        pairs.links[:, 0] = 1
        pairs.scores[:, : table.FIRST_ORIENTATION] = self._lexicon.log_probs[rows].reshape(-1, 1)
        pairs.scores[:, table.FIRST_ORIENTATION :] = _USUAL_ORIENTATIONS
        return pairs


class PhraseSystem:
    """One direction. Its language models are fixed, and each call of `learn` replaces its phrase table."""

    def __init__(self, lexicon: Lexicon, target_text: Sentences, vocabulary: Vocabulary, threads: int | None) -> None:
        self._lexicon = lexicon
        self._vocabulary = vocabulary
        self._threads = threads
        size = len(vocabulary)
        classes = cluster_words(target_text, size, _WORD_CLASSES)
        models = [
            train_language_model("lm", target_text, np.arange(size), 5, LogLinearSettings.prune),
            train_language_model("class_lm", target_text, classes, 5, LogLinearSettings.prune),
        ]
        self._decoder = Decoder(LexiconTable(lexicon, size), *combine_models(models, size, size))
        features = [*feature.COMMON_FEATURES, *feature.sequence_features({model.name: model.group for model in models})]
        self._weights = np.array([item.initial_weight for item in features])

    def learn(self, synthetic: Sentences, real: Sentences, folder: Path) -> None:
        """Learn to turn the other system's translations back into the text that they came from."""
        settings = AlignSettings(prefix=None)
        links = align(synthetic, real, (self._vocabulary, self._vocabulary), settings, 1, self._threads)
        corpus = AlignedCorpus(synthetic, real, links)
        build_table(corpus, phrase_extractor(corpus, LONGEST_PHRASE), LogLinearSettings.prune, folder, self._threads)
        learnt = ExtractedTable(folder, synthetic.words, real.words)
        self._decoder.table = LexiconTable(self._lexicon, len(self._vocabulary), learnt)

    def forget(self) -> None:
        """Go back to the lexicon alone, which closes the files of the learnt table."""
        self._decoder.table = LexiconTable(self._lexicon, len(self._vocabulary))

    def calibrate_length(self, text: Sentences, ratio: float) -> None:
        """Set the weight of words so that translations have about `ratio` words for each source word.

        Nothing else could stop them from shrinking in every round, because a language model favours short ones.
        """
        sample = text.select_range(0, min(text.size, _CALIBRATION_SENTENCES))
        self._weights[feature.WORDS] = feature.COMMON_FEATURES[feature.WORDS].initial_weight
        for _ in range(3):
            observed = len(self.translate(sample).words) / len(sample.words)
            self._weights[feature.WORDS] += 4 * math.log(ratio / observed)

    def translate(self, text: Sentences) -> Sentences:
        def translate_one(source: Ints) -> Ints:
            pairs = find_pairs(self._decoder.table, source, SEARCH, {})
            words = self._decoder.decode(source, pairs, self._weights, SEARCH, 1).target_words().words
            words[words < 0] = source[~words[words < 0]]
            return words

        sources = np.split(np.asarray(text.words), text.starts[1:-1])
        translations = list(parallel_map(translate_one, sources, self._threads))
        return Sentences(np.concatenate(translations), np.cumsum([0, *map(len, translations)]))
