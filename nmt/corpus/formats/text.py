"""Reads plain text, which has one sentence on each line, and TSV and CSV files."""

from nmt.base.errors import UserError
from nmt.corpus.formats.columns import read_table
from nmt.corpus.formats.delimited import read_rows
from nmt.corpus.languages import language_in_name
from nmt.corpus.lines import lines_of
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import Corpus, Side, Unit


def read_plain_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read each line as one sentence."""
    lines = lines_of(stream, reading)
    units = (Unit(line, line, number) for number, line in enumerate(lines, 1))
    language = language_in_name(stream.name)
    return Corpus(stream.name, (language, language), units, one_side=True)


def read_plain_pairs(stream: Stream, reading: ReadSettings) -> Corpus:
    """Read a plain file that must hold both sides as a table, unless it looks like XML or a JSON array."""
    if not reading.input_format and stream.head.lstrip().startswith((b"<?xml", b"[{", b"[\n")):
        raise UserError(
            f"{stream.name} is in no format that nmt knows; give TMX, XLIFF, WMT's XML, or JSON with an object a line"
        )
    return read_table_pairs(stream, reading)


def read_table_pairs(stream: Stream, reading: ReadSettings) -> Corpus:
    """Read a TSV or CSV file that must have a source and a target column."""
    return read_table(stream.name, read_rows(stream, reading), reading)


def read_table_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read a TSV or CSV file in which one column of text is enough."""
    return read_table(stream.name, read_rows(stream, reading), reading, allow_one_column=True)
