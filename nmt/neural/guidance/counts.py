"""Turns counts of neighbours and links into a lexicon of subwords, and into first embeddings.

The embeddings are the truncated SVD of the positive pointwise mutual information (PPMI) between subwords and their
contexts (Levy and Goldberg 2014, "Neural Word Embedding as Implicit Matrix Factorization"). A subword's contexts are
its left neighbour, its right neighbour and its links. So a word starts near words that are used alike, and near its
translations.

Shapes: V vocabulary, L translations per subword, D width.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from nmt.base.ppmi import ppmi
from nmt.neural.batching import NO_LINK
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.guidance.links import SubwordLinks, even_sample
from nmt.neural.models.embedding import TRANSLATIONS_PER_SUBWORD, Embedding
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.tokenizers.subwords import Vocabularies
from nmt.neural.tokens import BOS, EOS, Ids

# A subword counts as its own translation with this share of one link. One that was never linked is then copied.
_SELF_LINK = 1 / 3
_POWER_ITERATIONS = 3


def count_links(pairs: EncodedPairs, links: SubwordLinks, vocabularies: Vocabularies, rows: Ids) -> sparse.csr_array:
    """Return how often each source subword is linked to each target subword, in the pairs with the indices `rows`."""
    [linked] = np.nonzero(links != NO_LINK)
    sentences = np.asarray(np.searchsorted(pairs.target.starts, linked, side="right")) - 1
    is_counted = np.isin(sentences, rows)
    linked = linked[is_counted]
    sentences = sentences[is_counted]
    source_ids = pairs.source.ids[pairs.source.starts[sentences] + links[linked]]
    return _count(source_ids, pairs.target.ids[linked], len(vocabularies.source), len(vocabularies.target))


def commonest_translations(
    link_counts: sparse.csr_array, vocabularies: Vocabularies, size: int
) -> tuple[Tensor, Tensor]:
    """Return the ids [V, L] of each source subword's commonest translations, and their probabilities [V, L]."""
    if vocabularies.source is vocabularies.target:
        link_counts = link_counts + _SELF_LINK * sparse.eye_array(len(vocabularies.source), format="csr")
    ids = np.zeros((len(vocabularies.source), size), np.int64)
    probabilities = np.zeros(ids.shape, np.float32)
    for token in range(len(ids)):
        row = slice(link_counts.indptr[token], link_counts.indptr[token + 1])
        commonest = np.argsort(-link_counts.data[row], kind="stable")[:size]
        counts = link_counts.data[row][commonest]
        ids[token, : len(counts)] = link_counts.indices[row][commonest]
        probabilities[token, : len(counts)] = counts / counts.sum()
    return torch.from_numpy(ids), torch.from_numpy(probabilities)


def embeddings_from_counts(
    pairs: EncodedPairs, link_counts: sparse.csr_array, vocabularies: Vocabularies, width: int
) -> tuple[Tensor, Tensor]:
    """Return vectors [V, D] for the source and the target vocabulary. They have length 1, or 0 without any counts."""
    source_size = len(vocabularies.source)
    source_neighbours = _count_neighbours(pairs.source, source_size)
    target_neighbours = _count_neighbours(pairs.target, len(vocabularies.target))
    is_joint = vocabularies.source is vocabularies.target
    if is_joint:
        neighbours = source_neighbours + target_neighbours
        links = link_counts + link_counts.T
    else:
        neighbours = sparse.block_diag([source_neighbours, target_neighbours])
        links = sparse.block_array([[None, link_counts], [link_counts.T, None]])
    # A subword is also a context of itself. Otherwise it would share no link context with its translations.
    links = links + sparse.diags_array(links.sum(1) / 2)
    vectors = _truncated_svd(sparse.hstack([ppmi(neighbours), ppmi(neighbours.T), ppmi(links)]), width)
    return (vectors, vectors) if is_joint else (vectors[:source_size], vectors[source_size:])


def _count(rows: NDArray[Any], columns: NDArray[Any], row_count: int, column_count: int) -> sparse.csr_array:
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(row_count, column_count)).tocsr()


def _count_neighbours(side: EncodedSide, vocab: int) -> sparse.csr_array:
    """Return how often each subword is followed by each other one, in an even sample of the sentences."""
    ids, lengths = side.take(np.array(even_sample(side)))
    ends = lengths.cumsum()
    return _count(np.insert(ids, ends - lengths, BOS), np.insert(ids, ends, EOS), vocab, vocab)


def _truncated_svd(matrix: sparse.sparray, width: int) -> Tensor:
    """Return each row in `width` dimensions, scaled to length 1. This draws from torch's random numbers."""
    matrix = sparse.csr_array(matrix, dtype=np.float32)
    left, singular_values = _randomised_svd(matrix, min(width + 16, *matrix.shape))
    # The first component mostly says how frequent a subword is.
    vectors = (left * singular_values.sqrt())[:, 1 : width + 1]
    vectors = torch.nn.functional.pad(vectors, (0, width - vectors.shape[1]))
    vectors[torch.from_numpy(matrix.sum(1) == 0)] = 0
    # A random rotation spreads the variance over all dimensions, so the first ones do not drown their positions.
    rotation, _ = torch.linalg.qr(torch.randn(width, width))
    return torch.nn.functional.normalize(vectors @ rotation, dim=1)


def _randomised_svd(matrix: sparse.csr_array, rank: int) -> tuple[Tensor, Tensor]:
    """Return left singular vectors and their values, as in Halko et al. 2011, "Finding Structure with Randomness".

    `torch.svd_lowrank` does the same, but its sparse products take many times the time and memory of SciPy's.
    """

    def basis_of(product: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(torch.linalg.qr(torch.from_numpy(product)).Q)

    basis = basis_of(matrix.T @ torch.randn(matrix.shape[0], rank).numpy())
    for _ in range(_POWER_ITERATIONS):
        basis = basis_of(matrix.T @ basis_of(matrix @ basis))
    left, singular_values, _ = torch.linalg.svd(torch.from_numpy(matrix @ basis), full_matrices=False)
    return left, singular_values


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
        for table in model.embedding_tables():
            _mix_into(table, source_vectors if table is model.source_embedding else target_vectors, share)


def _mix_into(embedding: Embedding, vectors: Tensor, share: float) -> None:
    mixed = share * vectors + (1 - share**2) ** 0.5 * embedding.weight
    embedding.weight.copy_(torch.nn.functional.normalize(mixed, dim=1))
