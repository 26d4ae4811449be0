"""The types that every file format is read into."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import regex

from nmt.base.errors import UserError

Pair = tuple[str, str]
# These are the codes of the source and the target language. None means unknown.
Languages = tuple[str | None, str | None]
# A "hypothesis" is a system's output. It is the target, except in a format that holds references as well.
Side = Literal["source", "target", "hypothesis"]

# These values of `Unit.problem` are tested for in other modules.
UNTRANSLATED = "not translated"
NO_SOURCE = "a key that the source file lacks"
ABOVE_HEADER = "above the header"
ERROR_VALUE = "a spreadsheet's error value, such as #N/A"

# These are like #N/A, #NV, #VALUE!, #¡REF!, #NAME?, #DIV/0! and LibreOffice's Err:502.
_ERROR_VALUE = regex.compile(r"#(?:\p{Lu}/\p{Lu}|NV|YOK|GETTING_DATA|[¡¿]?\p{Lu}[\p{Lu}/0._ ]{1,20}[!?])|Err:5\d\d")


class Unit(NamedTuple):
    """A translation unit, which is a sentence and its translation."""

    source: str
    target: str
    line: int
    problem: str | None = None  # This says why the unit is not a usable pair, if it is not.
    malformed: bool = False  # The problem is a fault in the file, which is an error in a test set.
    more_targets: tuple[str, ...] = ()  # These are further reference translations.
    original_language: str | None = None
    id: str | None = None  # Two files are matched by this, where their sources do not decide.
    context: str | None = None  # This tells apart the messages of a program that have the same source.
    date: str = ""  # This is when the translation was last changed, as in 20240131T120000Z.
    paragraphs: tuple[str, ...] = ()  # A file of one language has these here, if line ends part its text.


class Corpus(NamedTuple):
    """An opened corpus, whose units can be read once."""

    name: str
    languages: Languages
    units: Iterator[Unit]
    # If the file holds only one side, each unit has its text as both source and target, and both languages are equal.
    one_side: bool = False
    side_names: tuple[str, str] | None = None  # These name the two files, if each side has one.
    has_keys: bool = False  # It is read from a program's files, whose texts are paired by their keys.


def is_error_value(cell: str) -> bool:
    """Return whether this is what a spreadsheet shows for a formula that has failed, in any language."""
    return cell.startswith(("#", "Err:")) and bool(_ERROR_VALUE.fullmatch(cell))


def empty_corpus(name: str) -> Corpus:
    return Corpus(name, (None, None), iter([]))


def well_formed_units(corpus: Corpus) -> Iterator[Unit]:
    """Yield the units of a text from which no line may be dropped, and raise at a malformed one.

    Units that lack a translation are still yielded. A table's title is not.
    """
    for unit in corpus.units:
        if unit.malformed:
            raise UserError(f"{corpus.name} line {unit.line}: {unit.problem}; correct that line")
        if unit.problem != ABOVE_HEADER:
            yield unit
