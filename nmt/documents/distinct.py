"""Lists each different segment of a document once, in a form that can be compared and sent to another process."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from nmt.base.text import to_single_line
from nmt.segments.spans import Code, Segment, flat, merged, spelt_out, text_of, written
from nmt.translation.hypothesis import Provenance

# A longer segment is cut, at the end of a sentence if it has one, so that no single one can hold up a server.
_LONGEST = 20_000
_GAPS = (re.compile(r"(?<=\w{4}[.!?]) (?=\w)|(?<=[。！？])(?=\w)|\n"), re.compile(r"(?<=\w) (?=\w)"))
_WITHIN_LINE = re.compile(r"[^\t-\r\x85\u2028\u2029]+")


class DistinctSegments:
    """`by_key` has the segments that need translating. There, the content of a document's code is its number."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self._pieces = [list(map(_Piece, _cut(merged(segment)))) for segment in segments]
        self.by_key = {piece.key: piece.numbered for pieces in self._pieces for piece in pieces if piece.has_letters}

    def translated(self, translations: Mapping[Hashable, Segment]) -> list[Segment]:
        """Return the document's segments in these translations. One that has not changed is returned as it was."""
        translated = []
        for segment, pieces in zip(self._segments, self._pieces, strict=True):
            parts = merged(
                part
                for piece in pieces
                for part in (piece.restored(translations[piece.key]) if piece.has_letters else piece.parts)
            )
            translated.append(segment if _as_text(parts) == _as_text(segment) else _as_text(parts))
        return translated

    def provenances(self, by_key: Mapping[Hashable, Provenance]) -> list[Provenance]:
        """Return the provenance of each of the document's segments, from those of the distinct ones."""
        return [
            Provenance.of_parts((text_of(piece.parts), by_key[piece.key]) for piece in pieces if piece.has_letters)
            for pieces in self._pieces
        ]


class _Piece:
    def __init__(self, parts: Segment) -> None:
        self.parts = parts
        self.has_letters = any(map(str.isalpha, text_of(parts)))
        self.numbered: Segment = []
        copies: dict[Code | None, Code] = {}
        key: list[Hashable] = []
        for number, part in enumerate(parts):
            if isinstance(part, str):
                self.numbered.append(_WITHIN_LINE.sub(lambda match: to_single_line(match[0]), part))
                key.append(part)
            else:
                copy = copies[part] = replace(part, content=number, opener=copies.get(part.opener))
                self.numbered.append(copy)
                key.append((copy.role, copy.text, copy.kind, copy.example, copy.opener and copy.opener.content))
        self.key: Hashable = tuple(key)

    def restored(self, translation: Segment) -> Segment:
        """Return a translation with the document's own codes. An empty one would lose the text."""
        if not written(translation).strip():
            return self.parts
        return [part if isinstance(part, str) or part.text else self.parts[part.content] for part in translation]


def _as_text(segment: Segment) -> Segment:
    """Return a segment in which only the document's own codes are left."""
    return merged(written([part]) if isinstance(part, Code) and part.text else part for part in segment)


def _cut(segment: Segment) -> Iterator[Segment]:
    text = flat(segment)
    cuts = [0]
    while len(text) - cuts[-1] > _LONGEST:
        first, last = cuts[-1] + _LONGEST // 2, cuts[-1] + _LONGEST
        gap = _GAPS[0].search(text, first, last) or _GAPS[1].search(text, first, last)
        cuts.append(gap.end() if gap else last)
    items = spelt_out(segment) if cuts[1:] else segment
    for start, end in pairwise([*cuts, len(items)]):
        yield merged(items[start:end])
