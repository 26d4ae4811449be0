"""The `Translator` of a phrase-based system. It runs the decoder, and turns its paths into tokens."""

from collections.abc import Iterator

import numpy as np

from nmt.base.errors import UserError
from nmt.base.jit import Floats, Ints
from nmt.base.threads import parallel_map
from nmt.smt.language import Language
from nmt.smt.phrase.decoder.decoder import Decoder, Derivations
from nmt.smt.phrase.decoder.features import COMMON_FEATURES, sequence_features
from nmt.smt.phrase.decoder.options import NONE
from nmt.smt.phrase.log_linear import LogLinearTranslator, Translation, links_inside
from nmt.smt.phrase.rescoring import PhraseNbest, TextScorer
from nmt.smt.phrase.source_sentence import SourceSentence
from nmt.smt.phrase.table import PhrasePairs
from nmt.smt.searches import PHRASE_SEARCHES
from nmt.smt.tuning.tuner import NbestList
from nmt.translation.hypothesis import Segment
from nmt.translation.masking import MaskedSource
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term


class PhraseTranslator(LogLinearTranslator):
    """A trained phrase-based system. `sequence_groups` maps the name of each sequence model to its feature group."""

    searches = PHRASE_SEARCHES

    def __init__(
        self,
        info: ModelInfo,
        languages: tuple[Language, Language],
        decoder: Decoder,
        sequence_groups: dict[str, str],
        threads: int | None,
    ) -> None:
        features = [*COMMON_FEATURES, *sequence_features(sequence_groups)]
        super().__init__(info, languages, decoder.table, features, threads)
        self.decoder = decoder

    def nbest_for_tuning(self, source: Ints, pairs: PhrasePairs, weights: Floats, n: int) -> NbestList:
        derivations = self.decoder.decode(source, pairs, weights, SearchSettings(), n)
        return NbestList(derivations.features, derivations.target_words())

    def nbest_for_rescoring(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> Iterator[PhraseNbest]:
        """Yield the n-best lists as plain text, for a model that is built on this one. The `terms` are forced."""
        masks = map(MaskedSource, sentences, terms)
        scorer = TextScorer(self.languages[1], self.decoder, self.weights)
        return parallel_map(lambda mask: self._nbest_texts(mask, scorer, search, n), masks, self.threads)

    def _decode(self, sentence: SourceSentence, search: SearchSettings, n: int) -> Derivations:
        return self.decoder.decode(sentence.words, self._pairs_of(sentence, search), self.weights, search, n)

    def _nbest_texts(self, mask: MaskedSource, scorer: TextScorer, search: SearchSettings, n: int) -> PhraseNbest:
        sentence = SourceSentence(mask, self.languages)
        pairs, paths, features = self._decode(sentence, search, n)
        used = np.unique(paths[paths != NONE]).tolist()
        phrases = {index: self._target_tokens(sentence, pairs, index) for index in used}
        scores: dict[str, float] = {}
        for path, score in zip(paths.tolist(), features @ self.weights, strict=True):
            tokens = [token for index in path if index != NONE for token in phrases[index]]
            scores.setdefault(mask.restore(self.languages[1].tokenizer.join(tokens)), score)
        relative_scores = (np.array(list(scores.values())) - max(scores.values())) / np.abs(self.weights).sum()

        copies = {position: sentence.copy(position)[0] for position in pairs.spans[pairs.counts == 0, 0].tolist()}
        return PhraseNbest(list(scores), relative_scores, scorer, *scorer.covering_pairs(pairs, copies))

    def _translations(self, sentence: SourceSentence, search: SearchSettings, n: int) -> Iterator[Translation]:
        if search.name == "astar" and n > 1:
            raise UserError(f"search=astar finds one translation; for nbest={n} use search=beam or search=stack")
        pairs, paths, features = self._decode(sentence, search, n)
        for path, path_features in zip(paths, features, strict=True):
            output: list[str] = []
            segments = []
            links = []
            for pair in path[path != NONE].tolist():
                start, end = pairs.spans[pair].tolist()
                tokens = self._target_tokens(sentence, pairs, pair)
                if search.align:
                    links += [(start + i, len(output) + j) for i, j in links_inside(pairs, pair, len(tokens))]
                output += tokens
                source_text = sentence.source_text(sentence.tokens(start, end))
                segments.append(Segment(source_text, sentence.target_text(tokens), start, end))
            yield Translation(output, path_features, links, segments=tuple(segments))
