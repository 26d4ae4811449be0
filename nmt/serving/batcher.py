"""Translates the waiting requests of a model in turns, each turn as one batch.

A turn has every short request, and a fraction of a second's work of the long ones. It starts as soon as the model is
free. So a single request never waits for others to arrive, and a short one waits only for the turn that is under way.
"""

import asyncio
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import islice

from nmt.segments.spans import Segment, flat
from nmt.serving.document_work import Translation
from nmt.translation.hypothesis import TranslatedSentence, join_nbest_lists
from nmt.translation.memory.entries import Memory
from nmt.translation.sentence import LineReader, Sentence
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import Translator

_SECONDS_PER_TURN = 0.15  # The long requests get about this much.
_SHORT_REQUEST = 500  # This counts characters, as the sizes of turns do.
_LARGEST_TURN = 16_000  # A larger batch is no faster per sentence, and only delays its first request.
_SMALLEST_REMOTE_TURN = 1000  # The sentences of a turn are sent side by side, so fewer would take as long.
_CHARACTERS_PER_SENTENCE = 10  # Each sentence costs as much as this many, besides its own.

Preferred = Mapping[int, Mapping[str, str]]  # for some lines, by their index: translations that go before the memory


class QueueFullError(Exception):
    """The model has as many unanswered requests as it may accept."""


class _Job:
    """A request for the `n` best translations of some lines. Its methods run in the model's thread."""

    def __init__(self, lines: list[Segment], n: int, preferred: Preferred) -> None:
        self.n = n
        self.result: asyncio.Future[list[list[Translation]]] = asyncio.get_running_loop().create_future()
        self.is_short = len(lines) < _SHORT_REQUEST and sum(_size(flat(line)) for line in lines) <= _SHORT_REQUEST
        self.served = 0  # characters
        self.error: Exception | None = None
        self.translations: list[list[Translation]] = []
        self._unread = deque(enumerate(lines))
        self._preferred = preferred
        self._waiting: deque[Sentence] = deque()
        self._sentence_counts: deque[int] = deque()  # of the lines that are read but not finished
        self._translated: deque[TranslatedSentence] = deque()

    @property
    def is_finished(self) -> bool:
        return not (self._unread or self._sentence_counts)

    def take(self, characters: float, translator: Translator, search: SearchSettings) -> list[Sentence]:
        """Remove and return the next sentences, until they have this many characters."""
        sentences = []
        goal = self.served + characters
        while self.served < goal and (self._waiting or self._unread):
            if self._waiting:
                sentences.append(self._waiting.popleft())
                self.served += _size(sentences[-1].source)
            else:
                line = self._read(*self._unread.popleft(), translator.reader(search))
                self._waiting.extend(line)
                self._sentence_counts.append(len(line))
        return sentences

    def receive(self, translated: list[TranslatedSentence]) -> None:
        self._translated.extend(translated)
        while self._sentence_counts and self._sentence_counts[0] <= len(self._translated):
            line = [self._translated.popleft() for _ in range(self._sentence_counts.popleft())]
            nbest = join_nbest_lists(line, self.n)
            self.translations.append([Translation(segment, hypothesis.provenance) for hypothesis, segment in nbest])

    def _read(self, index: int, line: Segment, reader: LineReader) -> list[Sentence]:
        if index in self._preferred:
            sentences = replace(reader, memory=Memory(self._preferred[index])).sentences(line)
            if all(sentence.is_exact or sentence.remembered for sentence in sentences):
                return sentences
        return reader.sentences(line)


class Batcher:
    """The queue of requests for one model. It takes one turn at a time, in `thread`."""

    def __init__(self, translator: Translator, search: SearchSettings, max_pending: int, thread: Executor) -> None:
        self.search = search
        self.translator = translator
        self._max_pending = max_pending
        self._thread = thread
        self._jobs: list[_Job] = []
        self._worker: asyncio.Task[None] | None = None
        self._characters_per_turn = float(_SHORT_REQUEST)

    @property
    def pending_count(self) -> int:
        """The number of requests that have been accepted and not yet answered."""
        return len(self._jobs)

    async def nbest(self, lines: list[Segment], n: int, preferred: Preferred | None = None) -> list[list[Translation]]:
        """Return the `n` best translations of each line. If this is cancelled, the rest of its work is dropped."""
        if self.pending_count >= self._max_pending:
            raise QueueFullError
        job = _Job(lines, n, preferred or {})
        self._jobs.append(job)
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._take_turns())
        try:
            return await job.result
        finally:
            self._jobs.remove(job)

    async def _take_turns(self) -> None:
        while jobs := [job for job in self._jobs if not job.result.done()]:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._take_turn, jobs)
            for job in jobs:
                if job.result.done():
                    continue
                if job.error:
                    job.result.set_exception(job.error)
                elif job.is_finished:
                    job.result.set_result(job.translations)

    def _take_turn(self, jobs: list[_Job]) -> None:
        start_time = time.monotonic()
        short = self._share_out([job for job in jobs if job.is_short], _LARGEST_TURN)
        # Of the long requests, the one that has had least goes first.
        long_jobs = sorted((job for job in jobs if not job.is_short), key=lambda job: job.served)
        shares = short | self._share_out(long_jobs, self._characters_per_turn)
        for n in {job.n for job in shares}:
            self._translate({job: sentences for job, sentences in shares.items() if job.n == n}, n)
        if long_jobs:
            characters = sum(_size(sentence.source) for sentences in shares.values() for sentence in sentences)
            affordable = characters * _SECONDS_PER_TURN / max(1e-3, time.monotonic() - start_time)
            smallest = _SMALLEST_REMOTE_TURN if self.translator.is_remote else 1
            self._characters_per_turn = max(smallest, min(affordable, 2 * self._characters_per_turn, _LARGEST_TURN))

    def _share_out(self, jobs: list[_Job], characters: float) -> dict[_Job, list[Sentence]]:
        shares = {}
        for job in jobs:
            if characters <= 0:
                break
            served = job.served
            try:
                shares[job] = job.take(characters, self.translator, self.search)
            except Exception as error:
                job.error = error
            characters -= job.served - served
        return shares

    def _translate(self, shares: dict[_Job, list[Sentence]], n: int) -> None:
        sentences = [sentence for share in shares.values() for sentence in share]
        try:
            translated = iter(self.translator.translate_sentences(sentences, self.search, n))
            results = {job: list(islice(translated, len(share))) for job, share in shares.items()}
        except Exception as error:
            for job, share in shares.items():
                if len(shares) == 1:
                    job.error = error
                else:
                    # Each job is tried again by itself, so that one bad request does not make the others fail.
                    self._translate({job: share}, n)
            return
        for job, result in results.items():
            job.receive(result)


def _size(text: str) -> int:
    return len(text) + _CHARACTERS_PER_SENTENCE
