"""The parts of a segment: text, and codes for all that is syntax. Each kind of span makes a promise.

- Text is translated.
- An atom is one code, such as a placeholder. It comes out once and whole.
- A pair is an "open" and a "close" code. It comes out once, nested as before, around the translation of its content.
- A choice is ICU's plural or select. Its syntax is "stop" codes, between which each branch is a sentence.

A segment is a flat list and no tree, because a pair may reach over several sentences or cues.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

# A "word" takes a place in the grammar of its sentence, and a "void" does not. A "break" ends a line, and a "stop" also
# ends the sentence. A "key" is the accelerator mark of a label.
Role = Literal["open", "close", "void", "word", "break", "stop", "key"]
# It stands for each code where a segment is searched as one string.
CODE = "\ufffc"

# This is the offset of a first character, and the offset after a last one.
Span = tuple[int, int]
# The text from a start up to an end gives way to the new text.
Edit = tuple[int, int, str]


@dataclass(frozen=True, eq=False)
class Code:
    """Syntax inside a segment. One from a document has the `content` that writes it, and one from text has `text`."""

    role: Role
    content: Any = None
    opener: "Code | None" = None  # A closing code has its partner here, if that is in the same segment.
    text: str = ""
    kind: str = ""  # its row in the table of `patterns.py`
    name: str = ""  # of a tag, or of the argument that a `#` shows
    example: str = ""  # a number that the model reads in its place


Part = str | Code
Segment = list[Part]
# The characters or codes from a start up to an end give way to the new parts.
Splice = tuple[int, int, Sequence[Part]]


def codes_of(segment: Iterable[Part]) -> Iterator[Code]:
    return (part for part in segment if isinstance(part, Code))


def text_of(segment: Iterable[Part]) -> str:
    """Return the text of a segment without its codes."""
    return "".join(part for part in segment if isinstance(part, str))


def written(segment: Iterable[Part]) -> str:
    """Return a segment as a line has it. A document's code has no text, and is `CODE` there."""
    return "".join(part if isinstance(part, str) else part.text or CODE for part in segment)


def flat(segment: Iterable[Part]) -> str:
    """Return the text with `CODE` for each code. Its offsets are those of `spliced` and `spelt_out`."""
    return "".join(part if isinstance(part, str) else CODE for part in segment)


def spelt_out(segment: Iterable[Part]) -> Segment:
    """Return a segment in which each character is a part."""
    return [item for part in segment for item in (part if isinstance(part, str) else (part,))]


def merged(parts: Iterable[Part]) -> Segment:
    """Return a segment in which no text is empty or follows another text."""
    segment: Segment = []
    for is_text, group in groupby(filter(None, parts), lambda part: isinstance(part, str)):
        run = list(group)
        segment += [text_of(run)] if is_text else run
    return segment


def spliced(segment: Segment, splices: Iterable[Splice]) -> Segment:
    """Apply splices that do not overlap. Those at the same place keep their order."""
    ordered = sorted(splices, key=lambda splice: splice[:2])
    if not ordered:
        return segment
    items = spelt_out(segment)
    parts: Segment = []
    position = 0
    for start, end, new_parts in ordered:
        parts += [*items[position:start], *new_parts]
        position = max(position, end)
    return merged(parts + items[position:])


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """Do to a text what `spliced` does to a segment. This makes no list of its characters, so it suits a whole file."""
    pieces = []
    position = 0
    for start, end, new_text in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [text[position:start], new_text]
        position = max(position, end)
    return "".join([*pieces, text[position:]])


def overlaps(span: Span, others: Iterable[Span]) -> bool:
    """Return whether a span shares a character with any of a few others."""
    return any(span[0] < end and start < span[1] for start, end in others)
