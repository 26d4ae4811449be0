"""The reserved ids of every vocabulary, and padding."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

PAD, UNK, BOS, EOS = 0, 1, 2, 3

Ids = NDArray[np.int64]


def pad(ids: Ids, lengths: Ids) -> Ids:
    """Sentences laid end to end, as the rows of a matrix, each closed by EOS."""
    rows = np.full((len(lengths), lengths.max() + 1), PAD, dtype=np.int64)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = ids
    rows[np.arange(len(lengths)), lengths] = EOS
    return rows


def pad_lists(sentences: Sequence[Sequence[int]]) -> Ids:
    ids = np.array([token for sentence in sentences for token in sentence], dtype=np.int64)
    return pad(ids, np.array([len(sentence) for sentence in sentences]))
