"""The `Translator` of a phrase-based system. It turns text into word ids, runs the decoder, and returns text."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nmt.base.errors import UserError
from nmt.base.jit import Floats, Records
from nmt.base.threads import parallel_map
from nmt.smt.language import Language, VocabularyKnowledge
from nmt.smt.phrase.decoder.decoder import Decoder, Derivations
from nmt.smt.phrase.decoder.features import all_features
from nmt.smt.phrase.decoder.options import NONE
from nmt.smt.phrase.extract import has_link
from nmt.smt.phrase.links import link_by_phrase_table
from nmt.smt.phrase.rescoring import PhraseNbest, TextScorer
from nmt.smt.phrase.searches import PHRASE_SEARCHES
from nmt.smt.sentences import UNKNOWN
from nmt.smt.words import JOINER, are_joined, token_size, tokenize
from nmt.translation.hypothesis import Hypothesis, Segment, unmask
from nmt.translation.masking import MaskedSource
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import TokenLinks, to_word_links, word_indices

# The decoder sees a group of tokens as one source word. A group is one token, or several unknown tokens that are
# written with no space between them. The latter must be copied to the output in one piece.
TokenGroup = list[str]


class _Decoded(NamedTuple):
    groups: list[TokenGroup]
    term_positions: Container[int]
    derivations: Derivations


@dataclass
class PhraseTranslator(Translator):
    """A trained phrase-based system."""

    searches = PHRASE_SEARCHES
    # It loses no sentence, and its phrases and language models reach across the ends of sentences.
    least_paragraph_share = 0.03

    info: ModelInfo
    languages: tuple[Language, Language]  # The source language comes first.
    decoder: Decoder
    sequence_groups: dict[str, str]  # This maps the name of each sequence model to its feature group.
    weights: Floats
    threads: int | None

    def __post_init__(self) -> None:
        self._target_words = self.languages[1].vocabulary.words()
        self.known_words = VocabularyKnowledge(self.languages[0])
        self.features = all_features(self.sequence_groups)

    def by_feature_name(self, values: Floats) -> dict[str, float]:
        """Turn a vector with a value for each feature, such as the weights, into a dict."""
        return {feature.name: value for feature, value in zip(self.features, values.tolist(), strict=True)}

    def nbest_for_rescoring(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> Iterator[PhraseNbest]:
        """Yield the n-best lists as plain text, for a model that is built on this one. The `terms` are forced."""
        masks = map(MaskedSource, sentences, terms)
        scorer = TextScorer(self.languages[1], self.decoder, self.weights)
        return parallel_map(lambda mask: self._nbest_texts(mask, scorer, search, n), masks, self.threads)

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        return [
            link_by_phrase_table(*pair, self.languages, self.decoder, self.weights)
            for pair in zip(sources, translations, strict=True)
        ]

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        return self._search_with_terms(sentences, [[] for _ in sentences], search, n)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        if search.name == "astar" and n > 1:
            raise UserError(f"search=astar finds one translation; for nbest={n} use search=beam or search=stack")
        masks = map(MaskedSource, sentences, terms)
        return list(parallel_map(lambda mask: self._translate_sentence(mask, search, n), masks, self.threads))

    def _decode(self, mask: MaskedSource, search: SearchSettings, n: int) -> _Decoded:
        """Return up to `n` derivations of one sentence.

        The mask for a term is treated as an unknown word, so it is copied to the output. The sequence models
        score the translation of the term in its place.
        """
        source, target = self.languages
        groups = self._group_tokens(mask.source, mask.masks)
        word_ids = source.vocabulary.look_up(group[0] for group in groups)
        forced_targets = {}
        for position, group in enumerate(groups):
            term = mask.masks.get(group[0].strip(JOINER))
            if term:
                word_ids[position] = UNKNOWN
                forced_targets[position] = target.vocabulary.look_up(target.tokenizer.split(term.targets[0]))
        return _Decoded(groups, forced_targets, self.decoder.decode(word_ids, self.weights, search, n, forced_targets))

    def _nbest_texts(self, mask: MaskedSource, scorer: TextScorer, search: SearchSettings, n: int) -> PhraseNbest:
        groups, term_positions, derivations = self._decode(mask, search, n)
        options = derivations.options
        used = np.unique(derivations.paths[derivations.paths != NONE]).tolist()
        phrases = {index: self._target_phrase(options[index], groups, term_positions) for index in used}
        scores: dict[str, float] = {}
        for path, score in zip(derivations.paths.tolist(), derivations.features @ self.weights, strict=True):
            tokens = [token for index in path if index != NONE for token in phrases[index]]
            scores.setdefault(mask.restore(self.languages[1].tokenizer.join(tokens)), score)
        relative_scores = (np.array(list(scores.values())) - max(scores.values())) / np.abs(self.weights).sum()

        copied_positions = options["start"][options["words"][:, 0] < 0].tolist()
        copies = {position: self._copy_tokens(groups[position])[0] for position in copied_positions}
        return PhraseNbest(list(scores), relative_scores, scorer, *scorer.phrase_pairs(options, copies))

    def _translate_sentence(self, mask: MaskedSource, search: SearchSettings, n: int) -> list[Hypothesis]:
        """Return up to `n` different translations of one sentence."""
        groups, term_positions, derivations = self._decode(mask, search, n)
        hypotheses: dict[str, Hypothesis] = {}
        for path, features in zip(derivations.paths, derivations.features, strict=True):
            options = derivations.options[path[path != NONE]]
            hypothesis = self._build_hypothesis(options, features, groups, mask, term_positions, search.align)
            hypotheses.setdefault(hypothesis.text, unmask(hypothesis, mask))
        return list(hypotheses.values())

    def _build_hypothesis(
        self,
        options: Records,
        features: Floats,
        groups: list[TokenGroup],
        mask: MaskedSource,
        term_positions: Container[int],
        with_alignment: bool,
    ) -> Hypothesis:
        """Return the hypothesis that consists of `options` in this order. Its text still has the masks."""
        source, target = self.languages
        output: list[str] = []
        segments = []
        links = []
        for option in options:
            start = int(option["start"])
            end = int(option["end"])
            source_phrase = [token for group in groups[start:end] for token in group]
            target_phrase = self._target_phrase(option, groups, term_positions)
            if with_alignment:
                is_copied = _is_copied(option, term_positions)
                for i, j in product(range(end - start), range(len(target_phrase))):
                    if is_copied or has_link(option["links"], j, i):
                        links.append((start + i, len(output) + j))
            output += target_phrase
            source_text = mask.restore(source.tokenizer.join(source_phrase, starts_sentence=False), as_source=True)
            target_text = mask.restore(target.tokenizer.join(target_phrase, starts_sentence=False))
            segments.append(Segment(source_text, target_text, start, end))

        text = target.tokenizer.join(output)
        alignment: tuple[tuple[int, int], ...] = ()
        if links:
            source_indices = _word_indices(groups, mask.source)
            target_indices = _word_indices([[token] for token in output], text)
            alignment = to_word_links(links, source_indices, target_indices)
        score = float(features @ self.weights)
        return Hypothesis(text, score, self.by_feature_name(features), tuple(segments), alignment)

    def _target_phrase(self, option: Any, groups: list[TokenGroup], term_positions: Container[int]) -> list[str]:
        if _is_copied(option, term_positions):
            return self._copy_tokens(groups[option["start"]])
        return [self._target_words[word] for word in option["words"][: option["length"]]]

    def _group_tokens(self, sentence: str, masks: Container[str]) -> list[TokenGroup]:
        """Tokenise a source sentence, and group the unknown tokens that are written with no space between them."""
        tokenizer, vocabulary = self.languages[0]
        tokens = tokenizer.split(sentence)
        is_known = vocabulary.look_up(tokens) != UNKNOWN
        is_known[[token.strip(JOINER) in masks for token in tokens]] = True
        groups: list[TokenGroup] = []
        for index, token in enumerate(tokens):
            if tokenizer.tokenizes and index > 0 and not is_known[index]:
                if not is_known[index - 1] and are_joined(tokens[index - 1], token, tokenizer.unspaced):
                    groups[-1].append(token)
                    continue
                is_between_known = is_known[index - 1] and index + 1 < len(tokens) and is_known[index + 1]
                if is_between_known and token.strip(JOINER).isspace():
                    continue  # An unknown kind of space is dropped, because it would only break up a phrase.
            groups.append([token])
        return groups

    def _copy_tokens(self, tokens: list[str]) -> list[str]:
        """Return source tokens in the tokenisation of the target side."""
        source, target = self.languages
        if source.tokenizer.tokenizes == target.tokenizer.tokenizes:
            return tokens
        text = source.tokenizer.join(tokens, starts_sentence=False)
        return tokenize(text) if target.tokenizer.tokenizes else [text]


def _is_copied(option: Any, term_positions: Container[int]) -> bool:
    return bool(option["words"][0] < 0) or int(option["start"]) in term_positions


def _word_indices(groups: list[TokenGroup], text: str) -> list[int]:
    """Return, for each group of tokens, the index of the space-separated word of `text` that it belongs to."""
    return word_indices([sum(map(token_size, group)) for group in groups], text)
