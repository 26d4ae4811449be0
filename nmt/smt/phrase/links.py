"""Aligns any translation with its source, by the phrase pairs that match both and the word links inside them."""

from collections import defaultdict

import numpy as np

from nmt.smt.language import Language
from nmt.smt.phrase.table import LEXICAL_DIRECT, LEXICAL_INVERSE, PhraseTable
from nmt.smt.words import token_size
from nmt.translation.word_alignment import TokenLinks

# A target word whose pairs weigh much less than this stays unlinked.
_UNLINKED = 0.02
_MAX_TRANSLATIONS = 40


def link_by_phrase_table(
    source: str, translation: str, languages: tuple[Language, Language], phrase_table: PhraseTable
) -> TokenLinks:
    """Return the links of a pair. A phrase pair counts for more if it is longer, and likelier in both directions."""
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
