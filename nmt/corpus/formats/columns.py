"""Turns the rows of any table into pairs. It finds the table's header, and its source and target columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.direction import choose_languages, language_settings, matches_only_reversed
from nmt.corpus.formats.delimited import HEAD_ROWS, Row, has_letters
from nmt.corpus.languages import find_language, language_of, same_language
from nmt.corpus.settings import ReadSettings
from nmt.corpus.units import ABOVE_HEADER, ERROR_VALUE, Corpus, Languages, Unit, empty_corpus, is_error_value

# The header is looked for in this many rows, because a title may stand above it.
_HEADER_SEARCH_ROWS = 10
_HEADING_END = r"([ _-]?(text|sentence|segment|string))?( ?\(.*\))?"
_SOURCE_HEADING = re.compile(rf"(source|src|original|msgid|input){_HEADING_END}")
_TARGET_HEADING = re.compile(rf"(target|tgt|trg|translation|translated|reference|ref|msgstr|output){_HEADING_END}")

_ID_HEADING = re.compile(r"((segment|seg|sentence|string|unit)[ _-]?)?id|key")
_KEY = re.compile(r"[!-~]*?(\d|[A-Za-z][._][A-Za-z])[!-~]*")  # such as menu.open, MSG_12 or doc3-17


class _Layout(NamedTuple):
    """Where a table's text is. Columns and rows count from 0, and both columns are equal if there is only one side."""

    source: int
    target: int
    languages: Languages = (None, None)
    header_row: int | None = None


def read_table(
    name: str, rows: Iterator[Row], reading: ReadSettings, *, ragged: bool = False, allow_one_column: bool = False
) -> Corpus:
    """Read the rows of a table as a corpus.

    In a `ragged` table, such as a workbook, every cell is certain to be in the right column, so rows may have any
    number of cells. With `allow_one_column`, a table that holds only one side is accepted.
    """
    # Blank rows are skipped. A row with no cells at all is a broken record, which is kept so that it is reported.
    rows = (row for row in rows if any(map(str.strip, row.cells)) or not row.cells)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        return empty_corpus(name)
    widths = Counter(len(row.cells) for row in head if len(row.cells) > 1)
    if widths:
        width = max(widths) if ragged else widths.most_common(1)[0][0]
    elif allow_one_column:
        width = 1
    else:
        raise UserError(
            f"{name} has only one column; give two files as [source,target], or check {reading.key('separator')}"
        )
    layout = _LayoutFinder(name, head, width, reading).find(allow_one_column)
    title = []
    id_column = None
    if layout.header_row is not None:
        id_column = _find_heading(_ID_HEADING, head[layout.header_row].cells)
        width = max(width, len(head[layout.header_row].cells))
        title = [Unit(" ".join(row.cells), "", row.line, ABOVE_HEADER) for row in head[: layout.header_row]]
        head = head[layout.header_row + 1 :]
    units = _rows_to_units(chain(head, rows), layout, width, ragged, None if id_column in layout[:2] else id_column)
    return Corpus(name, layout.languages, chain(title, units), one_side=layout.source == layout.target)


def _rows_to_units(
    rows: Iterable[Row], layout: _Layout, width: int, ragged: bool, id_column: int | None
) -> Iterator[Unit]:
    source = layout.source
    target = layout.target
    # Under a header, a row may leave out the empty cells at its end.
    min_width = width if layout.header_row is None else max(source, target) + 1
    for line, cells in rows:
        if not cells:
            yield Unit("", "", line, "not a JSON object", malformed=True)
        elif ragged or len(cells) == width or (len(cells) >= min_width and not "".join(cells[width:]).strip()):
            source_text = cells[source] if source < len(cells) else ""
            target_text = cells[target] if target < len(cells) else ""
            problem = ERROR_VALUE if is_error_value(source_text) or is_error_value(target_text) else None
            unit_id = cells[id_column].strip() if id_column is not None and id_column < len(cells) else None
            yield Unit(source_text, target_text, line, problem, id=unit_id)
        else:
            yield Unit(cells[0], " ".join(cells[1:]), line, "wrong number of columns", malformed=True)


