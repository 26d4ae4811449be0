"""Computes a translation's attention weights, and the word alignment that they suggest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nmt.neural.device import to_device, to_host
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.tokenizers.interface import Tokenizer, Tokenizers
from nmt.neural.tokens import BOS, EOS, pad_lists
from nmt.translation.hypothesis import Attention, Hypothesis
from nmt.translation.word_alignment import TokenLinks, word_indices


def add_alignment(
    hypothesis: Hypothesis,
    source: list[int],
    target: list[int],
    models: Sequence[EncoderDecoder[Any]],
    vocabularies: Tokenizers,
) -> Hypothesis:
    """Link each target word to the source word that its pieces attend to most, on average over the models."""
    [weights] = mean_attention([source], [target], models)
    if weights is None:
        return hypothesis
    source_words, source_count = _word_of_each_piece(source, vocabularies.source)
    target_words, target_count = _word_of_each_piece(target, vocabularies.target)
    word_weights = np.zeros((target_count, source_count))
    np.add.at(word_weights, (target_words[:, None], source_words), weights[:-1, :-1])
    links = sorted((int(row.argmax()), j) for j, row in enumerate(word_weights) if row.any())

    source_pieces = [vocabularies.source.pieces[token] for token in (*source, EOS)]
    target_pieces = [vocabularies.target.pieces[token] for token in (*target, EOS)]
    attention = Attention(source_pieces, target_pieces, weights.tolist())
    return replace(hypothesis, alignment=tuple(links), attention=attention)


def mean_attention(
    sources: Sequence[list[int]], targets: Sequence[list[int]], models: Sequence[EncoderDecoder[Any]]
) -> list[NDArray[Any] | None]:
    """Return the weights [target pieces + 1, source pieces + 1] of each pair, or None if no model has attention."""
    device = models[0].target_embedding.weight.device
    source_ids = to_device(pad_lists(sources), device)
    prev_output_tokens = to_device(np.insert(pad_lists(targets)[:, :-1], 0, BOS, axis=1), device)
    batches = []
    for model in models:
        weights = model.attention_weights(source_ids, prev_output_tokens)
        if weights is not None:
            batches.append(to_host(weights.float()))
    if not batches:
        return [None] * len(sources)
    pairs = zip(np.mean(batches, 0), sources, targets, strict=True)
    return [weights[: len(target) + 1, : len(source) + 1] for weights, source, target in pairs]


def to_token_links(
    weights: NDArray[Any] | None, source: list[int], target: list[int], vocabularies: Tokenizers
) -> TokenLinks | None:
    """Return attention weights as links, without those of the two end marks."""
    if weights is None:
        return None
    sizes = vocabularies.source.sizes(source), vocabularies.target.sizes(target)
    return TokenLinks(*sizes, weights[: len(target), : len(source)])


def _word_of_each_piece(ids: list[int], subwords: Tokenizer) -> tuple[NDArray[Any], int]:
    """Return the number of the word that each piece belongs to, and the number of words."""
    text = subwords.decode(ids).strip()
    return np.array(word_indices(subwords.sizes(ids), text), int), text.count(" ") + 1
