"""Reads filled rating sheets, however a spreadsheet program has sorted and saved them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.manifest import read_manifest
from nmt.corpus.formats.delimited import Row
from nmt.corpus.reader import read_rows
from nmt.corpus.settings import ReadSettings, SideFileSettings
from nmt.evaluation.human.sheets import KEY_FILE, QUESTIONS, SHEETS_FOLDER

_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx")
# This maps what a rater may write under "better" to the value of the rating.
_PAIRWISE_ANSWERS = {"a": 1.0, "1": 1.0, "b": 0.0, "2": 0.0, "tie": 0.5, "=": 0.5, "equal": 0.5, "same": 0.5, "0": 0.5}


class Rating(NamedTuple):
    """One rater's answer to one question about one row of a sheet."""

    rater: str
    sentence: int
    systems: list[list[str]]  # For each translation in the row, this lists the systems that wrote it.
    value: float  # This is a score from 0 to 100. In a pairwise task, it is 1 for A, 0 for B and 0.5 for a tie.


@dataclass(frozen=True)
class Ratings:
    """All the answers in a folder of sheets."""

    task: str
    systems: list[str]
    test_set_size: int  # This counts all sentences of the test set, and not only those that were rated.
    answers: dict[str, list[Rating]]  # The key is the question.


class _SheetReading(SideFileSettings):
    def tolerates_bad_bytes(self) -> bool:
        return True  # Only ids and answers are read. They are ASCII, in whichever code page a rater has saved them.


class _AnswerCell(NamedTuple):
    location: str  # This is the file and the line, for error messages.
    row_id: str
    question: str
    text: str


def read_ratings(folder: Path, encoding: str | None = None, encoding_setting: str = "encoding") -> Ratings:
    """Read every sheet in a folder that `write_sheets` made.

    `encoding_setting` is the name under which the user can give the encoding, for errors.
    """
    if folder.resolve().name == SHEETS_FOLDER and not (folder / KEY_FILE).is_file():
        folder = folder.resolve().parent
    if not (folder / KEY_FILE).is_file():
        raise UserError(
            f"{folder} has no {KEY_FILE}; give the out= folder of nmt rating-sheets, with the filled sheets in it"
        )
    key = read_manifest(folder / KEY_FILE)
    reading = _SheetReading(encoding=encoding, quoting=True, encoding_setting=encoding_setting)

    # The key of both dictionaries is a question and the id of a row.
    values: dict[tuple[str, str], float] = {}
    locations: dict[tuple[str, str], str] = {}
    for sheet in _find_sheets(folder):
        for location, row_id, question, text in _read_answer_cells(sheet, key["task"], reading):
            if row_id not in key["rows"]:
                raise UserError(
                    f"{location} has the id {row_id}, which {KEY_FILE} lacks; use the key that was made with this sheet"
                )
            value = _parse_answer(text, question, location)
            first_value = values.setdefault((question, row_id), value)
            first_location = locations.setdefault((question, row_id), location)
            if value != first_value:
                raise UserError(
                    f"{location} and {first_location} rate the same row differently; "
                    "make a sheet per rater, with raters="
                )
    if not values:
        raise UserError(f"no sheet in {folder} is filled in; put the raters' files there")
    expected_count = len(key["rows"]) * len(QUESTIONS[key["task"]])
    if len(values) < expected_count:
        log.warning(f"{expected_count - len(values):,} of {expected_count:,} answers are blank, and left out")

    answers = defaultdict(list)
    for (question, row_id), value in sorted(values.items()):
        answers[question].append(Rating(**key["rows"][row_id], value=value))
    return Ratings(key["task"], key["systems"], key["sentences"], dict(answers))


def _find_sheets(folder: Path) -> list[Path]:
    # Spreadsheet programs leave lock files whose names begin with a dot or a tilde.
    return [
        file
        for file in sorted([*folder.iterdir(), *folder.glob(f"{SHEETS_FOLDER}/*")])
        if file.suffix.lower() in _SHEET_SUFFIXES and not file.name.startswith((".", "~"))
    ]


def _read_answer_cells(sheet: Path, task: str, reading: ReadSettings) -> Iterator[_AnswerCell]:
    """Yield the answers in a sheet that are not blank."""
    rows = iter(read_rows(str(sheet), reading))
    titles = _read_header(rows, sheet, task)
    id_column = titles.index("id")
    answer_columns = {question: titles.index(question) for question in QUESTIONS[task] if question in titles}
    for line, cells in rows:
        location = f"{sheet} line {line}"
        if any(cell.strip() for cell in cells[len(titles) :]):
            raise UserError(f"{location} has more cells than its header; check its quotes and decimal commas")
        # A spreadsheet program may drop the empty cells at the end of a row.
        padded = [cell.strip() for cell in cells] + [""] * len(titles)
        for question, column in answer_columns.items():
            if padded[column]:
                yield _AnswerCell(location, padded[id_column], question, padded[column])


def _read_header(rows: Iterator[Row], sheet: Path, task: str) -> list[str]:
    """Consume the rows up to and including the header, and return the first word of each title in lower case."""
    for row in rows:
        titles = [_first_word(cell.casefold()) for cell in row.cells]
        if "id" in titles and any(question in titles for question in QUESTIONS[task]):
            return titles
    questions = " or ".join(QUESTIONS[task])
    raise UserError(f"{sheet} has no columns id and {questions}; restore its header, or move it away")


def _first_word(text: str) -> str:
    words = text.split()
    return words[0] if words else ""


def _parse_answer(text: str, question: str, location: str) -> float:
    if question == "better":
        choice = text.casefold().lstrip("'")
        if choice not in _PAIRWISE_ANSWERS:
            raise UserError(f"{location} has {text} under better; write A, B or tie")
        return _PAIRWISE_ANSWERS[choice]
    try:
        score = float(text.replace(",", ".").rstrip("% "))
    except ValueError:
        score = None
    if score is None or not 0 <= score <= 100:
        raise UserError(f"{location} has {text} under {question}; write a number from 0 to 100")
    return score
