"""Reads the human scores that metrics are checked against: filled rating sheets, or a table such as WMT publishes."""

import math
import re
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from nmt.base.errors import UserError, suggest
from nmt.base.logs import log
from nmt.corpus.formats.delimited import Row
from nmt.corpus.lines import read_lines
from nmt.corpus.reader import read_rows
from nmt.corpus.settings import SideFileSettings
from nmt.evaluation.human.averaging import SentenceScores, average_ratings, average_scores, standardise
from nmt.evaluation.human.ratings import read_ratings

_ENCODING_SETTING = "human_encoding"
_SENTENCE_TITLES = ("sentence", "line", "segment", "seg", "sid", "seg_id")
_SCORE_TITLES = ("z", "z.scr", "z_score", "z-score", "score", "human")  # An earlier title is preferred.
# A comma between two digits does not count as a separator, since it may be a decimal comma.
_SEPARATOR = re.compile(r"[\t;|]|,(?!\d)|\D,")


class HumanScores(NamedTuple):
    """Human scores by the name of the system. A higher score is better."""

    systems: dict[str, float]
    sentences: SentenceScores  # This is empty if only whole systems were scored.


def read_human_scores(
    path: str, column: str | None, systems: list[str], sentence_count: int, encoding: str | None = None
) -> HumanScores:
    """Read the human scores of `systems` from a folder of rating sheets or from a table.

    `column` chooses the question of the sheets or the column of the table. `sentence_count` is the size of the test
    set. Warnings and errors call these settings `human_column` and `human_encoding`.
    """
    if Path(path).is_dir():
        scores = _read_sheets(path, column, sentence_count, encoding)
    else:
        scores = _read_table(path, column, systems, sentence_count, encoding)
    missing = [system for system in systems if system not in scores.systems]
    if len(missing) == len(systems):
        raise UserError(f"{path} names none of the systems ({', '.join(systems[:4])}); rename them with names=")
    if missing:
        log.warning(f"{path} has no scores for {', '.join(missing)}")
    return scores


def _read_sheets(path: str, question: str | None, sentence_count: int, encoding: str | None) -> HumanScores:
    ratings = read_ratings(Path(path), encoding, _ENCODING_SETTING)
    if ratings.test_set_size != sentence_count:
        raise UserError(
            f"{path} is for a test set of {ratings.test_set_size} sentences, not {sentence_count}; give that test set"
        )
    question = question or next(iter(ratings.answers))
    if question not in ratings.answers:
        raise UserError(f"unknown value human_column={question}; {suggest(question, ratings.answers)}")
    answers = ratings.answers[question]
    if ratings.task == "direct":
        answers = standardise(answers)
    sentence_scores = average_ratings(answers)
    return HumanScores(_system_means(sentence_scores), sentence_scores)


def _read_table(
    path: str, column: str | None, systems: list[str], sentence_count: int, encoding: str | None
) -> HumanScores:
    header, rows, system_column = _find_system_rows(path, systems, encoding)
    if not rows:
        return HumanScores({}, {})
    sentence_column = next((index for index, title in enumerate(header) if title in _SENTENCE_TITLES), None)
    numeric_columns = [
        index
        for index, cell in enumerate(rows[0].cells)
        if index not in (system_column, sentence_column) and _parse_number(cell) is not None
    ]
    score_column = _choose_score_column(path, column, header, numeric_columns)

    scores = []
    for line, cells in rows:
        score = _parse_number(cells[score_column])
        if score is None:
            raise UserError(f"{path} line {line} has the score {cells[score_column] or '(none)'}; write a number")
        # Without a column of sentences, all the scores of a system are averaged as if they were for one sentence.
        number = "1" if sentence_column is None else cells[sentence_column]
        if not (number.isdecimal() and 1 <= int(number) <= sentence_count):
            raise UserError(f"{path} line {line} has sentence {number}; number them from 1 to {sentence_count}")
        system = str(_match_system(cells[system_column], systems))
        scores.append((system, int(number) - 1, score))

    sentence_scores = average_scores(scores)
    return HumanScores(_system_means(sentence_scores), {} if sentence_column is None else sentence_scores)


