"""Computes the link posteriors and the Viterbi alignment of the HMM alignment model with NULL states.

The probability of a link depends on the jump from the source position of the previous link. A target word that NULL
generates leaves that position as it was.

I is the source length and J is the target length. A position counts the source words from 1, so column i of a grid is
position i + 1. An alignment starts at position 0, and jumps to position I + 1 after its last word.

Vogel, Ney and Tillmann (1996), "HMM-Based Word Alignment in Statistical Translation".
Och and Ney (2003), "A Systematic Comparison of Various Statistical Alignment Models", for the NULL states.
"""

import math

import numpy as np

from nmt.base.jit import Floats, Ints, kernel, leaf_kernel
from nmt.smt.alignment.grids import Block, mark_links, pair_grid
from nmt.smt.alignment.model import AlignmentModel

NULL_PRIOR = 0.2
# This share of the jump weights is spread evenly, so that no jump is ruled out.
_JUMP_SMOOTHING = 0.2
# A loop whose length is a multiple of this needs only vector instructions.
_VECTOR = 8


class HmmModel(AlignmentModel):
    """The HMM of one direction. The weight of a jump by d positions is `jumps[len(jumps) // 2 + d]`."""

    def __init__(self, max_source_length: int) -> None:
        distances = np.arange(-max_source_length - 1, max_source_length + 2)
        self.jumps = np.empty(len(distances))
        # The first weights favour a jump to the next word.
        self.m_step(0.7 ** np.abs(distances - 1))

    def e_step(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> tuple[float, Floats]:
        jump_counts = np.zeros_like(self.jumps)
        return _e_step(block, probs, null_probs, self.jumps, jump_counts), jump_counts

    def m_step(self, counts: Floats) -> None:
        self.jumps[:] = (1 - _JUMP_SMOOTHING) * counts / max(float(counts.sum()), 1e-30) + _JUMP_SMOOTHING / 100

    def mark_best_links(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> None:
        _mark_viterbi_links(block, probs, null_probs, self.jumps)


@kernel
def jumps_from(jumps: Floats, position: int) -> Floats:
    """Return a view of `jumps` in which index p is the jump from `position` to position p."""
    return jumps[len(jumps) // 2 - position :]


@kernel
def jump_normalizers(jumps: Floats, source_length: int) -> Floats:
    """Return, for each position, the factor that turns the weight of a jump from there to a word into a probability."""
    normalizers = np.empty(source_length + 1)
    for position in range(source_length + 1):
        weights = jumps_from(jumps, position)
        total = 1e-30
        for destination in range(1, source_length + 1):
            total += weights[destination]
        normalizers[position] = (1 - NULL_PRIOR) / total
    return normalizers


@kernel
def forward_backward(grid: Floats, null_probs: Floats, jumps: Floats, jump_counts: Floats) -> float:
    """Replace `grid` [J, I] and `null_probs` [J] with posteriors, and return the log-likelihood of the pair.

    The expected number of jumps of each distance is added to `jump_counts`.
    """
    target_length, source_length = grid.shape
    normalizers = jump_normalizers(jumps, source_length)
    # The vectors of `_sum_rows` are padded with zeros. A jump by d has the weight ahead[width + d] = back[width - d].
    width = _padded(source_length + 1)
    ahead = np.zeros(2 * width + 1)
    for distance in range(-source_length, source_length + 1):
        ahead[width + distance] = jumps[len(jumps) // 2 + distance]
    back = ahead[::-1].copy()

    # alpha[j, p] is the probability of being at position p after j words. To prevent underflow, row j + 1 is divided
    # by scales[j]. link_alpha[j, i] is the part of the unscaled row in which word j is linked to column i.
    alpha = np.zeros((target_length + 1, source_length + 1))
    link_alpha = np.empty((target_length, width))
    scales = np.empty(target_length)
    outgoing = np.zeros(width)
    alpha[0, 0] = 1
    log_likelihood = 0.0
    for j in range(target_length):
        for position in range(source_length + 1):
            outgoing[position] = alpha[j, position] * normalizers[position]
        _sum_rows(outgoing, source_length + 1, ahead, width + 1, -1, link_alpha[j])
        null_prob = NULL_PRIOR * null_probs[j]
        scale = null_prob
        for i in range(source_length):
            link_alpha[j, i] *= grid[j, i]
            scale += link_alpha[j, i]
        alpha[j + 1, 0] = null_prob * alpha[j, 0] / scale
        for i in range(source_length):
            alpha[j + 1, i + 1] = (null_prob * alpha[j, i + 1] + link_alpha[j, i]) / scale
        scales[j] = scale
        log_likelihood += math.log(scale)

    # beta[p] is the probability of the remaining words from position p, with the same scaling as alpha.
    # link_beta[j, i] also includes word j, linked to column i.
    beta = np.empty(source_length + 1)
    link_beta = np.zeros((_padded(target_length), width))
    end_prob = 0.0
    for position in range(source_length + 1):
        beta[position] = jumps_from(jumps, position)[source_length + 1]
        end_prob += alpha[target_length, position] * beta[position]
    for position in range(source_length + 1):
        beta[position] /= end_prob
        jumps_from(jump_counts, position)[source_length + 1] += alpha[target_length, position] * beta[position]
    by_link_from = np.empty(width)
    for j in range(target_length - 1, -1, -1):
        null_prob = NULL_PRIOR * null_probs[j] / scales[j]
        for i in range(source_length):
            scaled_beta = beta[i + 1] / scales[j]
            link_beta[j, i] = grid[j, i] * scaled_beta
            grid[j, i] = link_alpha[j, i] * scaled_beta
        _sum_rows(link_beta[j], source_length, back, width - 1, -1, by_link_from)
        null_posterior = 0.0
        for position in range(source_length + 1):
            null_posterior += alpha[j, position] * null_prob * beta[position]
            beta[position] = null_prob * beta[position] + normalizers[position] * by_link_from[position]
        null_probs[j] = null_posterior
    _count_jumps(alpha, normalizers, jumps, link_beta, jump_counts)
    return log_likelihood + math.log(end_prob)


@leaf_kernel
def _padded(length: int) -> int:
    return (length + _VECTOR - 1) // _VECTOR * _VECTOR


@leaf_kernel
def _sum_rows(amounts: Floats, count: int, rows: Floats, first: int, stride: int, totals: Floats) -> None:
    """Set totals[k] to the sum over m < count of amounts[m] * rows[first + m * stride + k].

    The inner loop is over k, so it can be vectorised without any change of rounding. It takes four rows at a time,
    so `amounts` must be padded with zeros, and their rows must exist.
    """
    totals[:] = 0
    for m in range(0, count, 4):
        a, b, c, d = amounts[m], amounts[m + 1], amounts[m + 2], amounts[m + 3]
        start = first + m * stride
        row_a, row_b = rows[start:], rows[start + stride :]
        row_c, row_d = rows[start + 2 * stride :], rows[start + 3 * stride :]
        for k in range(len(totals)):
            totals[k] += (a * row_a[k] + b * row_b[k]) + (c * row_c[k] + d * row_d[k])


@kernel
def _count_jumps(alpha: Floats, normalizers: Floats, jumps: Floats, link_beta: Floats, jump_counts: Floats) -> None:
    """Add the posterior of each jump from a position to a column to the count of its distance."""
    target_length, source_length = len(alpha) - 1, len(normalizers) - 1
    outgoing = np.zeros(len(link_beta))
    by_column = np.empty(link_beta.shape[1])
    rows = link_beta.ravel()
    for position in range(source_length + 1):
        for j in range(target_length):
            outgoing[j] = alpha[j, position] * normalizers[position]
        _sum_rows(outgoing, target_length, rows, 0, len(by_column), by_column)
        weights = jumps_from(jumps, position - 1)
        counts = jumps_from(jump_counts, position - 1)
        for i in range(source_length):
            counts[i] += weights[i] * by_column[i]


@kernel
def viterbi(grid: Floats, null_probs: Floats, jumps: Floats) -> Ints:
    """Return the most probable alignment: the source position of each target word, or 0 for NULL."""
    target_length, source_length = grid.shape
    normalizers = jump_normalizers(jumps, source_length)
    # best[j, p] is the probability of the best path to position p after j words, relative to the best of its row.
    best = np.zeros((target_length + 1, source_length + 1))
    # A back pointer of -1 means that NULL generated the word, so the position did not change.
    back_pointers = np.full((target_length, source_length + 1), -1, np.int64)
    best[0, 0] = 1
    for j in range(target_length):
        for position in range(source_length + 1):
            best[j + 1, position] = best[j, position] * NULL_PRIOR * null_probs[j]
        by_column = best[j + 1, 1:]
        origins = back_pointers[j, 1:]
        for origin in range(source_length + 1):
            outgoing = best[j, origin] * normalizers[origin]
            weights = jumps_from(jumps, origin - 1)
            for i in range(source_length):
                prob = outgoing * weights[i] * grid[j, i]
                origins[i] = origin if prob > by_column[i] else origins[i]
                by_column[i] = max(by_column[i], prob)
        row_max = best[j + 1].max()
        for position in range(source_length + 1):
            best[j + 1, position] /= row_max

    for position in range(source_length + 1):
        best[target_length, position] *= jumps_from(jumps, position)[source_length + 1]
    position = int(best[target_length].argmax())
    alignment = np.zeros(target_length, np.int64)
    for j in range(target_length - 1, -1, -1):
        if back_pointers[j, position] >= 0:
            alignment[j] = position
            position = back_pointers[j, position]
    return alignment


@kernel
def _e_step(block: Block, probs: Floats, null_probs: Floats, jumps: Floats, jump_counts: Floats) -> float:
    log_likelihood = 0.0
    for pair in range(len(block.grid_starts) - 1):
        pair_null_probs = null_probs[block.target.starts[pair] :]
        log_likelihood += forward_backward(pair_grid(block, probs, pair), pair_null_probs, jumps, jump_counts)
    return log_likelihood


@kernel
def _mark_viterbi_links(block: Block, probs: Floats, null_probs: Floats, jumps: Floats) -> None:
    for pair in range(len(block.grid_starts) - 1):
        grid = pair_grid(block, probs, pair)
        mark_links(grid, viterbi(grid, null_probs[block.target.starts[pair] :], jumps))
