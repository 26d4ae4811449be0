"""Maps the word embeddings of two languages into one space, and induces a lexicon.

It starts from any given pairs, from the words that are spelt the same, and from the words that are alike in their
similarities to the rest of their language. It then alternates between the rotation that best fits the pairs, and the
pairs that are each other's nearest under that rotation. Spelling and frequency have a say in what is near.

Artetxe, Labaka and Agirre (2018), "A Robust Self-Learning Method for Fully Unsupervised Cross-Lingual Mappings".
Conneau et al. (2018), "Word Translation without Parallel Data", for the correction of hubs (CSLS).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel
from rapidfuzz.process import cdist

from nmt.base.jit import Floats, Ints
from nmt.smt.unsupervised.embeddings import Embeddings, unit_rows

# Self-learning takes in more and more of the commonest words, and has this many iterations for each number.
VOCABULARY_STEPS = (300, 600, 1000, 1500, 2500)
ITERATIONS = 8
SPELLING_WEIGHT = 1.0
FREQUENCY_WEIGHT = 0.08
CANDIDATES = 8
TEMPERATURE = 0.08
_NEIGHBOURS = 10
_ENOUGH_SEEDS = 50
_ROWS_PER_CHUNK = 1000


class Side(NamedTuple):
    embeddings: Embeddings
    spellings: list[str]  # These are in lower case, in the order of the embeddings.


class Lexicon(NamedTuple):
    """The likeliest translations of the words of one language. The field names are part of the names of files."""

    words: Ints
    translations: Ints  # [word, candidate], with the likeliest first
    log_probs: Floats


def induce_lexicons(source: Side, target: Side, given_pairs: Sequence[tuple[int, int]]) -> tuple[Lexicon, Lexicon]:
    """Return the lexicons of both directions. `given_pairs` hold indices into the embeddings."""
    given = np.array(given_pairs, np.int64).reshape(-1, 2)
    rank_in_target = {spelling: rank for rank, spelling in reversed(list(enumerate(target.spellings)))}
    identical = [(rank, rank_in_target[word]) for rank, word in enumerate(source.spellings) if word in rank_in_target]
    pairs = np.concatenate([given, np.array(identical, np.int64).reshape(-1, 2)])
    if len(pairs) < _ENOUGH_SEEDS:
        pairs = np.concatenate([pairs, _pairs_by_similarity_profiles(source.embeddings, target.embeddings)])

    rng = np.random.default_rng(0)
    for size in VOCABULARY_STEPS:
        bonus = _bonus(source, target, slice(size), slice(size))
        for iteration in range(ITERATIONS):
            source_vectors, target_vectors = _rotate(source.embeddings, target.embeddings, pairs)
            scores = _csls(source_vectors[:size] @ target_vectors[:size].T) + bonus
            # Noise that dies away lets the pairs leave a poor local optimum.
            scores += 0.1 * (1 - iteration / (ITERATIONS - 1)) * rng.random(scores.shape, np.float32)
            pairs = np.concatenate([given, _mutual_nearest(scores)])

    vectors = _rotate(source.embeddings, target.embeddings, pairs)
    return _lexicon(source, target, *vectors, given), _lexicon(target, source, *vectors[::-1], given[:, ::-1])


def _pairs_by_similarity_profiles(source: Embeddings, target: Embeddings) -> Ints:
    size = min(VOCABULARY_STEPS[0], len(source.words), len(target.words))
    profiles = []
    for side in (source, target):
        profile = unit_rows(np.sort(side.vectors[:size] @ side.vectors[:size].T, axis=1))
        profiles.append(unit_rows(profile - profile.mean(0)))
    rank_distances = np.abs(np.subtract.outer(*[np.log(np.arange(size) + 2)] * 2))
    return _mutual_nearest(_csls(profiles[0] @ profiles[1].T) - rank_distances)


def _rotate(source: Embeddings, target: Embeddings, pairs: Ints) -> tuple[Floats, Floats]:
    """Return both sides' vectors in one space. The directions in which the pairs agree get more weight."""
    left, agreement, right = np.linalg.svd(source.vectors[pairs[:, 0]].T @ target.vectors[pairs[:, 1]])
    weights = agreement**0.25
    return unit_rows(source.vectors @ left * weights), unit_rows(target.vectors @ right.T * weights)


def _nearness(similarities: Floats) -> Floats:
    """Return each row's mean similarity to its nearest columns."""
    count = min(_NEIGHBOURS, similarities.shape[1])
    means: Floats = np.partition(similarities, -count, axis=1)[:, -count:].mean(1)
    return means


def _csls(similarities: Floats) -> Floats:
    return 2 * similarities - _nearness(similarities)[:, None] - _nearness(similarities.T)


def _bonus(source: Side, target: Side, rows: slice, columns: slice) -> Floats:
    """Return what a like spelling adds to the score of each pair, less what an unlike frequency takes away."""
    spelling = cdist(source.spellings[rows], target.spellings[columns], scorer=Indel.normalized_similarity)
    ratios = np.subtract.outer(
        np.log(source.embeddings.frequencies[rows], dtype=np.float32),
        np.log(target.embeddings.frequencies[columns], dtype=np.float32),
    )
    bonus: Floats = SPELLING_WEIGHT * (spelling - 0.5).clip(0) - FREQUENCY_WEIGHT * np.abs(ratios)
    return bonus


def _mutual_nearest(scores: Floats) -> Ints:
    nearest = scores.argmax(1)
    [rows] = np.nonzero(scores.argmax(0)[nearest] == np.arange(len(scores)))
    return np.column_stack([rows, nearest[rows]])


def _lexicon(source: Side, target: Side, source_vectors: Floats, target_vectors: Floats, given: Ints) -> Lexicon:
    chunks = range(0, len(target_vectors), _ROWS_PER_CHUNK)
    hubness = np.concatenate([_nearness(target_vectors[k : k + _ROWS_PER_CHUNK] @ source_vectors.T) for k in chunks])
    count = min(CANDIDATES, len(target_vectors))
    translations = []
    log_probs = []
    for first in range(0, len(source_vectors), _ROWS_PER_CHUNK):
        rows = slice(first, first + _ROWS_PER_CHUNK)
        scores = 2 * source_vectors[rows] @ target_vectors.T - hubness + _bonus(source, target, rows, slice(None))
        given_rows, given_columns = given[(first <= given[:, 0]) & (given[:, 0] < rows.stop)].T
        scores[given_rows - first, given_columns] = scores[given_rows - first].max(1) + 2 * TEMPERATURE
        best = np.argpartition(-scores, count - 1, axis=1)[:, :count]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1), axis=1, kind="stable"), 1)
        logits = np.take_along_axis(scores, best, 1) / TEMPERATURE
        translations.append(target.embeddings.words[best])
        log_probs.append(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))
    return Lexicon(source.embeddings.words, np.concatenate(translations), np.concatenate(log_probs))
