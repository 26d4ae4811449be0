"""The failures of a language model, and the places in the user's text that they name."""

from collections.abc import Iterator
from contextlib import contextmanager

from nmt.base.errors import UserError

_QUOTED_CHARACTERS = 70


class RemoteError(UserError):
    """The server has not given a translation."""


class AnswerError(RemoteError):
    """There is no translation of one sentence, though others may get theirs. Callers add what they know of it."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(problem, remedy)
        self.problem = problem  # For example, "is empty".
        self.remedy = remedy or "give its translation in memory=, or try another model"
        self.sentence = ""
        self.position = 0  # among the sentences of one search
        self.line: int | None = None
        self.place = "line"

    @property
    def cause(self) -> str:
        return f"the language model's answer for {quoted(self.sentence)} {self.problem}"

    def __str__(self) -> str:
        if self.line is None:
            return f"{self.cause}; {self.remedy}"
        return f"{self.place} {self.line}: {self.cause}; {self.remedy}, or allow gaps with llm.max_failures="


def quoted(text: str, limit: int = _QUOTED_CHARACTERS) -> str:
    """Return the start of a text on one line, without characters that a terminal would act on."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return f'"{text}"' if len(text) <= limit else f'"{text[:limit]}…"'


@contextmanager
def lines_counted(after: int, place: str = "line") -> Iterator[None]:
    """Let a failure name its line in the whole text, of which the block translates a part."""
    try:
        yield
    except AnswerError as error:
        error.line = error.line and after + error.line
        error.place = place
        raise


@contextmanager
def file_named(name: str, content: bytes) -> Iterator[None]:
    """Let a failure name the document, and also the line if only one has the sentence as the model has read it."""
    try:
        yield
    except AnswerError as error:
        lines = [number for number, line in enumerate(content.splitlines(), 1) if error.sentence.encode() in line]
        place = f"{name} line {lines[0]}" if len(lines) == 1 and b"\0" not in content else name
        raise RemoteError(f"{place}: {error}") from None
