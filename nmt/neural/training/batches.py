"""Training batches. What a step sees is a function of the seed and the step's number, so resuming is exact.

B sentences, S source length, T target length, N real target tokens.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nmt.neural.batching import cut_batches
from nmt.neural.subwords import SubwordDropout
from nmt.neural.tokens import BOS, PAD, Ids, pad
from nmt.neural.training.encoded import EncodedPairs


class Batch(NamedTuple):
    source: Tensor  # [B, S]
    previous: Tensor  # [B, T]: the target shifted right, behind BOS
    places: Tensor  # [N]: where in B * T the real tokens are
    targets: Tensor  # [N]

    def to(self, device: torch.device) -> "Batch":
        if device.type == "cuda":
            return Batch(*(tensor.pin_memory().to(device, non_blocking=True) for tensor in self))
        return Batch(*(tensor.to(device) for tensor in self))


def collate(source: Ids, target: Ids) -> Batch:
    """From padded rows that end in EOS."""
    previous = np.concatenate([np.full((len(target), 1), BOS), target[:, :-1]], axis=1)
    places = np.flatnonzero(target != PAD)
    return Batch(*map(torch.from_numpy, (source, previous, places, target.ravel()[places])))


class Batches:
    def __init__(
        self, pairs: EncodedPairs, tokens: int, accumulate: int, seed: int, dropouts: list[SubwordDropout]
    ) -> None:
        """`dropouts` holds one for each side, or none."""
        self._pairs, self._tokens, self._accumulate = pairs, tokens, accumulate
        self._seed, self._dropouts = seed, dropouts
        # The target sets a pair's size, unless the source is so much longer that it would fill memory.
        self._sizes = np.maximum(pairs.target.lengths, pairs.source.lengths // 2) + 1
        self._epoch, self._plan = 0, self._shuffled(0)
        # The sorted sizes are the same in every epoch, and so is the number of batches.
        self.steps_per_epoch = math.ceil(len(self._plan) / accumulate)
        self.most_sentences = max(map(len, self._plan))

    def for_step(self, step: int, splits: int = 1) -> list[Batch]:
        """The batches whose gradients this step adds up, each cut into `splits` smaller ones."""
        epoch, index = divmod(step, self.steps_per_epoch)
        if epoch != self._epoch:
            self._epoch, self._plan = epoch, self._shuffled(epoch)
        rng = np.random.default_rng([self._seed, epoch, index + 1])
        planned = self._plan[index * self._accumulate : (index + 1) * self._accumulate]
        parts = (part for batch in planned for part in np.array_split(batch, min(splits, len(batch))))
        return [self._load(part, rng) for part in parts]

    def _shuffled(self, epoch: int) -> list[Ids]:
        rng = np.random.default_rng([self._seed, epoch, 0])
        # Noise on the second key mixes the batches anew each epoch, at the price of a little padding.
        noisy_source = self._pairs.source.lengths + rng.uniform(0, 2, len(self._sizes))
        batches = cut_batches(np.lexsort((noisy_source, self._sizes)), self._sizes, self._tokens)
        return [batches[i] for i in rng.permutation(len(batches))]

    def _load(self, sentences: Ids, rng: np.random.Generator) -> Batch:
        sides = [side.take(sentences) for side in self._pairs]
        if self._dropouts:
            sides = [dropout(*side, rng) for dropout, side in zip(self._dropouts, sides, strict=True)]
        return collate(*(pad(*side) for side in sides))
