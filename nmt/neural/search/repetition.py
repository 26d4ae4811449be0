"""A penalty that keeps beam search from seeking out loops.

A small network finds a repeat of its own words very likely. So a repeat raises the mean log-probability, by which
hypotheses are compared.

Shapes: B sentences, K hypotheses per sentence, S source length, T tokens so far.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nmt.neural.tokens import PAD, Ids

_REPEAT_LENGTH = 3


class Repetition:
    """A `TokenPenalty` for each token that completes a trigram which its hypothesis already has.

    It does not hold for a sentence whose source [B, S] repeats a trigram too.
    """

    def __init__(self, source: Ids, cost: float) -> None:
        self._costs = np.array([0 if _has_repeat(ids[ids != PAD].tolist()) else cost for ids in source], np.float32)

    def charge(self, sentences: Ids, prefixes: Ids, parents: Ids, tokens: Ids) -> NDArray[Any]:
        if prefixes.shape[2] < _REPEAT_LENGTH:
            return np.zeros(tokens.shape, np.float32)
        ngrams = sliding_window_view(prefixes, _REPEAT_LENGTH, axis=2)  # [B, K, T - 2, 3]
        begins_alike = (ngrams[..., :-1] == prefixes[:, :, None, 1 - _REPEAT_LENGTH :]).all(3)
        followers = np.take_along_axis(np.where(begins_alike, ngrams[..., -1], -1), parents[..., None], 1)
        return (followers == tokens[..., None]).any(2) * self._costs[sentences, None]


def _has_repeat(ids: list[int]) -> bool:
    ngrams = [tuple(ids[start : start + _REPEAT_LENGTH]) for start in range(len(ids) - _REPEAT_LENGTH + 1)]
    return len(set(ngrams)) < len(ngrams)
