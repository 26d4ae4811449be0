"""Learns word embeddings of one language from counts, which needs far less text and time than skip-gram does.

They are the truncated SVD of the positive pointwise mutual information between words and their contexts.

Levy, Goldberg and Dagan (2015), "Improving Distributional Similarity with Lessons Learned from Word Embeddings".
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from nmt.base.jit import Floats, Ints
from nmt.base.ppmi import ppmi
from nmt.smt.sentences import Sentences

MAX_WORDS = 20_000
LEAST_COUNT = 2
WIDTH = 100
WINDOW = 4
# The word just before and the word just after are also contexts of their own, with this weight. They tell word classes.
NEIGHBOUR_WEIGHT = 0.5


class Embeddings(NamedTuple):
    """The most frequent words of a text, in the order of their frequency."""

    words: Ints
    frequencies: Floats
    vectors: Floats  # [word, WIDTH], centred and of length 1


def learn_embeddings(text: Sentences) -> Embeddings:
    counts = np.bincount(text.words)
    words = np.argsort(-counts, kind="stable")[: min(MAX_WORDS, int((counts >= LEAST_COUNT).sum()))]
    rank_of = np.full(len(counts), -1, np.int32)
    rank_of[words] = np.arange(len(words))
    # The padding keeps a window from reaching into the next sentence.
    ranks = np.insert(rank_of[text.words], text.starts.repeat(WINDOW), -1)
    following = [count_pairs(ranks[:-distance], ranks[distance:], len(words)) for distance in range(1, WINDOW + 1)]
    nearby = sum((pairs + pairs.T) * (1 - index / WINDOW) for index, pairs in enumerate(following))
    neighbours = [NEIGHBOUR_WEIGHT * ppmi(pairs) for pairs in (following[0], following[0].T)]
    matrix = sparse.hstack([ppmi(nearby), *neighbours]).tocsr().astype(np.float32)
    width = min(WIDTH, len(words) - 1)
    left, singular_values, _ = svds(matrix, width, v0=np.ones(len(words), np.float32))
    vectors = unit_rows(np.pad(left * np.sqrt(singular_values), ((0, 0), (0, WIDTH - width))))
    return Embeddings(words, counts[words] / len(text.words), unit_rows(vectors - vectors.mean(0)))


def unit_rows(vectors: Floats) -> Floats:
    scaled: Floats = vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-9)
    return scaled


def count_pairs(first: Ints, second: Ints, size: int) -> sparse.csr_array:
    is_known = (first >= 0) & (second >= 0)
    return sparse.coo_array((np.ones(is_known.sum()), (first[is_known], second[is_known])), (size, size)).tocsr()
