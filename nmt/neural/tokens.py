"""The reserved token ids that every vocabulary shares, and functions that pad sentences to one length."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

PAD = 0
UNK = 1
BOS = 2
EOS = 3

Ids = NDArray[np.int64]

# In a source that is joined with a near match, the bits above a token's id hold its mark.
MARK_SHIFT = 24
TOKEN_BITS = (1 << MARK_SHIFT) - 1


class Mark(IntEnum):
    """What a token has to do with the match. Stored models depend on the numbers."""

    NONE = 0
    SHARED = 1  # a source token that the match's source has too
    NEW = 2  # one that it lacks
    # The rest are for the match's translation.
    WANTED = 3  # It translates a token of the source.
    STALE = 4  # It translates a token that only the match's source has.
    DOUBTFUL = 5  # It does both.
    UNLINKED = 6  # It does neither.


def pad(ids: Ids, lengths: Ids) -> Ids:
    """Return a matrix with one sentence in each row, followed by EOS and padding.

    `ids` holds the tokens of all the sentences one after another, and `lengths` says how many each sentence has.
    """
    rows = np.full((len(lengths), lengths.max() + 1), PAD, dtype=np.int64)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = ids
    rows[np.arange(len(lengths)), lengths] = EOS
    return rows


def pad_lists(sentences: Sequence[Sequence[int]]) -> Ids:
    """Return a matrix with one of the sentences in each row, followed by EOS and padding."""
    ids = np.array([token for sentence in sentences for token in sentence], dtype=np.int64)
    return pad(ids, np.array([len(sentence) for sentence in sentences]))
