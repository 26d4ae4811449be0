"""Sentences are paired by what they are, wherever a file says so."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt import UserError
from nmt.corpus.settings import ReadSettings
from nmt.corpus.testset import read_test_set
from tests.support import write_lines

PAIRS = [("Open it.", "Öffne es."), ("Save", "Speichern"), ("Open it.", "Mach auf."), ("Close", "Schließen")]
UNITS = [(f"u{number}", *pair) for number, pair in enumerate(PAIRS)]
TARGETS = [target for _, target in PAIRS]
TEMPLATES = {
    "xlf": ("<xliff>", '<trans-unit id="{}"><source>{}</source><target>{}</target></trans-unit>', "</xliff>"),
    "tmx": (
        "<tmx>",
        '<tu tuid="{}"><tuv lang="en"><seg>{}</seg></tuv><tuv lang="de"><seg>{}</seg></tuv></tu>',
        "</tmx>",
    ),
    "po": ("", 'msgctxt "{}"\nmsgid "{}"\nmsgstr "{}"', ""),
    "csv": ("id,source,target", "{},{},{}", ""),
    "jsonl": ("", '{{"id": "{}", "en": "{}", "de": "{}"}}', ""),
    "ids.csv": ("id,text", "{0},{2}", ""),
}


def saved(folder, name, units):
    head, unit, tail = TEMPLATES[name.partition(".")[2]]
    return str(write_lines(folder / name, [head, *(unit.format(*fields) for fields in units), tail]))


def read(*references, src=None):
    return read_test_set(src, references, ReadSettings())


@given(st.sampled_from(["xlf", "tmx", "po", "csv", "jsonl"]), st.sampled_from([*TEMPLATES]), st.permutations(UNITS))
def test_the_order_of_the_units_does_not_matter(tmp_path_factory, reference_format, other_format, shuffled):
    folder = tmp_path_factory.getbasetemp()
    reference, other = saved(folder, f"a.{reference_format}", UNITS), saved(folder, f"b.{other_format}", shuffled)
    assert read(reference).read_translations(other, ReadSettings()) == TARGETS
    assert read(reference, other).references == [TARGETS, TARGETS]


def test_a_tools_file_is_paired_with_plain_sources_although_it_drops_their_tags(tmp_path):
    src = write_lines(tmp_path / "src", ["<b>Save</b>", "“Close”"])
    test_set = read(str(write_lines(tmp_path / "ref", ["a", "b"])), src=str(src))
    output = saved(tmp_path, "out.xlf", [("1", "Close", "Schließen"), ("2", "Save", "Speichern")])
    assert test_set.read_translations(output, ReadSettings()) == ["Speichern", "Schließen"]


def test_what_does_not_pair_is_named(tmp_path, caplog):
    first = saved(tmp_path, "a.csv", UNITS)
    other = saved(tmp_path, "b.csv", [*UNITS[:3], ("u3", "Quit", "Beenden")])
    plain = str(write_lines(tmp_path / "plain", TARGETS))
    for references in ([first, other], [plain, first, other]):
        with pytest.raises(UserError, match=r'a.csv line 5 has the source "Close", which .*b.csv lacks'):
            read(*references)
    with pytest.raises(UserError, match='the source "Close"'):
        read(first).read_translations(other, ReadSettings())
    assert read(saved(tmp_path, "c.csv", UNITS[:3])).read_translations(other, ReadSettings()) == TARGETS[:3]
    assert 'line 5 with the source "Quit"' in caplog.text


def test_an_error_value_in_a_text_file_is_no_reference(tmp_path):
    first, second = write_lines(tmp_path / "a.de", ["#N/A", "zwei"]), write_lines(tmp_path / "b.de", ["eins", "#REF!"])
    assert read_test_set(None, [str(first)], ReadSettings()).references == [["zwei"]]
    assert read_test_set(None, [str(first), str(second)], ReadSettings()).references == [["eins", "zwei"]]


def test_sources_in_a_text_file_are_not_scored_as_translations(tmp_path):
    files = [str(write_lines(tmp_path / name, map("\t".join, PAIRS))) for name in ("test.tsv", "out.hyp")]
    with pytest.raises(UserError, match=r"out\.hyp has a source and a tab"):
        read_test_set(None, files[:1], ReadSettings()).read_translations(files[1], ReadSettings())