class _LayoutFinder:
    """Finds the layout of a table from its first rows and the user's settings."""

    def __init__(self, name: str, head: list[Row], width: int, reading: ReadSettings) -> None:
        self._name = name
        self._width = width
        self._reading = reading
        rows = [_fit_to_width(row.cells, width) for row in head]
        self._header_candidates = rows[:_HEADER_SEARCH_ROWS]
        # The table proper starts at the first row that fills several cells, because a title fills only one.
        wide_rows = (index for index, cells in enumerate(self._header_candidates) if sum(map(bool, cells)) > 1)
        self._first_index = next(wide_rows, 0)
        self._first_row = rows[self._first_index]

        body = rows[self._first_index + 1 :] or rows
        self._numeric_columns: list[int] = []
        self._text_columns: list[int] = []
        self._key_columns: list[int] = []
        for column in range(width):
            filled = [cells[column] for cells in body if cells[column]]
            if sum(map(has_letters, filled)) < len(filled) / 2:
                self._numeric_columns.append(column)
            elif filled:
                self._text_columns.append(column)
                if sum(len(cell) < 200 and bool(_KEY.fullmatch(cell)) for cell in filled) >= 0.9 * len(filled):
                    self._key_columns.append(column)

    def find(self, allow_one_column: bool) -> _Layout:
        """Use the columns that the user gave, or else those that a header names, or else the first with text."""
        reading = self._reading
        if reading.columns:
            return self._layout_from_setting(reading.columns, allow_one_column)
        if reading.header is not False:
            for index, cells in enumerate(self._header_candidates):
                layout = self._layout_from_header(cells, is_first_row=index == self._first_index)
                if layout:
                    return layout._replace(header_row=index)
        if allow_one_column:
            column = self._only_text_column()
            if column is not None:
                return self._detect_other_header(_Layout(column, column))

        prose_columns = [column for column in self._text_columns if column not in self._key_columns]
        choices = (prose_columns, self._text_columns, list(range(self._width)))
        columns = next(columns for columns in choices if len(columns) > 1)
        source, target = columns[:2]
        has_numbers = source in self._numeric_columns or target in self._numeric_columns
        if len(columns) > 2 or has_numbers:
            doubt = ", though they hold numbers" if has_numbers else ""
            log.warning(
                f"{self._name}: taking columns {source + 1} and {target + 1} of {self._width} as source and "
                f"target{doubt}; '{reading.key('columns')}=[A,B]' picks others"
            )
        return self._detect_other_header(_Layout(source, target))

    def _only_text_column(self) -> int | None:
        """Return the column with the heading `text`, or else the only column of text that is not an identifier."""
        headings = [cell.casefold() for cell in self._first_row]
        if self._reading.header and "text" in headings:
            return headings.index("text")
        if self._width == 1:
            return 0
        columns = self._text_columns
        if self._reading.header is not False:
            columns = [column for column in columns if headings[column] != "id"]
        return columns[0] if len(columns) == 1 else None

    def _detect_other_header(self, layout: _Layout) -> _Layout:
        """Decide whether the first row is a header, for columns that were chosen without the help of one."""
        has_header = self._reading.header
        if has_header is None:
            has_header = self._first_row_looks_like_header(layout)
        return layout._replace(header_row=self._first_index) if has_header else layout

    def _first_row_looks_like_header(self, layout: _Layout) -> bool:
        cells = self._first_row
        # A word above a column of numbers or of keys is a heading.
        if any(_ID_HEADING.fullmatch(cells[column].casefold()) for column in self._key_columns):
            return True
        for column in self._numeric_columns:
            if column not in (layout.source, layout.target) and has_letters(cells[column]):
                return True
        if self._layout_from_header(cells, is_first_row=False):
            return True
        if layout.source != layout.target:
            return False
        return self._is_heading_of_only_column(cells[layout.source]) or "id" in map(str.casefold, cells)

    def _is_heading_of_only_column(self, cell: str) -> bool:
        """Accept only a few words as the heading, because any other word may be the first sentence."""
        wanted = self._reading.languages
        language = language_of(cell, wanted)
        is_wanted_language = any(same_language(language, code) for code in wanted)
        return is_wanted_language or cell.casefold() == "text" or _names_a_side(cell)

    def _layout_from_setting(self, columns: list[str], allow_one_column: bool) -> _Layout:
        """Return the layout for `columns`, which holds headings, or numbers that count from 1."""
        key = self._reading.key("columns")
        if allow_one_column and len(columns) == 1:
            columns = [columns[0], columns[0]]
        elif len(columns) != 2 or columns[0] == columns[1]:
            raise UserError(f"{key} must name two columns; write '{key}=[English,German]' or '{key}=[2,3]'")
        wanted = [column.strip().casefold() for column in columns]
        are_numbers = all(map(str.isdecimal, wanted))
        if not are_numbers:
            for index, cells in enumerate(self._header_candidates):
                headings = [cell.casefold() for cell in cells]
                if set(wanted) <= set(headings):
                    source, target = map(headings.index, wanted)
                    return _Layout(source, target, (language_of(cells[source]), language_of(cells[target])), index)
        if not (are_numbers and all(1 <= int(number) <= self._width for number in wanted)):
            listed = ", ".join(cell[:30] for cell in self._first_row if cell)
            raise UserError(
                f"{self._name} has no columns {' and '.join(dict.fromkeys(columns))}; its first row is {listed}; "
                f"give {key} two of its headings, or two numbers from 1 to {self._width}"
            )
        source, target = (int(number) - 1 for number in wanted)
        src_lang = language_of(self._first_row[source], self._reading.languages)
        tgt_lang = language_of(self._first_row[target], self._reading.languages)
        if self._reading.header is None and src_lang and tgt_lang and src_lang != tgt_lang:
            return _Layout(source, target, (src_lang, tgt_lang), self._first_index)
        return self._detect_other_header(_Layout(source, target))

    def _layout_from_header(self, cells: list[str], is_first_row: bool) -> _Layout | None:
        """Return the columns that `cells` names, or None if it is not a header.

        In the first row any two languages make a header. In another row they must be those that the user asked for.
        """
        wanted = self._reading.languages
        codes = self._heading_languages(cells)
        has_wanted_languages = all(code and find_language(code, codes) is not None for code in wanted)
        if len(set(filter(None, codes))) > 1 and (is_first_row or has_wanted_languages):
            return self._layout_from_languages(codes)

        source = _find_heading(_SOURCE_HEADING, cells)
        target = _find_heading(_TARGET_HEADING, cells)
        language_columns = [column for column, code in enumerate(codes) if code and column not in (source, target)]
        # A header may name one side and one language, as in `Source` and `German`.
        if is_first_row and len(language_columns) == 1:
            if source is None:
                source = language_columns[0]
            elif target is None:
                target = language_columns[0]
        if source is None or target is None:
            return None
        if matches_only_reversed(wanted, (codes[source], codes[target])):
            source, target = target, source
        return _Layout(source, target, (codes[source], codes[target]))

    def _heading_languages(self, cells: list[str]) -> list[str | None]:
        """Return the language that each cell names, or None."""
        wanted = self._reading.languages
        codes = [
            None if column in self._numeric_columns else language_of(cell, wanted) for column, cell in enumerate(cells)
        ]
        # As a heading, `id` or `no` seldom means Indonesian or Norwegian. It does only if the table needs it to.
        doubtful_headings = {"id", "no"} - set(wanted)
        doubtful = [
            column for column, cell in enumerate(cells) if codes[column] and cell.casefold() in doubtful_headings
        ]
        certain_count = sum(map(bool, codes)) - len(doubtful)
        if certain_count >= 2 or len(self._text_columns) > 2:
            for column in doubtful:
                codes[column] = None
        return codes

    def _layout_from_languages(self, codes: list[str | None]) -> _Layout | None:
        reading = self._reading
        language_columns = [column for column, code in enumerate(codes) if code]
        listed = ", ".join(filter(None, codes))
        if not reading.header and all(reading.languages):
            if all(find_language(str(wanted), codes) is None for wanted in reading.languages):
                log.warning(f"{self._name}: taking the first row for text, and not for the languages {listed}")
                return None
        elif len(language_columns) > 2 and not any(reading.languages):
            settings = language_settings(reading)
            log.warning(f"{self._name}: taking the first two of the languages {listed}; {settings} pick others")
            codes = codes[: language_columns[2]]
        source, target = choose_languages(self._name, codes, reading)
        return _Layout(source, target, (codes[source], codes[target]))


def is_heading(cell: str) -> bool:
    """Return whether a cell names a language or a side."""
    return bool(language_of(cell)) or _names_a_side(cell)


def _names_a_side(cell: str) -> bool:
    heading = cell.strip().casefold()
    return bool(_SOURCE_HEADING.fullmatch(heading) or _TARGET_HEADING.fullmatch(heading))


def _find_heading(pattern: re.Pattern[str], cells: list[str]) -> int | None:
    return next((column for column, cell in enumerate(cells) if pattern.fullmatch(cell.casefold())), None)


def _fit_to_width(cells: list[str], width: int) -> list[str]:
    """Strip the cells, and cut or pad the row to `width`."""
    return [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))
