"""Reads and writes the documents of requests, in a process of their own.

That is pure Python, and takes seconds for a large file. In a thread it would hold the interpreter's lock against the
models and the event loop, and could not be ended when its client has gone.
"""

import asyncio
import os
import pickle
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

from nmt.base.errors import UserError
from nmt.base.processes import collect_less_often
from nmt.documents.distinct import DistinctSegments
from nmt.documents.document import SourceFile
from nmt.documents.formats import DocumentFormat, open_document
from nmt.documents.html import HtmlText
from nmt.segments.spans import Segment

Result = TypeVar("Result")

_MOST_PROCESSES = 4
_SHORT_FRAGMENTS = 2000  # This many bytes of HTML take less time than starting a process does.


class Source(NamedTuple):
    """An uploaded file. Without a format, it is a fragment of HTML."""

    file: SourceFile
    format: DocumentFormat | None = None


class DocumentWork:
    def __init__(self) -> None:
        self._slots = asyncio.Semaphore(_MOST_PROCESSES)

    async def segments(self, sources: list[Source]) -> dict[Hashable, Segment]:
        """Return the different segments of the sources, by their keys."""
        return await self._run(_segments, sources)

    async def write(self, sources: list[Source], versions: list[dict[Hashable, Segment]]) -> list[list[bytes]]:
        """Return each source in each of several translations of its segments."""
        return await self._run(_write, sources, versions)

    async def _run(self, function: Callable[..., Result], sources: list[Source], *arguments: object) -> Result:
        has_upload = any(source.format for source in sources)
        if not has_upload and sum(len(source.file.content) for source in sources) <= _SHORT_FRAGMENTS:
            return function(sources, *arguments)
        program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import main; main()"
        pipe = asyncio.subprocess.PIPE
        async with self._slots:
            # In a group of its own, the process finishes its work after Ctrl-C, as the server does. In a session of
            # its own, Linux would give it half of a core whatever its priority.
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-c", program, stdin=pipe, stdout=pipe, process_group=0
            )
            try:
                if hasattr(os, "setpriority"):
                    os.setpriority(os.PRIO_PROCESS, process.pid, 19)  # The models come first.
                reply, _ = await process.communicate(pickle.dumps((function, sources, *arguments)))
            finally:
                with suppress(ProcessLookupError):
                    process.kill()
        if not reply:
            raise UserError(f"{sources[0].file.name} could not be read, and may be too large for this server; split it")
        result: Result | UserError = pickle.loads(reply)
        if isinstance(result, UserError):
            raise result
        return result


def main() -> None:
    """Run in the child process."""
    collect_less_often()
    function, *arguments = pickle.load(sys.stdin.buffer)
    try:
        result = function(*arguments)
    except UserError as error:
        result = error
    sys.stdout.buffer.write(pickle.dumps(result))


def _segments(sources: list[Source]) -> dict[Hashable, Segment]:
    return DistinctSegments([segment for source in sources for segment in _open(source)[0]]).by_key


def _write(sources: list[Source], versions: Sequence[Mapping[Hashable, Segment]]) -> list[list[bytes]]:
    results = []
    for segments, write in map(_open, sources):
        distinct = DistinctSegments(segments)
        results.append([write(distinct.translated(translations)) for translations in versions])
    return results


def _open(source: Source) -> tuple[list[Segment], Callable[[list[Segment]], bytes]]:
    if source.format:
        document = open_document(source.file, source.format)
        return document.segments, document.write
    html = HtmlText(source.file.content.decode(), source.file, with_attributes=False)
    return html.segments, lambda translations: html.render(translations).encode()
