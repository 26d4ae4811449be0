"""Weighs the occurrences of phrase pairs by EM over the segmentations of each sentence, instead of counting them all.

A derivation cuts the source into phrases, and gives each a translation that is consistent with the word alignment.
Unaligned target words need not be covered exactly once, so the forward-backward algorithm can sum over derivations.

Plain EM would explain every sentence by its longest phrases, which occur nowhere else. So each sentence is scored
without its own counts, and a pair that no other sentence has gets a small probability that falls with its length.

DeNero et al. (2006), "Why Generative Phrase Models Underperform Surface Heuristics".
Wuebker, Mauser and Ney (2010), "Training Phrase Translation Models with Leaving-One-Out".
"""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.errors import UserError
from nmt.base.jit import Floats, Ints, Records, kernel, leaf_kernel
from nmt.base.logs import log
from nmt.smt.phrase.extract import Extractor
from nmt.smt.sentences import Sentences

ITERATIONS = 2
# A pair that no other sentence has gets this log-probability for each word of either side.
UNSEEN_PER_WORD = -5.0
# A source word that no pair covers can be passed over, at this log-probability.
SKIPPED_WORD = -30.0
# Every occurrence keeps this weight besides its posterior. That interpolates with the counted probabilities.
BASE_WEIGHT = 0.1
# All occurrences are in memory at once, which takes about 500 bytes for each word.
MAX_SOURCE_WORDS = 10_000_000


class Lattices(NamedTuple):
    """The occurrences of all sentences as arcs between source positions, in the order of their starts."""

    starts: Ints  # These are indices into the words of the corpus.
    ends: Ints
    word_counts: Ints  # These count both sides.
    ids: Ints  # [arc, (pair, source phrase, target phrase)]: indices into one array of counts
    first_arcs: Ints  # Sentence n has the arcs from first_arcs[n] up to first_arcs[n + 1].
    sentence_starts: Ints


def check_size(source: Sentences) -> None:
    """Refuse a corpus that is too large for EM."""
    if len(source.words) > MAX_SOURCE_WORDS:
        raise UserError(
            f"model.estimate=em takes at most {MAX_SOURCE_WORDS:,} source words, and the corpus has "
            f"{len(source.words):,}; use model.estimate=count"
        )


def weigh_by_em(extractor: Extractor, source: Sentences) -> Extractor:
    """Return an extractor of the same occurrences, which weighs each by its posterior."""
    parts = [extractor.extract(part) for part in range(extractor.part_count)]
    part_starts = np.cumsum([0, *map(len, parts)])
    occurrences = np.concatenate(parts)
    del parts
    order = occurrences["source_start"].argsort(kind="stable")
    lattices = build_lattices(occurrences, order, source)
    del occurrences

    posteriors: Floats = np.ones(len(order))
    for iteration in range(1, ITERATIONS + 1):
        log_likelihood, posteriors = e_step(lattices, posteriors)
        log.debug(f"Phrases, EM iteration {iteration}: perplexity {math.exp(-log_likelihood / len(source.words)):.1f}")
    weights = np.empty(len(order), np.float32)
    weights[order] = posteriors + BASE_WEIGHT

    def extract(part: int) -> Records:
        weighed = extractor.extract(part)
        weighed["weight"] = weights[part_starts[part] : part_starts[part + 1]]
        return weighed

    return extractor._replace(extract=extract)


def build_lattices(occurrences: Records, order: Ints, source: Sentences) -> Lattices:
    """Return the lattices of `occurrences`, which `order` sorts by their start in the source."""
    count = len(order)
    source_ids = np.unique(occurrences["source_hash"], return_inverse=True)[1]
    target_ids = np.unique(occurrences["target_hash"], return_inverse=True)[1]
    pair_ids = np.unique(source_ids * count + target_ids, return_inverse=True)[1]
    ids = np.empty((count, 3), np.int32)
    for column, column_ids in enumerate((pair_ids, source_ids, target_ids)):
        ids[:, column] = column * count + column_ids[order]
    starts = occurrences["source_start"][order]
    source_lengths = occurrences["source_length"][order]
    word_counts = source_lengths + occurrences["target_length"][order]
    return Lattices(
        starts, starts + source_lengths, word_counts, ids, starts.searchsorted(source.starts), source.starts
    )


@kernel
def e_step(lattices: Lattices, old_posteriors: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood and each arc's posterior, under the counts that `old_posteriors` give."""
    counts = np.zeros(lattices.ids.size)
    _add_counts(counts, lattices.ids, old_posteriors, 1.0)
    posteriors = np.empty(len(old_posteriors))
    log_likelihood = 0.0
    for sentence in range(len(lattices.first_arcs) - 1):
        arcs = slice(lattices.first_arcs[sentence], lattices.first_arcs[sentence + 1])
        _add_counts(counts, lattices.ids[arcs], old_posteriors[arcs], -1.0)
        log_probs = _arc_log_probs(counts, lattices.ids[arcs], lattices.word_counts[arcs])
        _add_counts(counts, lattices.ids[arcs], old_posteriors[arcs], 1.0)

        offset = lattices.sentence_starts[sentence]
        length = lattices.sentence_starts[sentence + 1] - offset
        log_likelihood += _forward_backward(
            lattices.starts[arcs], lattices.ends[arcs], offset, length, log_probs, posteriors[arcs]
        )
    return log_likelihood, posteriors


@leaf_kernel
def _add_counts(counts: Floats, ids: Ints, posteriors: Floats, sign: float) -> None:
    for arc in range(len(ids)):
        for k in range(3):
            counts[ids[arc, k]] += sign * posteriors[arc]


@kernel
def _arc_log_probs(counts: Floats, ids: Ints, word_counts: Ints) -> Floats:
    """Score each arc by the geometric mean of its pair's probabilities in the two directions."""
    log_probs = np.empty(len(ids))
    for arc in range(len(ids)):
        log_probs[arc] = UNSEEN_PER_WORD * word_counts[arc]
        pair_count = counts[ids[arc, 0]]
        if pair_count > 1e-6:  # Less than this may be what rounding has left of the sentence's own count.
            prob = pair_count / math.sqrt(counts[ids[arc, 1]] * counts[ids[arc, 2]])
            log_probs[arc] = max(log_probs[arc], math.log(prob))
    return log_probs


@kernel
def _forward_backward(
    starts: Ints, ends: Ints, offset: int, length: int, log_probs: Floats, posteriors: Floats
) -> float:
    """Write the posteriors of one sentence's arcs, and return the logarithm of the sum over its derivations."""
    # alpha[p] sums over the derivations of the words before position p, and beta[p] over those of the words from p on.
    alpha = np.full(length + 1, -np.inf)
    alpha[0] = 0
    arc = 0
    for position in range(length):
        alpha[position + 1] = np.logaddexp(alpha[position + 1], alpha[position] + SKIPPED_WORD)
        while arc < len(starts) and starts[arc] - offset == position:
            end = ends[arc] - offset
            alpha[end] = np.logaddexp(alpha[end], alpha[position] + log_probs[arc])
            arc += 1

    beta = np.zeros(length + 1)
    for position in range(length - 1, -1, -1):
        beta[position] = beta[position + 1] + SKIPPED_WORD
        while arc > 0 and starts[arc - 1] - offset == position:
            arc -= 1
            through_arc = log_probs[arc] + beta[ends[arc] - offset]
            beta[position] = np.logaddexp(beta[position], through_arc)
            posteriors[arc] = math.exp(alpha[position] + through_arc - alpha[length])
    return alpha[length]
