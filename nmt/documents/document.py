"""What every format offers: the segments of a file with their inline codes, and the file with other segments."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from nmt.base.errors import UserError
from nmt.corpus.languages import needs_other_script

# A "word" is a code that takes a place in the grammar of its sentence, as a page number or a command does.
# A "break" ends a line, and a "stop" also ends the sentence.
Role = Literal["open", "close", "void", "word", "break", "stop"]


@dataclass(frozen=True, eq=False)
class Code:
    """Something inside a segment that is not text. `content` is what the format needs in order to write it again."""

    role: Role
    content: Any
    opener: "Code | None" = None  # A closing code has its partner here, if that is in the same segment.


# A segment is a paragraph, a message or a cell. Its translation has the same codes, each once, and nested alike.
Segment = list[str | Code]


@dataclass(frozen=True)
class SourceFile:
    """A file to translate. `name` is for messages."""

    name: str
    content: bytes
    src_lang: str | None
    tgt_lang: str | None
    encoding: str | None = None
    # A bilingual format takes over what has been translated in this earlier version of the output.
    earlier: "SourceFile | None" = None
    remembered: Container[str] = ()  # The translation memory has these sources.

    def require_script(self, language: str | None) -> None:
        """Refuse a file that asks for the model's target language in another script."""
        if needs_other_script(language, self.tgt_lang):
            raise UserError(
                f"{self.name} asks for {language}, but the model translates into {self.tgt_lang}, which has another "
                f"script; choose another model, or add tgt_lang={language} if that is what it has learnt"
            )


class Document(ABC):
    """An opened file. A subclass takes a `SourceFile`, and raises a `UserError` if that is broken."""

    segments: list[Segment]
    contexts: Sequence[str | None] = ()  # A catalogue has the `Unit.context` of each segment here.

    @abstractmethod
    def write(self, translations: Sequence[Segment]) -> bytes:
        """Return the file with a translation for each segment. One that equals its segment leaves that as it was."""


def text_of(segment: Iterable[str | Code]) -> str:
    """Return the text of a segment without its codes."""
    return "".join(part for part in segment if isinstance(part, str))


def merged(parts: Iterable[str | Code]) -> Segment:
    """Return a segment in which no text is empty or follows another text."""
    segment: Segment = []
    for part in parts:
        if isinstance(part, str) and segment and isinstance(segment[-1], str):
            segment[-1] += part
        elif part != "":
            segment.append(part)
    return segment
