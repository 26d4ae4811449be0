"""Estimates the link posteriors of an HMM with fertility, by Gibbs sampling.

As in IBM Models 3 and 4, each source word has a distribution over its fertility, which is the number of target words
that it generates. This makes all the links of a sentence depend on each other, so the posteriors cannot be computed
exactly. The sampler starts from the HMM's Viterbi alignment and draws one link at a time. Positions count from 1, and
0 is NULL, as in the HMM.

Zhao and Gildea (2010), "A Fast Fertility Hidden Markov Model for Word Alignment Using MCMC".
"""

import math

import numpy as np

from nmt.base.jit import Floats, Ints, int64, kernel
from nmt.smt.alignment.grids import Block, count_fertilities, pair_grid
from nmt.smt.alignment.hmm import NULL_PRIOR, HmmModel, jump_normalizers, jumps_from, viterbi
from nmt.smt.alignment.model import AlignmentModel, smooth_rows

# A higher fertility is counted as this one.
MAX_FERTILITY = 7
# Each link is drawn this many times in one E step.
SWEEPS = 6
# Each word's distribution is smoothed with that of all words, which weighs as much as this many observations.
_PRIOR_COUNT = 5.0


class FertilityModel(AlignmentModel):
    """The fertility model of one direction. It uses the jump weights of a trained HMM and does not change them."""

    def __init__(self, hmm: HmmModel, source_vocabulary_size: int) -> None:
        self._jumps = hmm.jumps
        # This is n(fertility | word). It starts uniform, so the first iteration samples from the HMM itself.
        self._fertility_probs = np.full((source_vocabulary_size, MAX_FERTILITY + 1), 1 / (MAX_FERTILITY + 1))

    def e_step(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> tuple[float, Floats]:
        """Estimate the posteriors. The log-likelihood is that of the last sample, not a sum over all alignments."""
        counts = np.zeros_like(self._fertility_probs)
        return _e_step(block, probs, null_probs, self._jumps, self._fertility_probs, counts, seed), counts

    def m_step(self, counts: Floats) -> None:
        self._fertility_probs = smooth_rows(counts, _PRIOR_COUNT)


@kernel
def _e_step(
    block: Block, probs: Floats, null_probs: Floats, jumps: Floats, fertility_probs: Floats, counts: Floats, seed: int
) -> float:
    np.random.seed(seed)
    log_likelihood = 0.0
    for pair in range(len(block.grid_starts) - 1):
        grid = pair_grid(block, probs, pair)
        source_words = block.source.words[block.source.starts[pair] :]
        pair_null_probs = null_probs[block.target.starts[pair] :]
        log_likelihood += gibbs_sample(grid, pair_null_probs, source_words, jumps, fertility_probs, counts, SWEEPS)
    return log_likelihood


@kernel
def gibbs_sample(
    grid: Floats,
    null_probs: Floats,
    source_words: Ints,
    jumps: Floats,
    fertility_probs: Floats,
    fertility_counts: Floats,
    sweeps: int,
) -> float:
    """Replace `grid` and `null_probs` of one sentence pair with estimated posteriors.

    Add the fertilities of the last sample to `fertility_counts`, and return the log-likelihood of that sample.
    """
    target_length, source_length = grid.shape
    normalizers = jump_normalizers(jumps, source_length)
    alignment = viterbi(grid, null_probs, jumps)
    fertilities = count_fertilities(alignment, source_length + 1)
    posteriors = np.zeros((target_length, source_length + 1))
    weights = np.empty(source_length + 1)

    for _ in range(sweeps):
        previous_position = int64(0)
        for j in range(target_length):
            next_position = source_length + 1
            for later in range(j + 1, target_length):
                if alignment[later] > 0:
                    next_position = alignment[later]
                    break
            fertilities[alignment[j]] -= 1

            # weights[p] is proportional to the probability that word j is linked to p, given all the other links.
            total = 0.0
            for position in range(source_length + 1):
                if position > 0:
                    word = source_words[position - 1]
                    fertility = min(fertilities[position], MAX_FERTILITY - 1)
                    jump_in = jumps_from(jumps, previous_position)[position]
                    weights[position] = grid[j, position - 1] * jump_in * normalizers[previous_position]
                    weights[position] *= fertility_probs[word, fertility + 1] / fertility_probs[word, fertility]
                    origin = position
                else:
                    weights[position] = NULL_PRIOR * null_probs[j]
                    origin = previous_position
                jump_out = jumps_from(jumps, origin)[next_position]
                if next_position <= source_length:
                    jump_out *= normalizers[origin]
                weights[position] *= jump_out
                total += weights[position]

            remaining = np.random.random() * total
            for position in range(source_length + 1):
                posteriors[j, position] += weights[position] / (total * sweeps)
                if remaining >= 0:
                    alignment[j] = position
                remaining -= weights[position]
            fertilities[alignment[j]] += 1
            if alignment[j] > 0:
                previous_position = alignment[j]

    log_likelihood = 0.0
    previous_position = int64(0)
    for j, position in enumerate(alignment):
        if position > 0:
            jump_in = jumps_from(jumps, previous_position)[position]
            log_likelihood += math.log(grid[j, position - 1] * jump_in * normalizers[previous_position])
            previous_position = position
        else:
            log_likelihood += math.log(NULL_PRIOR * null_probs[j])
        null_probs[j] = posteriors[j, 0]
        for i in range(source_length):
            grid[j, i] = posteriors[j, i + 1]
    for i in range(source_length):
        fertility = min(fertilities[i + 1], MAX_FERTILITY)
        fertility_counts[source_words[i], fertility] += 1
        log_likelihood += math.log(fertility_probs[source_words[i], fertility])
    return log_likelihood
