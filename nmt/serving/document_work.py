"""Reads and writes the documents of requests, in a process of their own.

That is pure Python, and takes seconds for a large file. In a thread it would hold the interpreter's lock against the
models and the event loop, and could not be ended when its client has gone.
"""

import asyncio
import os
import pickle
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

from nmt.base.errors import UserError
from nmt.base.processes import collect_less_often
from nmt.documents.distinct import DistinctSegments
from nmt.documents.document import Document, SourceFile
from nmt.documents.formats import DocumentFormat, open_document
from nmt.documents.html import HtmlText
from nmt.segments.spans import Segment, written
from nmt.translation.hypothesis import Provenance

Result = TypeVar("Result")

_MOST_PROCESSES = 4
_SHORT_FRAGMENTS = 2000  # This many bytes of HTML take less time than starting a process does.
# The models come before a large file. It still gets a third of the time of any other process, so it never starves.
_LARGE_FILE = 100_000
_NICENESS = 5


class Source(NamedTuple):
    """An uploaded file. Without a format, it is a fragment of HTML."""

    file: SourceFile
    format: DocumentFormat | None = None
    contexts: Collection[str] = ()  # The memory has translations of their own for the segments in these.


class Key(NamedTuple):
    """Segments with equal keys get the same translation."""

    segment: Hashable
    context: str | None = None


class Translation(NamedTuple):
    segment: Segment
    provenance: Provenance


class Contents(NamedTuple):
    segments: dict[Key, Segment]
    contexts: set[str]
    looked_up: set[str]  # The segments depend on whether `SourceFile.remembered` has these.


class DocumentWork:
    def __init__(self) -> None:
        self._slots = asyncio.Semaphore(_MOST_PROCESSES)

    async def read(self, sources: list[Source]) -> list[Contents]:
        return await self._run(_read, sources)

    async def write(self, sources: list[Source], versions: list[dict[Key, Translation]]) -> list[list[bytes]]:
        """Return each source in each of several translations of its segments."""
        return await self._run(_write, sources, versions)

    async def _run(self, function: Callable[..., Result], sources: list[Source], *arguments: object) -> Result:
        size = sum(len(source.file.content) for source in sources)
        if size <= _SHORT_FRAGMENTS and not any(source.format for source in sources):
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
                if size > _LARGE_FILE and hasattr(os, "setpriority"):
                    os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + _NICENESS)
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


class _Fragment(Document):
    def __init__(self, file: SourceFile) -> None:
        self._html = HtmlText(file.content.decode(), file, with_attributes=False)
        self.segments = self._html.segments

    def write(self, translations: Sequence[Segment]) -> bytes:
        return self._html.render(translations).encode()


class _Remembered(Container[str]):
    """Stands in for the sources of the memory, and notes what a document looks up."""

    def __init__(self, sources: Container[str]) -> None:
        self._sources = sources
        self.approved: set[str] = set()
        self.looked_up: set[str] = set()

    def __contains__(self, source: object) -> bool:
        self.looked_up.add(str(source))
        return source in self._sources or source in self.approved


class _Opened:
    """A document, with its segments in groups: one for each of the source's `contexts`, and one for the rest."""

    def __init__(self, source: Source) -> None:
        self._remembered = _Remembered(source.file.remembered)
        file = replace(source.file, remembered=self._remembered)
        self._document = document = open_document(file, source.format) if source.format else _Fragment(file)
        self._indices: dict[str | None, list[int]] = defaultdict(list)
        for index, context in enumerate(document.contexts or [None] * len(document.segments)):
            self._indices[context if context in source.contexts else None].append(index)
        self._groups = {
            context: DistinctSegments([document.segments[index] for index in indices])
            for context, indices in self._indices.items()
        }

    @property
    def contents(self) -> Contents:
        groups = self._groups.items()
        segments = {Key(key, context): segment for context, group in groups for key, segment in group.by_key.items()}
        contexts = {context for context in self._document.contexts if context is not None}
        return Contents(segments, contexts, self._remembered.looked_up)

    def write(self, version: Mapping[Key, Translation]) -> bytes:
        texts = list(self._document.segments)
        provenances = [Provenance()] * len(texts)
        for context, group in self._groups.items():
            found = {key: version[Key(key, context)] for key in group.by_key}
            approved = (group.by_key[key] for key in found if found[key].provenance.origin == "memory")
            self._remembered.approved.update(map(written, approved))
            translated = group.translated({key: best.segment for key, best in found.items()})
            noted = group.provenances({key: best.provenance for key, best in found.items()})
            for index, text, provenance in zip(self._indices[context], translated, noted, strict=True):
                texts[index], provenances[index] = text, provenance
        return self._document.write_with(texts, provenances)


def _read(sources: list[Source]) -> list[Contents]:
    return [_Opened(source).contents for source in sources]


def _write(sources: list[Source], versions: Sequence[Mapping[Key, Translation]]) -> list[list[bytes]]:
    return [list(map(document.write, versions)) for document in map(_Opened, sources)]
