"""Turns the segments of a document into lines for a translator, and their translations into segments again.

In a line, a code is a tag or a placeholder with a name that the text does not have. The translator carries it over as
it does any other, and whatever else comes back is text.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from nmt.documents.document import Code, Segment, merged, text_of

# Three spaces or more separate columns.
_LINE_END = re.compile(r"([ ]*[\t\n\r\v\f\x85\u2028\u2029]\s*|(?<![.!? ]) {3,})")
# A longer line is cut, at the end of a sentence if it has one, so that no single line can hold up a server.
_LONGEST_LINE = 4000
_SENTENCE_GAP = re.compile(r"(?<=\w{4}[.!?]) +(?=\w)|(?<=[。！？])(?=\w)")
_WORD_GAP = re.compile(r" +")
# XML cannot hold these characters, and no text needs them.
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class DocumentLines:
    """The lines of some segments. `lines` has each different one once."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self._parts = [list(_cut_into_lines(segment)) for segment in segments]
        texts = (part.text for parts in self._parts for part in parts if isinstance(part, _Line))
        self.lines = list(dict.fromkeys(texts))

    def translated(self, translations: Mapping[str, str]) -> list[Segment]:
        """Return the segments in which each line has become its translation."""
        translated = []
        for segment, parts in zip(self._segments, self._parts, strict=True):
            lines = [part for part in parts if isinstance(part, _Line)]
            if all(translations[line.text] == line.text for line in lines):
                translated.append(segment)
                continue
            new_parts: Segment = []
            for part in parts:
                new_parts += part.parse(translations[part.text]) if isinstance(part, _Line) else [part]
            translated.append(merged(map(_without_stand_in, new_parts)))
        return translated


class _LineEnd(str):
    """The content of a code that stands for white space in the text."""


def _without_stand_in(part: str | Code) -> str | Code:
    return str(part.content) if isinstance(part, Code) and isinstance(part.content, _LineEnd) else part


class _Line:
    """A part of a segment as one line of text."""

    def __init__(self, parts: Segment) -> None:
        text = text_of(parts).lower()
        prefix = next(prefix for length in count(1) if (prefix := "nm" + "t" * length) not in text)
        self._pattern = re.compile(rf"(</?{prefix}\d+/?>|\{{{prefix}\d+\}})")
        self._codes: dict[str, Code] = {}
        names: dict[Code | None, str] = {}
        openers = {part.opener for part in parts if isinstance(part, Code)}
        pieces = []
        for part in parts:
            if isinstance(part, str):
                pieces.append(part)
                continue
            name = names[part] = names.get(part.opener) or f"{prefix}{len(names) + 1}"
            # Without an attribute, an opening tag whose partner is not in the line would be taken for text.
            is_closed = part in openers
            forms = {"open": f"<{name}>" if is_closed else f"</{name}>", "close": f"</{name}>", "word": f"{{{name}}}"}
            pieces.append(forms.get(part.role, f"<{name}/>"))
            self._codes[pieces[-1]] = part
        self.text = re.sub(" {2,}", " ", "".join(pieces))

    def parse(self, translation: str) -> Segment:
        """Return the translation with its codes. Should they be amiss, they all follow the text in their old order."""
        pieces = self._pattern.split(_CONTROL_CHARACTER.sub("", translation))
        tags = pieces[1::2]
        if sorted(tags) == sorted(self._codes) and self._parents(tags) == self._parents(list(self._codes)):
            return [self._codes.get(piece, piece) for piece in pieces]
        return ["".join(pieces[0::2]), *self._codes.values()]

    def _parents(self, tags: list[str]) -> dict[Code, list[Code]]:
        """Return, for each tag, the pairs that are open before it. A placeholder may move into or out of a pair."""
        openers = {code.opener for code in self._codes.values()}
        open_codes: list[Code] = []
        parents = {}
        for code in map(self._codes.__getitem__, tags):
            if code.role != "word":
                parents[code] = open_codes[-1:]
            if code in openers:
                open_codes.append(code)
            elif code.opener in open_codes:
                open_codes.remove(code.opener)
        return parents


def _cut_into_lines(segment: Segment) -> Iterator["str | Code | _Line"]:
    """Yield the lines of a segment, and what stays as it is between them."""
    parts: Segment = []
    for part in merged(segment):
        if isinstance(part, Code):
            parts.append(part)
            continue
        for index, piece in enumerate(_LINE_END.split(part)):
            is_one_break = piece.count("\n") == 1 and "\t" not in piece.partition("\n")[0]
            parts.append(Code("break" if is_one_break else "stop", _LineEnd(piece)) if index % 2 else piece)
    parts = merged(_with_stops(parts))

    start = 0
    for index, part in enumerate(parts):
        if isinstance(part, Code) and (part.role == "stop" or (part.role == "break" and not _goes_on(parts, index))):
            yield from _with_edges(parts[start:index])
            yield part
            start = index + 1
    yield from _with_edges(parts[start:])


def _with_stops(parts: Segment) -> Iterator[str | Code]:
    """Yield the parts with a stop wherever a line would grow too long."""
    length = 0
    for part in parts:
        if isinstance(part, Code):
            length = 0 if part.role == "stop" else length
            yield part
            continue
        start = 0
        while length + len(part) - start > _LONGEST_LINE:
            first = start + max(0, _LONGEST_LINE // 2 - length)
            last = first + _LONGEST_LINE // 2
            gap = _SENTENCE_GAP.search(part, first, last)
            if not gap and length + len(part) - start <= 2 * _LONGEST_LINE:
                break  # The sentence may end after the next code.
            gap = gap or _WORD_GAP.search(part, first, last)
            gap_start, gap_end = gap.span() if gap else (min(last, len(part)),) * 2
            yield part[start:gap_start]
            yield Code("stop", _LineEnd(part[gap_start:gap_end]))
            start, length = gap_end, 0
        length += len(part) - start
        yield part[start:]


def _goes_on(parts: Segment, index: int) -> bool:
    """Return whether the sentence goes on after a line break."""
    before = text_of(parts[max(0, index - 4) : index]).rstrip()
    after = text_of(parts[index + 1 : index + 5]).lstrip()
    return after[:1].islower() and (before[-1:].isalnum() or before.endswith(","))


def _with_edges(parts: Segment) -> Iterator["str | Code | _Line"]:
    """Yield the white space before a line, the line, and the white space after it."""
    if not any(map(str.isalpha, text_of(parts))):
        yield from parts
        return
    first = parts[0] if isinstance(parts[0], str) else ""
    last = parts[-1] if isinstance(parts[-1], str) else ""
    inner = list(parts)
    if isinstance(inner[0], str):
        inner[0] = inner[0].lstrip()
    if isinstance(inner[-1], str):
        inner[-1] = inner[-1].rstrip()
    yield first[: len(first) - len(first.lstrip())]
    yield _Line(merged(inner))
    yield last[len(last.rstrip()) :]
