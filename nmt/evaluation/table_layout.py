"""Lays out a table of strings as plain text, Markdown, LaTeX or CSV.

Cells are escaped, so that they are never read as a formula, a number or markup. The first column is aligned to the
left, and the other columns to the right.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence

Table = list[list[str]]  # This is a list of rows. The first row is the header.

_NEEDS_APOSTROPHE = re.compile(
    # A spreadsheet would run these as a formula. The apostrophe is included so that the escape can be undone.
    r"\s*[=+\-@'＝＋－＠]|[\t\r]"
    # A spreadsheet would turn these into a number or a date.
    r"|[\d\s.,:/%eE+-]*\d[\d\s.,:/%eE+-]*$"
)
_MARKDOWN_MARKUP = re.compile(
    r"[\\`*\[\]<>|&~$]"
    # An underscore is markup unless it has a letter or digit on both sides.
    r"|(?<![^\W_])_|_(?![^\W_])"
)
_LATEX_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "±": r"$\pm$",
    # After the \\ that ends a row, LaTeX would read these two as its arguments.
    "[": "{[}",
    "*": "{*}",
}


def text_table(table: Table) -> str:
    """Return the table for a terminal, where a character such as a Chinese one is two cells wide."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]

    def format_row(row: Sequence[str]) -> str:
        cells = []
        for column, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            cells.append(cell + padding if column == 0 else padding + cell)
        return "  ".join(cells).rstrip()

    header, *rows = table
    rule = ["─" * width for width in widths]
    return "\n".join(format_row(row) for row in [header, rule, *rows])


def markdown_table(table: Table) -> str:
    """Return the table as Markdown, with its cells escaped."""
    header, *rows = ["| " + " | ".join(map(escape_markdown, row)) + " |" for row in table]
    alignments = "|---|" + "--:|" * (len(table[0]) - 1)
    return "\n".join([header, alignments, *rows])


def latex_table(table: Table, column_spec: str | None = None) -> str:
    """Return a `tabular` environment for the booktabs package, with its cells escaped."""
    if column_spec is None:
        column_spec = "l" + "r" * (len(table[0]) - 1)
    header, *rows = [" & ".join(map(escape_latex, row)) + r" \\" for row in table]
    begin = r"\begin{tabular}{" + column_spec + "}"
    return "\n".join([begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"])


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Return the rows as CSV. A string that a spreadsheet would run or convert gets an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(map(_escape_cell, row))
    return text.getvalue()


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Return the content of a CSV file. It has a byte-order mark, because Excel needs one to recognise UTF-8."""
    return csv_text(rows).encode("utf-8-sig")


def escape_latex(text: str) -> str:
    """Return LaTeX that prints `text` as it is. Control characters become spaces."""
    printable = re.sub("[\0-\x1f\x7f]", " ", text)
    escaped = printable.translate(str.maketrans(_LATEX_ESCAPES))
    return escaped.replace("--", "-{}-")  # LaTeX would join two hyphens into a dash.


def escape_markdown(text: str) -> str:
    """Return Markdown that shows `text` as it is."""
    return _MARKDOWN_MARKUP.sub(lambda match: "\\" + match[0], text)


def _escape_cell(cell: object) -> object:
    if isinstance(cell, str) and _NEEDS_APOSTROPHE.match(cell):
        return f"'{cell}"
    return cell
