"""Chooses the best continuations of beam search in one pass over the log-probabilities.

Shapes: B sentences, K hypotheses per sentence, V vocabulary.
"""

import numpy as np

from nmt.base.jit import Floats, Ints, kernel
from nmt.neural.kernels.lanes import LANES, highest_of, load, maximum

_BLOCK_SIZE = 4 * LANES


@kernel
def scan_continuations(log_probs: Floats, scores: Floats, beam_size: int) -> tuple[Floats, Ints, Ints]:
    """Return the best sums of `log_probs` [B, K, V] and `scores` [B, K] in order, with their hypotheses and tokens."""
    sentences, hypotheses, vocab = log_probs.shape
    best = np.full((sentences, beam_size), -np.inf, np.float32)
    parents = np.zeros((sentences, beam_size), np.int64)
    tokens = np.zeros((sentences, beam_size), np.int64)
    for b in range(sentences):
        for k in range(hypotheses):
            for first in range(0, vocab, _BLOCK_SIZE):
                if first + _BLOCK_SIZE <= vocab:
                    maxima = load(log_probs, (b, k, first))
                    for offset in range(LANES, _BLOCK_SIZE, LANES):
                        maxima = maximum(maxima, load(log_probs, (b, k, first + offset)))
                    if scores[b, k] + highest_of(maxima) <= best[b, -1]:
                        continue
                for token in range(first, min(first + _BLOCK_SIZE, vocab)):
                    score = scores[b, k] + log_probs[b, k, token]
                    place = beam_size - 1
                    if score > best[b, place]:
                        while place > 0 and score > best[b, place - 1]:
                            best[b, place] = best[b, place - 1]
                            parents[b, place] = parents[b, place - 1]
                            tokens[b, place] = tokens[b, place - 1]
                            place -= 1
                        best[b, place] = score
                        parents[b, place] = k
                        tokens[b, place] = token
    return best, parents, tokens
