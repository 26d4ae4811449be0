"""Dynamic batching: the requests that are waiting for a model are translated together.

A batch starts as soon as the model is free, so a single request never waits for others to arrive.
"""

import asyncio
from collections import deque
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import NamedTuple

from nmt.translation.hypothesis import Hypothesis
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import Translator

_MAX_BATCH_SENTENCES = 256  # A larger batch is no faster per sentence, and only delays its first request.


class QueueFullError(Exception):
    """The model has as many unanswered requests as it may accept."""


class _Job(NamedTuple):
    """A request that is waiting for the `n` best translations of its sentences."""

    sentences: list[str]
    n: int
    result: "asyncio.Future[list[list[Hypothesis]]]"


class Batcher:
    """The queue of requests for one model. It translates one batch at a time, in `thread`."""

    def __init__(self, translator: Translator, search: SearchSettings, max_pending: int, thread: Executor) -> None:
        self._thread = thread
        self.search = search
        self.pending_count = 0  # This counts the requests that have been accepted and not yet answered.
        self._translator = translator
        self._max_pending = max_pending
        self._queue: deque[_Job] = deque()
        self._worker: asyncio.Task[None] | None = None

    async def nbest(self, sentences: list[str], n: int) -> list[list[Hypothesis]]:
        """Return the `n` best translations of each sentence. Raise QueueFullError if too many requests are pending."""
        if self.pending_count >= self._max_pending:
            raise QueueFullError
        job = _Job(sentences, n, asyncio.get_running_loop().create_future())
        self._queue.append(job)
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._drain_queue())
        self.pending_count += 1
        try:
            return await job.result
        finally:
            self.pending_count -= 1

    async def _drain_queue(self) -> None:
        while self._queue:
            await self._translate_batch(self._take_batch())

    def _take_batch(self) -> list[_Job]:
        """Take jobs from the front of the queue for as long as they ask for the same `n` and fit into the batch."""
        batch = [self._queue.popleft()]
        sentence_count = len(batch[0].sentences)
        while self._queue:
            next_job = self._queue[0]
            sentence_count += len(next_job.sentences)
            if next_job.n != batch[0].n or sentence_count > _MAX_BATCH_SENTENCES:
                break
            batch.append(self._queue.popleft())
        return batch

    async def _translate_batch(self, batch: list[_Job]) -> None:
        """Give each job its result or its error. A job's future is already done if its request was cancelled."""
        sentences = [sentence for job in batch for sentence in job.sentences]
        translate = partial(self._translator.nbest, sentences, batch[0].n, self.search)
        try:
            nbest_lists = iter(await asyncio.get_running_loop().run_in_executor(self._thread, translate))
        except Exception as error:
            if len(batch) > 1:
                # Each job is tried again by itself, so that one bad request does not make the others fail.
                for job in batch:
                    await self._translate_batch([job])
            elif not batch[0].result.done():
                batch[0].result.set_exception(error)
            return
        for job in batch:
            lists_of_job = list(islice(nbest_lists, len(job.sentences)))
            if not job.result.done():
                job.result.set_result(lists_of_job)
