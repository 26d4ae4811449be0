"""What the translators of phrase-based and hierarchical systems share: words, weights, terms and links."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.base.threads import parallel_map
from nmt.smt.language import Language, VocabularyKnowledge
from nmt.smt.phrase.backoff import Backoff
from nmt.smt.phrase.decoder.decoder import find_pairs
from nmt.smt.phrase.decoder.features import Feature
from nmt.smt.phrase.source_sentence import SourceSentence
from nmt.smt.phrase.table import LEXICAL_DIRECT, LEXICAL_INVERSE, PhrasePairs, PhraseTable
from nmt.smt.tuning.tuner import NbestList
from nmt.smt.words import token_size
from nmt.translation.hypothesis import Hypothesis, Segment, unmask
from nmt.translation.masking import MaskedSource
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import Link, TokenLinks

# A target word whose pairs weigh much less than this stays unlinked.
_UNLINKED = 0.02
_MAX_TRANSLATIONS = 40


class Translation(NamedTuple):
    """One translation as tokens, which still have the masks. See `Hypothesis` for the last two fields."""

    tokens: list[str]
    features: Floats
    links: list[Link]  # Each joins a word of the `SourceSentence` to one of the tokens.
    segments: tuple[Segment, ...] = ()
    derivation: tuple[Segment, ...] = ()


class LogLinearTranslator(Translator):
    """A system that scores a translation by a weighted sum of features. It is made with the usual starting weights."""

    # It loses no sentence, and its phrases and language models reach across the ends of sentences.
    least_paragraph_share = 0.03

    def __init__(
        self,
        info: ModelInfo,
        languages: tuple[Language, Language],
        table: PhraseTable,
        features: list[Feature],
        threads: int | None,
    ) -> None:
        super().__init__(info)
        self.languages = languages  # The source language comes first.
        self.table = table
        self.features = features
        self.weights: Floats = np.array([feature.initial_weight for feature in features])
        self.threads = threads
        self.known_words = VocabularyKnowledge(languages[0])
        self._backoff = Backoff(languages, table)
        self._target_words = languages[1].vocabulary.words()

    @abstractmethod
    def nbest_for_tuning(self, source: Ints, pairs: PhrasePairs, weights: Floats, n: int) -> NbestList:
        """Translate word ids by the default search. A word that is copied from position p is written as ~p."""

    @abstractmethod
    def _translations(self, sentence: SourceSentence, search: SearchSettings, n: int) -> Iterator[Translation]:
        """Yield up to `n` translations, best first. They need links only with `search.align`."""

    def pairs_for(
        self, tokens: Sequence[str], source: Ints, search: SearchSettings, forced_targets: Mapping[int, Ints]
    ) -> PhrasePairs:
        """Return the table's pairs for a sentence, with copies of the words that have none, and guesses at them."""
        pairs = find_pairs(self.table, source, search, forced_targets)
        return self._backoff.add_guesses(pairs, tokens) if search.backoff else pairs

    def _pairs_of(self, sentence: SourceSentence, search: SearchSettings) -> PhrasePairs:
        tokens = ["".join(group) for group in sentence.groups]
        return self.pairs_for(tokens, sentence.words, search, sentence.forced_targets)

    def by_feature_name(self, values: Floats) -> dict[str, float]:
        """Turn a vector with a value for each feature, such as the weights, into a dict."""
        return {feature.name: value for feature, value in zip(self.features, values.tolist(), strict=True)}

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        pairs = zip(sources, translations, strict=True)
        return [_link_by_phrase_table(*pair, self.languages, self.table) for pair in pairs]

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        return self._search_with_terms(sentences, [[] for _ in sentences], search, n)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        masks = map(MaskedSource, sentences, terms)
        return list(parallel_map(lambda mask: self._translate_sentence(mask, search, n), masks, self.threads))

    def _translate_sentence(self, mask: MaskedSource, search: SearchSettings, n: int) -> list[Hypothesis]:
        sentence = SourceSentence(mask, self.languages)
        hypotheses: dict[str, Hypothesis] = {}
        for tokens, features, links, segments, derivation in self._translations(sentence, search, n):
            text = self.languages[1].tokenizer.join(tokens)
            hypothesis = Hypothesis(
                text=text,
                score=float(features @ self.weights),
                features=self.by_feature_name(features),
                segments=segments,
                alignment=sentence.word_links(links, tokens, text) if links and search.align else (),
                derivation=derivation,
            )
            hypotheses.setdefault(text, unmask(hypothesis, mask))
        return list(hypotheses.values())

    def _target_tokens(self, sentence: SourceSentence, pairs: PhrasePairs, pair: int) -> list[str]:
        if pairs.counts[pair] == 0:
            return sentence.copy(pairs.spans[pair, 0])
        return [self._target_words[word] for word in pairs.target(pair)]


def links_inside(pairs: PhrasePairs, pair: int, token_count: int) -> list[Link]:
    """Return the links of a pair whose target has become `token_count` tokens. A copy is linked to all of those."""
    if pairs.counts[pair] == 0:
        return [(0, j) for j in range(token_count)]
    return pairs.pair_links(pair)


def _link_by_phrase_table(
    source: str, translation: str, languages: tuple[Language, Language], phrase_table: PhraseTable
) -> TokenLinks:
    """Align any translation with its source, by the phrase pairs that match both and the word links inside them.

    A phrase pair counts for more if it is longer, and likelier in both directions.
    """
    source_tokens = languages[0].tokenizer.split(source)
    target_tokens = languages[1].tokenizer.split(translation)
    source_ids = languages[0].vocabulary.look_up(source_tokens)
    target_ids = languages[1].vocabulary.look_up(target_tokens).tolist()
    positions_of_word = defaultdict(list)
    for position, word in enumerate(target_ids):
        positions_of_word[word].append(position)

    pairs = phrase_table.look_up(source_ids, _MAX_TRANSLATIONS)
    links = np.zeros((len(target_ids), len(source_ids)))
    for pair in np.flatnonzero(np.isin(pairs.words[:, 0], target_ids)).tolist():
        words = pairs.target(pair)
        start = pairs.spans[pair, 0]
        log_probability = (pairs.scores[pair, LEXICAL_DIRECT] + pairs.scores[pair, LEXICAL_INVERSE]) / 2
        weight = len(words) * np.exp(log_probability / len(words))
        for position in positions_of_word[words[0]]:
            if target_ids[position : position + len(words)] == words:
                for i, j in pairs.pair_links(pair):
                    links[position + j, start + i] += weight
    links /= links.sum(1, keepdims=True) + _UNLINKED
    return TokenLinks(list(map(token_size, source_tokens)), list(map(token_size, target_tokens)), links)
