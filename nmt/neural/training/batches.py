"""Makes the batches of each training step.

The batches of a step depend only on the seed and on the number of the step, so a resumed run sees exactly the same
data. The processes divide the sentences of each batch among them. So they have equal work, and the content of a step
does not depend on how many they are.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

import numpy as np
import torch

from nmt.neural.batching import NO_LINK, Batch, collate, cut_batches
from nmt.neural.encoded_text import EncodedPairs
from nmt.neural.guidance.copying import CopyExamples
from nmt.neural.guidance.links import SubwordLinks, links_after_splitting, shift_links
from nmt.neural.tokenizers.dropout import SubwordDropout
from nmt.neural.tokens import PAD, Ids, pad
from nmt.neural.training.distributed import SINGLE_PROCESS, DistributedContext


class StepBatches(NamedTuple):
    """The data of one step."""

    batches: list[Batch]  # These belong to this process. Their gradients are added up.
    tokens: int  # This counts the target tokens in the batches of all processes.


class _PaddedPairs(NamedTuple):
    source: Ids
    target: Ids
    links: Ids | None

    def collate(self, rows: Ids, pad_to_multiple: int) -> Batch:
        links = None if self.links is None else self.links[rows]
        return collate(self.source[rows], self.target[rows], pad_to_multiple, links)


class BatchSource:
    """Shuffles sentence pairs into batches of similar length, anew for each epoch.

    `batch_tokens` is the size of a batch over all processes, and a step has `accumulate` batches. `subword_dropouts`
    has one entry for each side, or is empty. With `links`, which has an item for each target token, batches have links.
    `copy_examples` needs them too. Each pair's item of `tags` is put before its source. `epoch_pairs` lists the pairs
    of an epoch, which by default has each once.
    """

    def __init__(
        self,
        pairs: EncodedPairs,
        batch_tokens: int,
        accumulate: int,
        seed: int,
        subword_dropouts: list[SubwordDropout],
        context: DistributedContext = SINGLE_PROCESS,
        pad_to_multiple: int = 1,
        links: SubwordLinks | None = None,
        copy_examples: CopyExamples | None = None,
        tags: Ids | None = None,
        epoch_pairs: Ids | None = None,
    ) -> None:
        self._tags = tags
        self._epoch_pairs = np.arange(len(pairs.source.lengths)) if epoch_pairs is None else epoch_pairs
        self._links = links
        self._copy_examples = copy_examples
        self.batch_tokens = batch_tokens
        self._pairs = pairs
        self._accumulate = accumulate
        self._seed = seed
        self._subword_dropouts = subword_dropouts
        self._context = context
        self._pad_to_multiple = pad_to_multiple
        # The size of a pair is the length of its target, unless the source is so much longer that it would fill memory.
        self._pair_sizes = np.maximum(pairs.target.lengths, pairs.source.lengths // 2) + 1
        self._epoch = 0
        self._epoch_batches = self._shuffle(0)
        # The sorted sizes are the same in every epoch, and therefore so are these two numbers.
        self.steps_per_epoch = math.ceil(len(self._epoch_batches) / accumulate)
        self.max_batch_sentences = max(map(len, self._epoch_batches))

    def for_step(self, step: int, splits: int = 1) -> StepBatches:
        """Return this process's batches for the step, each one cut into `splits` smaller batches."""
        epoch, step_in_epoch = divmod(step, self.steps_per_epoch)
        if epoch != self._epoch:
            self._epoch = epoch
            self._epoch_batches = self._shuffle(epoch)
        rng = np.random.default_rng([self._seed, epoch, step_in_epoch + 1])
        first = step_in_epoch * self._accumulate
        batches = []
        tokens = 0
        for sentences in self._epoch_batches[first : first + self._accumulate]:
            padded = self._load(sentences, rng)
            tokens += int((padded.target != PAD).sum())
            local_rows = np.arange(self._context.rank, len(sentences), self._context.world_size)
            for rows in np.array_split(local_rows, splits):
                if len(rows) > 0:
                    batches.append(padded.collate(rows, self._pad_to_multiple))
        if not batches:
            # A process that got no sentence must still take part in the step, so it gets a batch with no targets.
            batches.append(padded.collate(np.arange(1), 1).without_targets())
        return StepBatches(batches, tokens)

    def from_step(self, first: int, splits: int, prefetch: bool) -> Iterator[StepBatches]:
        """Yield the batches of step `first` and of every later step, without end.

        `prefetch` is for a GPU: a thread prepares the next step in pinned memory while the current step runs.
        """
        if prefetch:
            return self._prefetch(first, splits)
        return (self.for_step(step, splits) for step in count(first))

    def worst_case_batch(self, tokens: int) -> Batch:
        """Return about `tokens` tokens in copies of the longest pair, which needs the most memory per token."""
        longest = self._pair_sizes.argmax()
        copies = max(1, tokens // self._pair_sizes[longest])
        padded = self._load(np.full(copies, longest), np.random.default_rng(0))
        return padded.collate(np.arange(copies), self._pad_to_multiple)

    def _prefetch(self, first: int, splits: int) -> Iterator[StepBatches]:
        def prepare(step: int) -> StepBatches:
            batches, tokens = self.for_step(step, splits)
            return StepBatches([batch.pin_memory() for batch in batches], tokens)

        gpu = torch.cuda.current_device()
        with ThreadPoolExecutor(1, initializer=torch.cuda.set_device, initargs=(gpu,)) as thread:
            pending = thread.submit(prepare, first)
            for step in count(first + 1):
                current = pending.result()
                pending = thread.submit(prepare, step)
                yield current

    def _shuffle(self, epoch: int) -> list[Ids]:
        """Return the sentence indices of each batch of the epoch, in the order of training."""
        rng = np.random.default_rng([self._seed, epoch, 0])
        # Pairs of one size are sorted by source length. Noise varies the batches by epoch, and adds a little padding.
        noisy_source_lengths = self._pairs.source.lengths[self._epoch_pairs] + rng.uniform(0, 2, len(self._epoch_pairs))
        order = self._epoch_pairs[np.lexsort((noisy_source_lengths, self._pair_sizes[self._epoch_pairs]))]
        batches = cut_batches(order, self._pair_sizes, self.batch_tokens)
        return [batches[i] for i in rng.permutation(len(batches))]

    def _load(self, sentences: Ids, rng: np.random.Generator) -> _PaddedPairs:
        """Return the padded sources, targets and links of these sentences, after all random changes to them."""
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
            links = pad(shift_links(links, -_starts(source_lengths).repeat(target_lengths)), target_lengths)
            links[np.arange(len(sentences)), target_lengths] = source_lengths  # The two EOS tokens are linked.
        sources = pad(source, source_lengths)
        if self._tags is not None:
            sources = np.column_stack([self._tags[sentences], sources])
            links = None if links is None else np.where(links == NO_LINK, NO_LINK, links + 1)
        return _PaddedPairs(sources, pad(target, target_lengths), links)


def _starts(lengths: Ids) -> Ids:
    return lengths.cumsum() - lengths
