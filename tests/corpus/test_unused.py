import gzip
import os
import subprocess
import sys
import zipfile
from dataclasses import fields, replace
from typing import get_args

import openpyxl
import pyarrow
import pytest
from pyarrow import parquet

from nmt import UserError
from nmt.base.unused import unused_in
from nmt.corpus.corpora import open_corpora
from nmt.corpus.formats.registry import FORMAT_SETTINGS, FORMATS
from nmt.corpus.settings import DataSettings, InputFormat, ReadSettings
from nmt.corpus.unused import formats_of, unused_by_formats, unused_data_settings, unused_without_folders

TABLE_SETTINGS = {"columns", "header", "separator", "quoting", "sheet"}
TEXTS = {
    "a.en": "Yes\nNo\n",
    "a.de": "Ja\nNein\n",
    "pairs": "Yes\tJa\nNo\tNein\n",
    "a.csv": 'en,de\n"Yes",Ja\n',
    "a.jsonl": '{"en": "Yes", "de": "Ja"}\n',
    "a.tmx": '<tmx><tu><tuv lang="en"><seg>Yes</seg></tuv><tuv lang="de"><seg>Ja</seg></tuv></tu></tmx>',
    "a.po": 'msgid "Yes"\nmsgstr "Ja"\n',
    "en/a.txt": "Yes.\n",
    "de/a.txt": "Ja.\n",
}
# Each of these values changes what is read, or is an error, wherever its setting is used.
HARMFUL = {"encoding": "klingon", "columns": ["x"], "header": False, "separator": "e", "quoting": False, "sheet": "x"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in TEXTS.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "a.tmx.gz").write_bytes(gzip.compress(TEXTS["a.tmx"].encode()))
    with zipfile.ZipFile("opus.zip", "w") as archive:
        archive.write("a.en")
        archive.write("a.de")
    workbook = openpyxl.Workbook()
    for row in (["en", "de"], ["Yes", "Ja"]):
        workbook.active.append(row)
    workbook.save("a.xlsx")
    parquet.write_table(pyarrow.Table.from_pylist([{"en": "Yes", "de": "Ja"}]), "a.parquet")


def unused_read_settings(paths, reading, one_side=False):
    return unused_by_formats(formats_of(paths, reading, one_side=one_side))


def read(paths, reading):
    try:
        return [list(corpus.units) for corpus in open_corpora(paths, reading)]
    except UserError as error:
        return str(error)


def test_the_table_of_formats_agrees_with_the_settings():
    assert tuple(FORMATS) == get_args(InputFormat)
    assert {field.name for field in fields(ReadSettings)} == {"src_lang", "tgt_lang", "input_format", *FORMAT_SETTINGS}
    assert all(set(file_format.settings) <= set(FORMAT_SETTINGS) for file_format in FORMATS.values())


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("a.en a.de", TABLE_SETTINGS),
        ("a.tmx.gz a.po", TABLE_SETTINGS),
        ("opus.zip", TABLE_SETTINGS),
        ("opus.zip/a.en opus.zip/a.de", TABLE_SETTINGS),
        ("a.en pairs", TABLE_SETTINGS),
        ("a.csv", {"sheet"}),
        ("a.tmx a.en a.de a.csv", {"sheet"}),
        ("a.jsonl", TABLE_SETTINGS - {"columns"}),
        ("a.parquet", {"encoding", *TABLE_SETTINGS} - {"columns"}),
        ("a.xlsx", {"encoding", "separator", "quoting"}),
        ("a.xlsx a.csv", set()),
    ],
)
def test_exactly_the_settings_that_change_nothing_are_declared(paths, expected):
    paths = paths.split()
    reading = ReadSettings()
    assert set(unused_read_settings(paths, reading)) == expected
    units = read(paths, reading)
    harmless = {name for name, value in HARMFUL.items() if read(paths, replace(reading, **{name: value})) == units}
    assert harmless == expected


def test_a_plain_file_is_a_table_only_where_it_must_hold_both_sides():
    reading = ReadSettings()
    assert unused_read_settings(["pairs"], reading) == {"sheet": "on a TSV or CSV table"}
    assert set(unused_read_settings(["pairs", "a.tmx"], reading)) == {"sheet"}
    assert unused_read_settings(["pairs"], reading, one_side=True) == dict.fromkeys(TABLE_SETTINGS, "on plain text")
    assert set(unused_read_settings(["-"], ReadSettings(input_format="text"))) == {"sheet"}
    assert set(unused_read_settings(["-"], ReadSettings(input_format="text"), one_side=True)) == TABLE_SETTINGS


def test_without_files_no_setting_applies():
    assert set(unused_read_settings([], ReadSettings())) == {"input_format", *FORMAT_SETTINGS}


@pytest.mark.parametrize("path", ["-", "./-", "/dev/stdin", "fifo", "missing", "damaged", "opus.zip/x", "~?/x", "a\0"])
def test_a_pipe_or_a_bad_file_goes_by_the_given_format(tmp_path, caplog, path):
    os.mkfifo("fifo")
    (tmp_path / "damaged").write_bytes(b"PK\x03\x04....")
    assert unused_read_settings([path], ReadSettings()) == {}
    assert unused_read_settings([path, "a.de"], ReadSettings()) == {}
    assert set(unused_read_settings([path], ReadSettings(input_format="tmx"))) == TABLE_SETTINGS
    assert not caplog.text


def test_min_confidence_needs_folders_of_documents():
    assert set(unused_without_folders(["a.csv"])) == {"min_confidence"}
    assert unused_without_folders(["en", "de"]) == {}
    assert set(unused_read_settings(["en", "de"], ReadSettings())) == TABLE_SETTINGS


@pytest.mark.parametrize(
    ("settings", "unused", "used"),
    [
        ({"train": ["a.tmx"]}, "columns min_confidence extra_weight url test_set", "encoding held_out dir"),
        ({"train": ["a.tmx"], "valid": ["a.csv"]}, "sheet", "columns held_out"),
        ({"train": ["a.tmx"], "valid": ["a.tmx"], "test": ["a.tmx"]}, "held_out", ""),
        ({"train": ["a.xlsx"]}, "encoding", "sheet"),
        ({"train": ["a.xlsx"], "extra": ["a.csv"]}, "separator", "encoding extra_weight"),
        ({"train": ["a.tmx"], "extra": ["en", "de"]}, "columns", "min_confidence"),
        ({"builtin": "demo"}, "sheet held_out url test_set", "columns"),
        ({"builtin": "multi30k"}, "columns held_out", "encoding url test_set dir"),
        ({"builtin": "multi30k", "dir": "copy", "test": ["a.tmx"]}, "url test_set", "dir"),
        ({"builtin": "multi30k", "train": ["a.po"], "valid": ["a.po"], "test": ["a.po"]}, "dir url test_set", ""),
        ({}, "", "encoding columns"),
    ],
)
def test_training_declares_its_unused_data_settings(settings, unused, used):
    data = DataSettings(**settings)
    declared = {*unused_data_settings(data), *unused_in(data, prefix="data.")}
    assert declared >= {f"data.{name}" for name in unused.split()}
    assert not declared & {f"data.{name}" for name in used.split()}


def test_the_declarations_do_not_load_numpy():
    code = "import sys, nmt.corpus.unused; assert not {'numpy', 'openpyxl', 'torch'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
