"""Gives a new model its lexicon and its first embeddings."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from nmt.neural.encoded_text import EncodedPairs
from nmt.neural.guidance.counts import commonest_translations, count_links, embeddings_from_counts
from nmt.neural.guidance.links import SubwordLinks
from nmt.neural.models.embedding import TRANSLATIONS_PER_SUBWORD, Embedding
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.tokenizers.subwords import Vocabularies
from nmt.neural.tokens import Ids


@torch.no_grad()
def start_from_counts(
    model: EncoderDecoder[Any],
    pairs: EncodedPairs,
    links: SubwordLinks,
    vocabularies: Vocabularies,
    share: float,
    rows_by_language: Sequence[Ids],
) -> None:
    """Fill the model's lexicon if it has one, and mix vectors from counts into its random embeddings by `share`."""
    by_language = [count_links(pairs, links, vocabularies, rows) for rows in rows_by_language]
    if model.lexicon is not None:
        for language, counts in enumerate(by_language):
            model.lexicon.fill(*commonest_translations(counts, vocabularies, TRANSLATIONS_PER_SUBWORD), language)
    if share:
        link_counts = sum(by_language[1:], by_language[0])
        width = model.target_embedding.weight.shape[1]
        source_vectors, target_vectors = embeddings_from_counts(pairs, link_counts, vocabularies, width)
        _mix_into(model.target_embedding, target_vectors, share)
        if model.source_embedding is not None:
            _mix_into(model.source_embedding, source_vectors, share)


def _mix_into(embedding: Embedding, vectors: Tensor, share: float) -> None:
    mixed = share * vectors + (1 - share**2) ** 0.5 * embedding.weight
    embedding.weight.copy_(torch.nn.functional.normalize(mixed, dim=1))
