"""Keeps text from being taken for a formula, a number or markup."""

import csv
import io
import re
from collections.abc import Iterable

# What a spreadsheet would run, or turn into a number or a date; and the mark itself, so that it can be undone.
_NOT_TEXT = re.compile(r"\s*[=+\-@'＝＋－＠]|[\t\r]|[\d\s.,:/%eE+-]*\d[\d\s.,:/%eE+-]*$")
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    # After the \\ that ends a row, these would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """A string that a spreadsheet would not leave alone gets an apostrophe in front."""
    text = io.StringIO()
    guarded = ([f"'{c}" if isinstance(c, str) and _NOT_TEXT.match(c) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(guarded)
    return text.getvalue()


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """For a file. Without the byte-order mark Excel would not read it as UTF-8."""
    return csv_text(rows).encode("utf-8-sig")


def latex(text: str) -> str:
    printable = re.sub("[\0-\x1f\x7f]", " ", text)
    return printable.translate(str.maketrans(_LATEX)).replace("--", "-{}-")


def markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", lambda match: "\\" + match[0], text)
