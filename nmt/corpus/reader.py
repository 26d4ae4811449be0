"""Reads one file in any format. Every command reads its text through this module."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

from nmt.base.errors import UserError
from nmt.corpus.direction import choose_languages
from nmt.corpus.formats import delimited, spreadsheet
from nmt.corpus.formats.columns import read_table
from nmt.corpus.formats.delimited import Row
from nmt.corpus.formats.detection import detect_format, holds_both_sides
from nmt.corpus.formats.registry import FORMATS
from nmt.corpus.languages import language_in_name, same_language
from nmt.corpus.lines import line_blocks
from nmt.corpus.parallel_files import join_sides
from nmt.corpus.settings import InputFormat, ReadSettings
from nmt.corpus.streams import Stream, corpus_members, member_blocks, open_archive, open_stream
from nmt.corpus.tokenized_text import corpus_as_words, find_subwords, log_joining
from nmt.corpus.units import Corpus, Side, Unit, well_formed_units

_BLOCK_SENTENCES = 2000


def format_of(stream: Stream, reading: ReadSettings) -> InputFormat:
    """Return the format that the user gave, or else the detected one."""
    return reading.input_format or detect_format(stream)


def read_both(stream: Stream, reading: ReadSettings) -> Corpus:
    """Read a file that must hold both sides of a corpus."""
    read = FORMATS[format_of(stream, reading)].read
    corpus = read(stream, reading) if read else _read_zip(stream, reading, allow_one_column=False)
    return corpus_as_words(corpus) if reading.joins_subwords() else corpus


def read_side(stream: Stream, side: Side, reading: ReadSettings) -> Corpus:
    """Read a file of which only one side is needed. The file may hold that side or both."""
    file_format = FORMATS[format_of(stream, reading)]
    if file_format.read is None:
        corpus = _read_zip(stream, reading, allow_one_column=True)
    elif file_format.read_side is None:
        corpus = file_format.read(stream, reading)
    else:
        corpus = file_format.read_side(stream, side, reading)
    return corpus_as_words(corpus) if reading.joins_subwords() else corpus


def read_text(path: str, side: Side, reading: ReadSettings) -> Iterator[list[str]]:
    """Yield the sentences of one side in lists.

    For plain text, each list holds all the lines that can be read without waiting for more input.
    """
    stream = open_stream(path)
    if format_of(stream, reading) == "text":
        subwords = None
        for lines in line_blocks(stream, reading):
            if not subwords and (subwords := find_subwords(lines)):
                log_joining(stream.name, subwords)
            yield list(map(subwords.join, lines)) if subwords else lines
        return
    block = []
    for unit in well_formed_units(read_side(stream, side, reading)):
        block.append(unit.source if side == "source" else unit.target)
        if len(block) == _BLOCK_SENTENCES:
            yield block
            block = []
    yield block


def read_rows(path: str, reading: ReadSettings) -> list[Row]:
    """Read all the rows of a small table that is not a corpus."""
    stream = open_stream(path)
    if format_of(stream, reading) != "xlsx":
        return list(delimited.read_rows(stream, reading))
    with stream.seekable() as file, open_archive(file, path) as archive:
        return list(spreadsheet.read_sheet(file, archive, path, reading))


def _read_zip(stream: Stream, reading: ReadSettings, allow_one_column: bool) -> Corpus:
    """Read a zip file, which is either an Excel workbook or an archive of files in other formats."""
    with ExitStack() as stack:
        file = stack.enter_context(stream.seekable())
        archive = stack.enter_context(open_archive(file, stream.name))
        if spreadsheet.is_workbook(archive):
            rows = spreadsheet.read_sheet(file, archive, stream.name, reading)
            corpus = read_table(stream.name, rows, reading, ragged=True, allow_one_column=allow_one_column)
        else:
            corpus = _read_archive(archive, stream.name, replace(reading, input_format=None))
        return corpus._replace(units=_close_after(corpus.units, stack.pop_all()))


def _close_after(units: Iterator[Unit], open_files: ExitStack) -> Iterator[Unit]:
    with open_files:
        yield from units


def _read_archive(archive: zipfile.ZipFile, name: str, reading: ReadSettings) -> Corpus:
    """Read the one corpus in an archive. It is a file with both sides or, as in OPUS, a file for each language."""

    def open_member(member: str) -> Stream:
        stream = Stream(f"{name}/{member}", member_blocks(archive, member, name))
        if detect_format(stream) == "xlsx":
            raise UserError(f"{name} holds the archive {member}; unpack the outer one")
        return stream

    members = corpus_members(archive)
    if len(members) == 1:
        return read_both(open_member(members[0]), reading)

    texts = [member for member in members if not member.endswith(".xml") and language_in_name(member)]
    codes = [language_in_name(member) for member in texts]
    has_file_per_language = len(texts) > 1 and len(set(codes)) == len(codes)
    if has_file_per_language and not any(holds_both_sides(open_member(member)) for member in texts):
        if len(texts) == 2 and not any(reading.languages):
            reading = reading.with_default_languages(_opus_source_language(texts[0], codes), None)
        source_index, target_index = choose_languages(name, codes, reading)
        source = read_side(open_member(texts[source_index]), "source", reading)
        target = read_side(open_member(texts[target_index]), "target", reading)
        return join_sides(source, target)

    if "[Content_Types].xml" in members or "mimetype" in members:
        raise UserError(f"{name} is an office document; save it as plain text, or a spreadsheet as xlsx or CSV")
    listed = ", ".join(members[:6]) or "no text"
    if len(members) > 6:
        listed += ", …"
    example = members[0] if members else "FILE"
    raise UserError(f"{name} holds {listed}; name the files that you mean, as {name}/{example}")


def _opus_source_language(member: str, codes: list[str | None]) -> str | None:
    """Return the code that comes first in the language pair of a name such as `Books.de-en.en`."""
    language_pair = re.search(r"\.([a-z_A-Z]+)-[a-z_A-Z]+\.", member)
    if not language_pair:
        return None
    return next((code for code in codes if same_language(code, language_pair[1])), None)
