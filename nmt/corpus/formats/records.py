"""Reads JSON Lines, JSON arrays and Parquet as tables whose header holds the keys of the records.

Hugging Face's nested `{"translation": {"en": ...}}` is unwrapped.
"""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from nmt.base.errors import UserError
from nmt.base.text import to_single_line
from nmt.corpus import limits
from nmt.corpus.encoding import decode_head, decode_stream
from nmt.corpus.formats.columns import read_table
from nmt.corpus.formats.delimited import HEAD_ROWS, Row
from nmt.corpus.lines import lines_of
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import Stream
from nmt.corpus.units import Corpus, Side

JSON_ARRAY_START = re.compile(r'\s*\[\s*\{\s*"')
_DEPTH_CHANGES = {"start_array": 1, "start_map": 1, "end_array": -1, "end_map": -1}
# Each record comes with the number of its line or row.
_Records = Iterator[tuple[int, Any]]


def read_json_lines(stream: Stream, reading: ReadSettings) -> Corpus:
    return _read_records(stream.name, _json_records(stream, reading), reading, allow_one_column=False)


def read_json_lines_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read JSON Lines in which one field of text is enough."""
    return _read_records(stream.name, _json_records(stream, reading), reading, allow_one_column=True)


def read_parquet(stream: Stream, reading: ReadSettings) -> Corpus:
    return _read_records(stream.name, _parquet_records(stream), reading, allow_one_column=False)


def read_parquet_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read a Parquet file in which one column of text is enough."""
    return _read_records(stream.name, _parquet_records(stream), reading, allow_one_column=True)


def _read_records(name: str, records: _Records, reading: ReadSettings, allow_one_column: bool) -> Corpus:
    rows = _records_to_rows(name, records)
    return read_table(name, rows, replace(reading, header=True), ragged=True, allow_one_column=allow_one_column)


def _json_records(stream: Stream, reading: ReadSettings) -> _Records:
    """Yield the items of an array, or else the value on each line that is not blank, or None if it is not valid."""
    if JSON_ARRAY_START.match(decode_head(stream.head)):
        yield from _array_items(stream, reading)
        return
    for number, line in enumerate(lines_of(stream, reading), 1):
        if line.strip():
            try:
                record = json.loads(line, strict=False)
            except (ValueError, RecursionError):
                record = None
            yield number, record


def _array_items(stream: Stream, reading: ReadSettings) -> _Records:
    """Yield each item of a file that is one JSON array, with the line on which the item begins."""
    import ijson

    line = first_line = 1
    item_characters = 0

    def pieces() -> Iterator[bytes]:
        # ijson tells no positions, so it gets at most one line at a time.
        nonlocal line, item_characters
        for block in decode_stream(stream, reading):
            for piece in io.StringIO(block.strip("\ufeff\x1a")):
                if item_characters > limits.LINE_CHARACTERS:
                    raise limits.too_long_error(stream.name, first_line, "record")
                item_characters += len(piece)
                yield piece.encode()
                line += piece.endswith("\n")

    # `ijson.items` would build the items too, but its memory grows with the square of their depth.
    events = ijson.basic_parse(ijson.from_iter(pieces()))
    depth = 0
    try:
        for event, value in islice(events, 1, None):  # without the opening bracket
            if depth == 0:
                item = ijson.ObjectBuilder()
                first_line = line
                item_characters = 0
            depth += _DEPTH_CHANGES.get(event, 0)
            if depth >= limits.NESTING:
                raise limits.too_deep_error(stream.name, line)
            if depth >= 0:
                item.event(event, float(value) if isinstance(value, Decimal) else value)
            if depth == 0:
                yield first_line, item.value
    except UserError:
        raise
    except (ijson.JSONError, ValueError) as error:
        raise UserError(
            f"{stream.name} line {line} is not valid JSON, or the file is cut short; "
            "correct it, or write it again as one array or as JSON Lines"
        ) from error


def _parquet_records(stream: Stream) -> _Records:
    try:
        from pyarrow import ArrowException
        from pyarrow.parquet import ParquetFile
    except ImportError as error:
        raise UserError(f"{stream.name} is Parquet; in the project's folder, pip install '.[parquet]'") from error
    with stream.seekable() as file:
        try:
            table = ParquetFile(file)
            row_groups = map(table.metadata.row_group, range(table.num_row_groups))
            unpacked_bytes = sum(group.total_byte_size for group in row_groups)
            limits.check_unpacked_size(stream.name, unpacked_bytes, file.seek(0, io.SEEK_END))
            batches = table.iter_batches(256, use_threads=False)
            yield from enumerate(chain.from_iterable(batch.to_pylist() for batch in batches), 1)
        except (ArrowException, OSError) as error:
            raise UserError(f"{stream.name} is damaged or cut short ({error}); fetch or write it again") from error


def _records_to_rows(name: str, records: _Records) -> Iterator[Row]:
    """Yield a header of keys, and then a row for each record. A record that is not an object has no cells."""
    flat_records = ((line, _flatten(record)) for line, record in records)
    head = list(islice(flat_records, HEAD_ROWS))
    # The order of the keys may set the direction, so it is taken from the records that have the most keys.
    fullest_first = sorted((record or {} for _, record in head), key=len, reverse=True)
    keys = list(dict.fromkeys(chain.from_iterable(fullest_first)))
    if head and not keys:
        raise UserError(f'{name} is not JSON Lines; write an object a line, such as {{"en": "Yes.", "de": "Ja."}}')
    if keys:
        yield Row(0, keys)
    for line, record in chain(head, flat_records):
        if record is None:
            yield Row(line, [])
        else:
            yield Row(line, [record.get(key, "") for key in keys])


def _flatten(record: Any) -> dict[str, str] | None:
    """Return the strings and numbers of a record as text, or None if the record is not an object."""
    if not isinstance(record, dict):
        return None
    nested = record.get("translation")
    fields = nested if isinstance(nested, dict) else record
    # Some data sets hold a list of languages and a list of the texts in those languages.
    if isinstance(fields.get("language"), list) and isinstance(fields.get("translation"), list):
        fields = dict(zip(map(str, fields["language"]), fields["translation"], strict=False))
    return {key: to_single_line(str(value)) for key, value in fields.items() if isinstance(value, str | int | float)}
