"""Subword dropout: during training, pieces are split into smaller pieces at random.

It follows Provilkov et al. 2020, "BPE-Dropout: Simple and Effective Subword Regularization", but runs backwards. The
paper skips merges while it encodes text, and this module undoes merges in text that is already encoded. So the corpus
is encoded only once, and all the randomness comes from the caller's generator.
"""

import numpy as np

from nmt.neural.tokenizers.subwords import FIXED_PIECES, Subwords
from nmt.neural.tokens import PAD, Ids


class SubwordDropout:
    """Splits each piece in two with probability `rate`, and then treats the new pieces in the same way."""

    def __init__(self, subwords: Subwords, rate: float) -> None:
        self.rate = rate
        self._halves = _find_halves(subwords)

    def __call__(self, ids: Ids, lengths: Ids, rng: np.random.Generator) -> tuple[Ids, Ids, Ids]:
        """Split the pieces of sentences that `ids` holds one after another.

        Return the new ids, the new sentence lengths, and for each new token the index in `ids` that it came from.
        """
        sentence_of_piece = np.repeat(np.arange(len(lengths)), lengths)
        origins = np.arange(len(ids))
        is_new = np.ones(len(ids), dtype=bool)
        while True:
            can_split = is_new & (self._halves[ids, 0] != PAD)
            is_split = can_split & (rng.random(len(ids)) < self.rate)
            if not is_split.any():
                return ids, np.bincount(sentence_of_piece[origins], minlength=len(lengths)), origins
            halves = self._halves[ids[is_split]].ravel()
            copies = np.where(is_split, 2, 1)
            ids = np.repeat(ids, copies)
            origins = np.repeat(origins, copies)
            is_new = np.repeat(is_split, copies)
            ids[is_new] = halves


def _find_halves(subwords: Subwords) -> Ids:
    """Return, for each piece, the ids of the two pieces that it splits into, or PAD twice if it cannot be split."""
    symbols = subwords.symbols()
    ids = {
        piece: token for token, piece in enumerate(subwords.pieces) if token >= FIXED_PIECES and piece not in symbols
    }
    halves = np.full((len(subwords), 2), PAD, dtype=np.int64)
    for piece, token in ids.items():
        cuts = [(piece[:cut], piece[cut:]) for cut in range(1, len(piece))]
        splits = [(ids[left], ids[right]) for left, right in cuts if left in ids and right in ids]
        if splits:
            # Frequent pieces have low ids, so this takes the split whose rarer half is the most frequent.
            halves[token] = min(splits, key=max)
    return halves
