"""Splits a TSV or CSV file into rows and cells, and detects its separator and its quoting.

Python's `csv` module lets a stray quote swallow the lines after it. Here lines are joined only if they then make
exactly one row, and in a TSV file only if they are not rows by themselves.
"""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.corpus.lines import lines_of
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream

# The layout of a table is detected from this many rows at its start.
HEAD_ROWS = 1000
# The separators that are rarest in prose come first, and win a tie.
_SEPARATORS = ("\t", " ||| ", ";", "|", ",")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_MAX_LINES_PER_ROW = 100
_QUOTED_CELL = re.compile(r' *"((?:[^"]++|"")*+)" *')
_UNCLOSED_CELL = re.compile(r' *"(?:[^"]++|"")*+')
# Excel names the separator in a first line such as `sep=;`.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\1*')


class Row(NamedTuple):
    """One row of a table, with the number of the line on which it starts."""

    line: int
    cells: list[str]


def read_rows(stream: Stream, reading: ReadSettings) -> Iterator[Row]:
    """Read the rows of a TSV or CSV file, from its first line that is not blank."""
    numbered_lines = enumerate(lines_of(stream, reading), 1)
    head = list(islice(dropwhile(lambda numbered: not numbered[1].strip(), numbered_lines), HEAD_ROWS))
    separator = _SEPARATOR_NAMES.get(str(reading.separator), reading.separator)
    hint = _EXCEL_HINT.fullmatch(head[0][1]) if head else None
    if hint:
        separator = separator or hint[1]
        head = head[1:]
    sample = [line for _, line in head if line.strip()]
    if not sample:
        return iter([])
    separator = separator or find_separator(sample, expect_table=stream.suffix == "csv")
    if not separator:
        raise UserError(
            f"{stream.name} has no tab or other separator between a source and a target; "
            f"give two files as [source,target], or set {reading.key('separator')}"
        )
    may_be_ambiguous = separator in (";", "|") and not reading.separator
    if may_be_ambiguous and _regularity(sample, separator) == 1 and _regularity(sample, ",") == 1:
        log.warning(
            f"{stream.name}: taking {separator} and not the comma as the separator; "
            f"{reading.key('separator')}=comma picks the comma"
        )
    return _RowSplitter(separator, reading.quoting, sample).rows(chain(head, numbered_lines))


def find_separator(lines: Sequence[str], expect_table: bool) -> str | None:
    """Return the separator that gives the most lines the same number of cells, or None if this is no table.

    A tab is preferred. Nearly all lines must agree on any other separator, or half of them with `expect_table`.
    """
    regularity = {separator: _regularity(lines, separator) for separator in _SEPARATORS}
    if regularity["\t"] >= 0.5:
        return "\t"
    best = max(regularity, key=lambda separator: regularity[separator])
    threshold = 0.5 if expect_table else 0.9
    if regularity[best] >= threshold:
        return best
    return "\t" if regularity["\t"] > 0.2 else None


def _regularity(lines: Sequence[str], separator: str) -> float:
    """Return the share of rows that have the most common number of cells, where that number is at least two."""
    if not any(separator in line for line in lines):
        return 0.0
    widths = [len(row.cells) for row in _RowSplitter(separator, None, lines).rows(enumerate(lines))]
    # A title of one or two lines must not count against a short table.
    first_row = next((index for index, width in enumerate(widths[:3]) if width > 1), 0)
    widths = widths[first_row:]
    counts = Counter(width for width in widths if width > 1)
    return max(counts.values(), default=0) / len(widths)


class _RowSplitter:
    """Splits lines into cells. It learns the table's width and its style of quoting from a sample of lines."""

    def __init__(self, separator: str, quoting: bool | None, sample: Sequence[str]) -> None:
        self._separator = separator
        self._quoting = quoting
        if separator == " ||| " and quoting is None:
            self._quoting = False
        # In a TSV file quotes are text, unless a spreadsheet has clearly written them.
        self._quotes_may_be_text = separator == "\t" and quoting is None

        rows = [cells for cells, is_closed in map(self._split, sample) if is_closed]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        self._width = max(widths, key=lambda width: widths[width], default=2)
        text_cells = [cell for cell in chain.from_iterable(rows) if has_letters(cell)]
        self._quotes_all_text = len(sample) > 3 and bool(text_cells) and all(map(_QUOTED_CELL.fullmatch, text_cells))
        # Excel quotes every cell that has a comma, even in a TSV file.
        comma_cells = [cell for cell in text_cells if "," in cell]
        self._quotes_commas = len(comma_cells) > 2 and all(map(_QUOTED_CELL.fullmatch, comma_cells))

    def rows(self, numbered_lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        lookahead: deque[tuple[int, str]] = deque()
        while True:
            numbered = lookahead.popleft() if lookahead else next(numbered_lines, None)
            if numbered is None:
                return
            number, line = numbered
            if '"' not in line or self._quoting is False:
                yield Row(number, line.split(self._separator))
                continue
            cells, is_closed = self._split(line)
            if not is_closed:
                lookahead.extend(islice(numbered_lines, _MAX_LINES_PER_ROW - len(lookahead)))
                cells = self._join_lines(line, lookahead) or cells
            if self._quotes_may_be_text and len(cells) != self._width:
                cells = line.split("\t")
            yield Row(number, list(map(self._unquote, cells)))

    def _join_lines(self, first_line: str, lookahead: deque[tuple[int, str]]) -> list[str] | None:
        """Return the cells of a row that spans several lines, and remove its other lines from `lookahead`.

        Return None, and remove nothing, if the lines do not make exactly one row.
        """
        lines = [first_line]
        for _, next_line in lookahead:
            lines.append(next_line)
            if self._quotes_may_be_text:
                whole_rows = sum(line.count("\t") + 1 >= self._width for line in lines)
                if whole_rows > 1:
                    return None
            if '"' not in next_line:
                continue
            cells, is_closed = self._split("\n".join(lines))
            if not is_closed:
                continue
            has_unquoted_break = any("\n" in cell and not _QUOTED_CELL.fullmatch(cell) for cell in cells)
            if len(cells) != self._width or has_unquoted_break:
                return None
            for _ in lines[1:]:
                lookahead.popleft()
            return cells
        return None

    def _split(self, text: str) -> tuple[list[str], bool]:
        """Return the cells with their quotes, and whether every cell that opens a quote also closes it."""
        cells = []
        is_closed = True
        start = 0
        while start <= len(text):
            quoted = None if self._quoting is False else _QUOTED_CELL.match(text, start)
            if quoted and (quoted.end() == len(text) or text.startswith(self._separator, quoted.end())):
                end = quoted.end()
            else:
                is_closed = is_closed and not _UNCLOSED_CELL.fullmatch(text, start)
                end = text.find(self._separator, start)
                if end < 0:
                    end = len(text)
            cells.append(text[start:end])
            start = end + len(self._separator)
        return cells, is_closed

    def _unquote(self, cell: str) -> str:
        quoted = _QUOTED_CELL.fullmatch(cell)
        if not quoted:
            return cell
        if self._quotes_may_be_text and not self._quotes_all_text:
            needs_quotes = '""' in cell or "\n" in cell or "\t" in cell or (self._quotes_commas and "," in cell)
            if not needs_quotes:
                return cell
        return quoted[1].replace('""', '"').replace("\n", " ")


def has_letters(cell: str) -> bool:
    return any(map(str.isalpha, cell))
