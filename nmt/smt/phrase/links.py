"""Aligns any translation with its source, by the phrase pairs that match both and the word links inside them."""

from collections import defaultdict
from itertools import product

import numpy as np

from nmt.base.jit import Floats
from nmt.smt.language import Language
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.decoder import Decoder
from nmt.smt.phrase.extract import has_link
from nmt.smt.words import token_size
from nmt.translation.settings import SearchSettings
from nmt.translation.word_alignment import TokenLinks

# A target word whose pairs weigh much less than this stays unlinked.
_UNLINKED = 0.02


def link_by_phrase_table(
    source: str, translation: str, languages: tuple[Language, Language], decoder: Decoder, weights: Floats
) -> TokenLinks:
    """Return the links of a pair. A phrase pair counts for more if it is longer, and likelier in both directions."""
    source_tokens = languages[0].tokenizer.split(source)
    target_tokens = languages[1].tokenizer.split(translation)
    source_ids = languages[0].vocabulary.look_up(source_tokens)
    target_ids = languages[1].vocabulary.look_up(target_tokens).tolist()
    positions_of_word = defaultdict(list)
    for position, word in enumerate(target_ids):
        positions_of_word[word].append(position)

    options = decoder.build_problem(source_ids, weights, SearchSettings()).options.records
    links = np.zeros((len(target_ids), len(source_ids)))
    for option in options[np.isin(options["words"][:, 0], target_ids)]:
        words = option["words"][: option["length"]].tolist()
        start = int(option["start"])
        source_length = int(option["end"]) - start
        pairs = product(range(len(words)), range(source_length))
        inner_links = [(j, i) for j, i in pairs if has_link(option["links"], j, i)]
        log_probability = (option["features"][feature.LEXICAL_DIRECT] + option["features"][feature.LEXICAL_INVERSE]) / 2
        weight = len(words) * np.exp(log_probability / len(words))
        for position in positions_of_word[words[0]]:
            if target_ids[position : position + len(words)] == words:
                for j, i in inner_links:
                    links[position + j, start + i] += weight
    links /= links.sum(1, keepdims=True) + _UNLINKED
    return TokenLinks(list(map(token_size, source_tokens)), list(map(token_size, target_tokens)), links)