def _system_means(sentence_scores: SentenceScores) -> dict[str, float]:
    return {system: fmean(scores.values()) for system, scores in sentence_scores.items()}


def _find_system_rows(path: str, systems: list[str], encoding: str | None) -> tuple[list[str], list[Row], int]:
    """Return the header in lower case, the rows that name one of `systems`, and the column that holds the names.

    The header is empty if the table has none.
    """
    rows = _read_nonempty_rows(path, encoding)
    if not rows:
        return [], [], 0
    rows = _skip_title(path, rows)

    def count_systems(column: int) -> int:
        return len({_match_system(row.cells[column], systems) for row in rows} - {None})

    system_column = max(range(len(rows[0].cells)), key=count_systems)
    header = []
    if all(_parse_number(cell) is None for cell in rows[0].cells):
        header = [cell.casefold() for cell in rows[0].cells]
        rows = rows[1:]
    return header, [row for row in rows if _match_system(row.cells[system_column], systems)], system_column


def _read_nonempty_rows(path: str, encoding: str | None) -> list[Row]:
    """Read a table and strip its cells. If the file has no other separator, spaces separate the cells."""
    lines = []
    if not path.lower().endswith(".xlsx"):
        lines = list(read_lines(path, encoding, _ENCODING_SETTING))
    has_separator = any(_SEPARATOR.search(line) for line in lines)
    if lines and not has_separator and " " in lines[0].strip():
        rows = [Row(number, line.split()) for number, line in enumerate(lines, 1)]
    else:
        rows = read_rows(path, SideFileSettings(encoding=encoding, encoding_setting=_ENCODING_SETTING))

    nonempty_rows = []
    for line_number, cells in rows:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            nonempty_rows.append(Row(line_number, stripped))
    return nonempty_rows


def _skip_title(path: str, rows: list[Row]) -> list[Row]:
    """Drop any lines above the table, which begins at the first row that has as many cells as the last row."""
    width = len(rows[-1].cells)
    start = next(index for index, row in enumerate(rows) if len(row.cells) == width)
    for row in rows[start:]:
        if len(row.cells) != width:
            raise UserError(f"{path} line {row.line} has {len(row.cells)} columns but the last has {width}; correct it")
    return rows[start:]


def _match_system(cell: str, systems: list[str]) -> str | None:
    """Return the system that a cell names, if any. WMT adds a number to each name, as in `Online-B.1234`."""
    if cell in systems:
        return cell
    without_number = re.sub(r"\.\d+$", "", cell)
    return without_number if without_number in systems else None


def _choose_score_column(path: str, requested: str | None, header: list[str], numeric_columns: list[int]) -> int:
    """Return the requested column. By default, return one with a usual title, or else the only column of numbers."""
    if not numeric_columns:
        raise UserError(f"{path} has no column of numbers; write a system and its score on each line")
    # The user can name a column by its number, counted from 1, or by its title.
    columns_by_name = {str(column + 1): column for column in numeric_columns}
    if header:
        columns_by_name |= {header[column]: column for column in numeric_columns}
    names = [requested.casefold()] if requested else _SCORE_TITLES
    for name in names:
        if name in columns_by_name:
            return columns_by_name[name]
    if len(numeric_columns) == 1 and not requested:
        return numeric_columns[0]
    choices = ", ".join(header[column] if header else str(column + 1) for column in numeric_columns)
    raise UserError(f"{path} has numbers in the columns {choices}; say which are the scores with human_column=")


def _parse_number(cell: str) -> float | None:
    """Return the finite number in a cell, or None. A decimal comma and a typographic minus sign are accepted."""
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
