"""The table of file formats. It says how each format is recognised and read, and which settings it uses.

To add a format, write a module with a function `(stream, reading) -> Corpus`, add an entry to `FORMATS`, and add the
entry's name to `InputFormat`, which lists the values that `input_format=` accepts.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from nmt.corpus.formats import gettext_files, records, text, tmx, wmt, xliff
from nmt.corpus.formats.software import catalogues
from nmt.corpus.settings import InputFormat, ReadSettings
from nmt.corpus.streams import ZIP_MAGIC, Stream
from nmt.corpus.units import Corpus, Side

# These are the settings of `ReadSettings` that only some formats use.
FORMAT_SETTINGS = ("encoding", "columns", "header", "separator", "quoting", "sheet")


@dataclass(frozen=True)
class Format:
    """One file format."""

    # This ends the warning "NAME has no effect on ...".
    description: str
    # This reads both sides. It is None for a zip file, which reader.py opens because it may hold any other format.
    read: Callable[[Stream, ReadSettings], Corpus] | None
    # This is used instead of `read` when only one side is needed, if the format reads that differently.
    read_side: Callable[[Stream, Side, ReadSettings], Corpus] | None = None
    # These are the names in `FORMAT_SETTINGS` that the format uses.
    settings: tuple[str, ...] = ("encoding",)
    # If this is false, a corpus usually consists of a source file and a target file.
    has_both_sides: bool = True

    # A file is recognised by its first bytes, its root element or a pattern for its start, and last by its extension.
    magic: tuple[bytes, ...] = ()
    xml_roots: tuple[str, ...] = ()
    start: re.Pattern[str] | None = None
    suffixes: tuple[str, ...] = ()


def _software(name: catalogues.SoftwareFormat, description: str, **signs: Any) -> Format:
    read_side = partial(catalogues.read_side, name)
    return Format(description, catalogues.refuse_lone_file, read_side, has_both_sides=False, **signs)


FORMATS: dict[InputFormat, Format] = {
    # Where a plain file must hold both sides, it is read as a table, and uses the settings of "table".
    "text": Format("plain text", text.read_plain_pairs, text.read_plain_side, has_both_sides=False),
    "table": Format(
        "a TSV or CSV table",
        text.read_table_pairs,
        text.read_table_side,
        settings=("encoding", "columns", "header", "separator", "quoting"),
    ),
    "xlsx": Format("an Excel workbook", None, settings=("columns", "header", "sheet"), magic=(ZIP_MAGIC,)),
    "jsonl": Format(
        "JSON Lines",
        records.read_json_lines,
        records.read_json_lines_side,
        settings=("encoding", "columns"),
        suffixes=("jsonl",),
    ),
    "parquet": Format(
        "Parquet", records.read_parquet, records.read_parquet_side, settings=("columns",), magic=(b"PAR1\x15",)
    ),
    "tmx": Format("TMX", tmx.read_tmx, xml_roots=("tmx",), suffixes=("tmx",)),
    "xliff": Format("XLIFF", xliff.read_xliff, xml_roots=("xliff",), suffixes=("xlf", "xliff", "sdlxliff", "mqxliff")),
    "po": Format("a PO file", gettext_files.read_po, start=gettext_files.PO_START, suffixes=("po",)),
    "mo": Format("an MO file", gettext_files.read_mo, magic=tuple(gettext_files.MO_BYTE_ORDERS)),
    "wmt": Format("WMT's XML", wmt.read_xml, wmt.read_xml_side, xml_roots=("dataset",)),
    "sgml": Format(
        "SGML",
        wmt.refuse_lone_sgml,
        wmt.read_sgml_side,
        has_both_sides=False,
        xml_roots=("mteval", "srcset", "refset", "tstset"),
    ),
    "json": _software("json", "a JSON catalogue"),
    "properties": _software("properties", "Java's properties", suffixes=("properties",)),
    "android": _software("android", "Android's strings", xml_roots=("resources",)),
    "strings": _software("strings", "Apple's strings", suffixes=("strings",)),
    "yaml": _software("yaml", "a YAML locale file", suffixes=("yml", "yaml")),
}
