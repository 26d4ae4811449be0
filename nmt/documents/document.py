"""What every format offers: the segments of a file with their inline codes, and the file with other segments."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass

import regex

from nmt.base.errors import UserError
from nmt.base.text import UNSPACED_SCRIPTS
from nmt.corpus.languages import needs_other_script
from nmt.segments.spans import Segment
from nmt.translation.hypothesis import Provenance

# Several formats have these reasons for leaving a text as it is.
COMMENTS = "comments"
NOT_TO_TRANSLATE = "marked as not to be translated"
OTHER_LANGUAGE = "in another language"
PROGRAM_CODE = "code"

_WORD = regex.compile(r"""(?<!\S)[(“„«"']?[\p{L}\p{M}][\p{L}\p{M}'’-]*+[.,;:!?…)”“»"]*+(?!\S)""")
_UNSPACED_WORDS = regex.compile(f"[{UNSPACED_SCRIPTS}]{{5}}")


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
    linked: Collection[str] = ()  # The other files of its folder have links that end in `#` and one of these.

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
    # These are the texts that stay untranslated, each after its reason. The summary counts those that look like prose.
    skipped: Sequence[tuple[str, str]] = ()

    @abstractmethod
    def write(self, translations: Sequence[Segment]) -> bytes:
        """Return the file with a translation for each segment. One that equals its segment leaves that as it was."""

    def write_with(self, translations: Sequence[Segment], provenances: Sequence[Provenance]) -> bytes:
        """Do what `write` does, and note where each translation is from if the format has a place for that."""
        return self.write(translations)


class AnnotatedDocument(Document):
    """A file that tells its reviewers the origin, the match and the confidence of each translation."""

    def write(self, translations: Sequence[Segment]) -> bytes:
        return self.write_with(translations, [Provenance()] * len(translations))

    @abstractmethod
    def write_with(self, translations: Sequence[Segment], provenances: Sequence[Provenance]) -> bytes: ...


def looks_like_prose(text: str) -> bool:
    """Return whether a text has several words, and more words than other things."""
    words = len(_WORD.findall(text))
    return (words > 1 and 2 * words > len(text.split())) or bool(_UNSPACED_WORDS.search(text))
