"""Makes the batches of each training step.

Each epoch is shuffled and divided into pools. The pairs of a pool get their random changes first, and are then sorted
by the lengths of both sides and cut into batches. So a batch needs little padding.

The batches of a step depend only on the seed and on the number of the step, so a resumed run sees exactly the same
data. The processes divide the sentences of each batch among them. So they have equal work, and the content of a step
does not depend on how many they are.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from nmt.neural.batching import NO_LINK, Batch, collate, cut_batches
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.guidance.copying import CopyExamples
from nmt.neural.guidance.links import SubwordLinks, links_after_splitting, shift_links
from nmt.neural.guidance.matches import MatchExamples
from nmt.neural.tokenizers.dropout import SubwordDropout
from nmt.neural.tokens import Ids, pad
from nmt.neural.training.cuda_graphs import fixed_length, with_shape
from nmt.neural.training.distributed import SINGLE_PROCESS, DistributedContext

T = TypeVar("T")

_TOKENS_PER_POOL = 1 << 22
# The pairs of one band are sorted by source length. Their sizes differ by at most this factor.
_BAND_RATIO = 1.1


class StepBatches(NamedTuple):
    """The data of one step."""

    batches: list[Batch]  # These belong to this process. Their gradients are added up.
    tokens: int  # This counts the target tokens in the batches of all processes.


class _Pool(NamedTuple):
    """Some pairs after all random changes to them."""

    pairs: EncodedPairs
    links: Ids | None  # for each target token, a position in its source
    tags: Ids | None

    def lengths(self) -> tuple[Ids, Ids]:
        """Return the columns that each source and each target takes."""
        return self.pairs.source.lengths + 1 + (self.tags is not None), self.pairs.target.lengths + 1

    def collate(self, rows: Ids) -> Batch:
        source, target = (pad(*side.take(rows)) for side in self.pairs)
        links = None
        if self.links is not None:
            target_lengths = self.pairs.target.lengths[rows]
            links = pad(self.links[self.pairs.target.token_indices(rows)], target_lengths)
            links[np.arange(len(rows)), target_lengths] = self.pairs.source.lengths[rows]  # EOS is linked to EOS.
        if self.tags is not None:
            source = np.column_stack([self.tags[rows], source])
            links = None if links is None else np.where(links == NO_LINK, NO_LINK, links + 1)
        return collate(source, target, links)


class BatchSource:
    """Shuffles sentence pairs into batches of similar length, anew for each epoch.

    `batch_tokens` is the size of a batch over all processes, and a step has about `accumulate` batches.
    `subword_dropouts` has one entry for each side, or is empty. With `links`, which has an item for each target token,
    batches have links. `copy_examples` needs them too. Each pair's item of `tags` is put before its source.
    `epoch_pairs` lists the pairs of an epoch, which by default has each once. `fixed_shapes` is for CUDA graphs.
    In some epochs, a pair that has one of the `matches` is replaced by that.
    """

    def __init__(
        self,
        pairs: EncodedPairs,
        batch_tokens: int,
        accumulate: int,
        seed: int,
        subword_dropouts: list[SubwordDropout],
        context: DistributedContext = SINGLE_PROCESS,
        links: SubwordLinks | None = None,
        copy_examples: CopyExamples | None = None,
        tags: Ids | None = None,
        epoch_pairs: Ids | None = None,
        fixed_shapes: bool = False,
        matches: MatchExamples | None = None,
    ) -> None:
        self._matches = matches
        self._tags = tags
        self._epoch_pairs = np.arange(len(pairs.source.lengths)) if epoch_pairs is None else epoch_pairs
        self._links = links
        self._copy_examples = copy_examples
        self.batch_tokens = batch_tokens
        self._pairs = pairs
        self._seed = seed
        self._subword_dropouts = subword_dropouts
        self._context = context
        self._fixed_shapes = fixed_shapes
        self._pools_per_epoch = math.ceil(pairs.target.lengths[self._epoch_pairs].sum() / _TOKENS_PER_POOL)
        # Every pool gets as many steps as the first one needs, so a step can be found without the pools before it.
        _, batches = next(self._pools(0, fixed_shapes=False))
        fewest_pairs = len(self._epoch_pairs) // self._pools_per_epoch
        self._steps_per_pool = min(math.ceil(len(batches) / accumulate), fewest_pairs)
        self.steps_per_epoch = self._pools_per_epoch * self._steps_per_pool
        self.max_batch_sentences = max(map(len, batches))

    def from_step(self, first: int, splits: int = 1, prefetch: bool = False) -> Iterator[StepBatches]:
        """Yield this process's batches for step `first` and every later step, each cut into `splits` smaller ones.

        `prefetch` is for a GPU: threads prepare the next pool, and the next step in pinned memory, while a step runs.
        """
        first_pool, skipped = divmod(first, self._steps_per_pool)
        pools = self._pools(first_pool, self._fixed_shapes)
        plans = (
            (pool, step)
            for pool, batches in (_one_ahead(pools) if prefetch else pools)
            for step in _spread(batches, self._steps_per_pool)
        )
        steps = (self._step(pool, step, splits) for pool, step in islice(plans, skipped, None))
        if prefetch:
            return _one_ahead(step._replace(batches=[batch.pin_memory() for batch in step.batches]) for step in steps)
        return steps

    def first_epoch(self, splits: int = 1) -> list[Batch]:
        """Return all of this process's batches of the first epoch."""
        return [batch for step in islice(self.from_step(0, splits), self.steps_per_epoch) for batch in step.batches]

    def worst_case_batch(self, tokens: int) -> Batch:
        """Return about `tokens` tokens in copies of the longest pair, which needs the most memory per token."""
        sizes = _sizes(self._pairs.source.lengths + 1, self._pairs.target.lengths + 1)
        copies = max(1, tokens // sizes.max())
        pool = self._change(np.full(copies, sizes.argmax()), np.random.default_rng(0))
        return self._collate(pool, np.arange(copies), 0)

    def _pools(self, first: int, fixed_shapes: bool) -> Iterator[tuple[_Pool, list[Ids]]]:
        """Yield each pool from the number `first` on, with the rows of its batches in the order of training."""
        first_epoch, skipped = divmod(first, self._pools_per_epoch)
        for epoch in count(first_epoch):
            shuffled = np.random.default_rng([self._seed, epoch, 0]).permutation(self._epoch_pairs)
            for number in range(skipped if epoch == first_epoch else 0, self._pools_per_epoch):
                rng = np.random.default_rng([self._seed, epoch, number + 1])
                # In the order of the files, the pairs are read faster.
                pool = self._pool_of(np.sort(shuffled[number :: self._pools_per_epoch]), rng)
                yield pool, _cut_pool(pool, self.batch_tokens, fixed_shapes, rng)

    def _step(self, pool: _Pool, batches: list[Ids], splits: int) -> StepBatches:
        rank, world_size = self._context.rank, self._context.world_size
        parts = []
        for rows in batches:
            for local_rows in filter(len, np.array_split(rows[rank::world_size], splits)):
                parts.append(self._collate(pool, local_rows, self.batch_tokens / (world_size * splits)))
        tokens = sum(int(pool.pairs.target.lengths[rows].sum()) + len(rows) for rows in batches)
        # A process that got no sentence must still take part in the step, so it gets a batch with no targets.
        return StepBatches(parts or [self._collate(pool, batches[0][:1], 0).without_targets()], tokens)

    def _collate(self, pool: _Pool, rows: Ids, tokens: float) -> Batch:
        """With fixed shapes, a batch is filled up to about `tokens`. So its lengths decide its number of rows."""
        batch = pool.collate(rows)
        if not self._fixed_shapes:
            return batch
        lengths = fixed_length(np.array([batch.source.shape[1], batch.prev_output_tokens.shape[1]]))
        return with_shape(batch, max(len(rows), math.ceil(tokens / _sizes(*lengths))), *lengths)

    def _pool_of(self, sentences: Ids, rng: np.random.Generator) -> _Pool:
        if self._matches is None:
            return self._change(sentences, rng)
        # A pair with a match is not changed, since its target must be spelt as the match is.
        others, examples = self._matches.draw(sentences, rng)
        pool = self._change(others, rng)
        sides = zip(pool.pairs, self._matches.pairs, strict=True)
        pairs = EncodedPairs(*(own.followed_by(matched.rows(examples)) for own, matched in sides))
        if pool.links is None or self._matches.links is None:
            return _Pool(pairs, None, None)
        return _Pool(pairs, np.concatenate([pool.links, self._matches.links.rows(examples).ids]), None)

    def _change(self, sentences: Ids, rng: np.random.Generator) -> _Pool:
        """Return these pairs with examples of copying and with subword dropout."""
        source, source_lengths = self._pairs.source.take(sentences)
        target, target_lengths = self._pairs.target.take(sentences)
        links: Ids | None = None
        if self._links is not None:
            stored_links = self._links[self._pairs.target.token_indices(sentences)]
            links = shift_links(stored_links, _starts(source_lengths).repeat(target_lengths))
        if links is not None and self._copy_examples is not None:
            new_source, new_target = self._copy_examples(source, source_lengths, target, target_lengths, links, rng)
            source, source_lengths, source_origins = new_source
            target, target_lengths, target_origins = new_target
            links = links_after_splitting(links, source_origins, target_origins)
        if self._subword_dropouts:
            source_dropout, target_dropout = self._subword_dropouts
            source, source_lengths, source_origins = source_dropout(source, source_lengths, rng)
            target, target_lengths, target_origins = target_dropout(target, target_lengths, rng)
            if links is not None:
                links = links_after_splitting(links, source_origins, target_origins)
        if links is not None:
            links = shift_links(links, -_starts(source_lengths).repeat(target_lengths))
        sides = (
            EncodedSide(source.astype(np.int32), source_lengths),
            EncodedSide(target.astype(np.int32), target_lengths),
        )
        return _Pool(EncodedPairs(*sides), links, None if self._tags is None else self._tags[sentences])


def _sizes(source_lengths: Ids, target_lengths: Ids) -> Ids:
    """The size of a pair is the length of its target, unless the source is so much longer that it would fill memory."""
    return np.maximum(target_lengths, source_lengths // 2)


def _cut_pool(pool: _Pool, tokens: int, fixed_shapes: bool, rng: np.random.Generator) -> list[Ids]:
    """Return the rows of batches of at most `tokens` tokens, in a random order."""
    source_lengths, target_lengths = pool.lengths()
    if fixed_shapes:
        sizes = bands = _sizes(fixed_length(source_lengths), fixed_length(target_lengths))
    else:
        sizes = _sizes(source_lengths, target_lengths)
        bands = np.emath.logn(_BAND_RATIO, sizes).astype(np.int64)
    # The sources grow in one band and shrink in the next, so a batch that spans two has similar sources too.
    direction = np.unique(bands, return_inverse=True)[1] % 2 * 2 - 1
    # Noise varies the batches by epoch, and adds a little padding.
    order = np.lexsort((direction * (source_lengths + rng.uniform(0, 2, len(sizes))), bands))
    batches = cut_batches(order, sizes, tokens)
    return [batches[index] for index in rng.permutation(len(batches))]


def _spread(batches: list[Ids], steps: int) -> list[list[Ids]]:
    """Divide the batches evenly among the steps. If they are too few, the largest are halved."""
    batches = list(batches)
    while len(batches) < steps:
        largest = max(range(len(batches)), key=lambda index: len(batches[index]))
        batches[largest], second_half = np.array_split(batches[largest], 2)
        batches.append(second_half)
    return [batches[step::steps] for step in range(steps)]


def _one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Yield the items of an endless iterator, while a thread that uses the caller's GPU makes the next one."""
    with ThreadPoolExecutor(1, initializer=torch.cuda.set_device, initargs=(torch.cuda.current_device(),)) as thread:
        pending = thread.submit(next, items)
        while True:
            current = pending.result()
            pending = thread.submit(next, items)
            yield current


def _starts(lengths: Ids) -> Ids:
    return lengths.cumsum() - lengths
