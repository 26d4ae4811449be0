import csv
import io
import json
import zipfile

import openpyxl
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from nmt import UserError
from nmt.base.text import normalize_spaces, to_single_line
from nmt.corpus.reader import read_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.testset import read_test_set
from tests.support import read_pairs, read_units, write_lines

PAIRS = [
    ("Yes, please.", "Ja, bitte."),
    ('He said "no"; twice.', "Er sagte „nein“."),
    ("A cat", "Eine Katze"),
    ("Two dogs", "Zwei Hunde"),
    ("Rain", "Regen"),
]
cells = st.text('abü,;|" \n', max_size=8).map(lambda text: f"x{text}y")
tables = st.lists(st.tuples(cells, cells), min_size=1, max_size=12)


def tidied(pairs):
    return [tuple(normalize_spaces(to_single_line(text)) for text in pair) for pair in pairs]


def saved(path, rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    path.write_text(text.getvalue(), encoding="utf-8-sig", newline="")
    return path


def workbook(path, *sheets):
    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@given(tables, st.sampled_from(",;|\t"), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_whatever_a_csv_writer_writes_is_read_back(tmp_path_factory, pairs, separator, quoting):
    rows = [("en", "de"), *PAIRS, *pairs]
    file = saved(tmp_path_factory.getbasetemp() / "table.csv", rows, delimiter=separator, quoting=quoting)
    assert tidied(read_pairs(file, quoting=True if separator == "\t" else None)) == tidied(rows[1:])


@given(st.lists(st.tuples(*[st.sampled_from(['"a', 'a"', 'a "b" c', "a", '"', '"a" b'])] * 2), min_size=1, max_size=9))
def test_a_lone_quote_in_a_tsv_is_text(tmp_path_factory, pairs):
    assert read_pairs(write_lines(tmp_path_factory.getbasetemp() / "table.tsv", map("\t".join, pairs))) == pairs


@given(tables, st.sampled_from(["xlsx", "jsonl", "nested", "parquet"]))
def test_workbooks_and_records_are_read_back(tmp_path_factory, pairs, form):
    file, records = tmp_path_factory.getbasetemp() / "table", [{"de": de, "en": en} for en, de in pairs]
    if form == "xlsx":
        workbook(file, [("en", "de"), *pairs])
    elif form == "parquet":
        parquet.write_table(pyarrow.Table.from_pylist([{"id": 1, "translation": record} for record in records]), file)
    else:
        write_lines(file, (json.dumps({"translation": record} if form == "nested" else record) for record in records))
    assert tidied(read_pairs(file, src_lang="en")) == tidied(pairs)


@pytest.mark.parametrize("save", [saved, workbook])
@pytest.mark.parametrize(
    "header",
    [
        ("id", "EN-us", "note", "de_DE"),
        ("Nr.", "English", "Comment", "Deutsch"),
        ("#", "Source text", "", "Translation"),
        ("id", "text_en", "note", "German (Germany)"),
    ],
)
def test_columns_are_found_below_a_title_and_among_others(tmp_path, save, header):
    rows = [
        ["Our glossary"],
        [],
        header,
        *([n, en, "checked", de] for n, (en, de) in enumerate(PAIRS)),
        ["", "", "", ""],
    ]
    file = save(tmp_path / "table.csv", rows)
    assert read_pairs(file) == read_pairs(file, src_lang="en", tgt_lang="DE") == PAIRS
    assert (
        read_pairs(file, columns=["4", "2"])
        == read_pairs(file, columns=[header[3], header[1]])
        == [(de, en) for en, de in PAIRS]
    )


def test_without_a_header_numbers_are_passed_over_and_a_guess_is_named(tmp_path, caplog):
    assert read_pairs(saved(tmp_path / "a.csv", [[n, *pair, 0.5] for n, pair in enumerate(PAIRS)])) == PAIRS
    assert not caplog.text
    assert read_pairs(saved(tmp_path / "b.csv", [[*pair, "by someone"] for pair in PAIRS])) == PAIRS
    assert "'columns=[A,B]' picks others" in caplog.text


def test_a_first_row_that_looks_like_a_header_can_be_kept(tmp_path):
    assert read_pairs(write_lines(tmp_path / "words.tsv", ["it\tes", "he\ter"]), header=False)[0] == ("it", "es")


def test_the_sheet_with_the_table_is_taken_unless_one_is_named(tmp_path, caplog):
    file = workbook(tmp_path / "book.xlsx", [["Read me"]], PAIRS, PAIRS[:1])
    assert (read_pairs(file), read_pairs(file, sheet="Sheet2")) == (PAIRS, PAIRS[:1])
    assert "sheet=NAME picks another" in caplog.text


def test_a_broken_record_is_reported_with_its_line(tmp_path):
    units = read_units(write_lines(tmp_path / "a.jsonl", ['{"source": "a", "target": "b"}', "", '{"source": "c", ']))
    assert [(unit.line, unit.problem) for unit in units] == [(1, None), (3, "not a JSON object")]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"src_lang": "en"}, "has the languages en, de, fr; choose two with src_lang= and tgt_lang="),
        ({"src_lang": "en", "tgt_lang": "es"}, "has no es, but en, de, fr"),
        ({"columns": ["en", "9"]}, "has no columns en and 9"),
    ],
)
def test_an_ambiguous_table_names_the_setting(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        read_pairs(saved(tmp_path / "a.csv", [["en", "de", "fr"], ["yes", "ja", "oui"]]), **settings)


def test_a_table_may_start_with_thousands_of_blank_lines(tmp_path):
    (tmp_path / "late.tsv").write_text("\n" * 5000 + "Good day\tGuten Tag\n")
    assert read_pairs(tmp_path / "late.tsv") == [("Good day", "Guten Tag")]


def test_a_first_record_without_its_source_does_not_turn_the_direction(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"en": null, "de": "Nein."}\n{"en": "Yes.", "de": "Ja."}\n')
    assert read_pairs(tmp_path / "a.jsonl")[-1] == ("Yes.", "Ja.")


def test_a_column_of_numbers_is_not_taken_for_text_in_silence(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("1,Guten Tag\n2,Ja\n3,Nein\n")
    read_pairs(tmp_path / "a.csv")
    assert "hold numbers" in caplog.text


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("a.csv", ["id,text", "1,Good day", "2,Yes", "3,No"]),
        ("a.jsonl", [json.dumps({"id": n, "text": text}) for n, text in enumerate(["Good day", "Yes", "No"])]),
        ("a.jsonl", [json.dumps({"en": text}) for text in ["Good day", "Yes", "No"]]),
    ],
)
def test_one_column_of_text_is_one_side(tmp_path, name, lines):
    path = str(write_lines(tmp_path / name, lines))
    assert [line for block in read_text(path, "source", ReadSettings()) for line in block] == ["Good day", "Yes", "No"]
    with pytest.raises(UserError, match="src is missing"):
        read_test_set(None, [path], ReadSettings(), need_sources=True)


def test_a_row_may_fill_a_column_that_most_leave_out(tmp_path):
    rows = ["en\tde\tcomment", "Yes\tJa", "No\tNein\tchecked", "Cat\tKatze", "Dog\tHund"]
    assert read_pairs(write_lines(tmp_path / "a.tsv", rows))[:2] == [("Yes", "Ja"), ("No", "Nein")]


def test_a_language_in_one_heading_sets_the_direction(tmp_path):
    table = write_lines(tmp_path / "a.csv", ["Source,German", "Yes,Ja", "No,Nein"])
    assert read_pairs(table, src_lang="de", tgt_lang="en")[0] == ("Ja", "Yes")


def test_each_side_may_have_a_zip_and_the_two_must_run_the_corpuss_way(tmp_path):
    for language, text in (("en", "Yes"), ("pt_br", "Sim")):
        with zipfile.ZipFile(tmp_path / f"{language}.zip", "w") as archive:
            archive.writestr(f"a.{language}", f"{text}\n")
    assert read_pairs(tmp_path / "en.zip", tmp_path / "pt_br.zip") == [("Yes", "Sim")]
    with pytest.raises(UserError, match="is pt to en, not en to pt; swap"):
        read_pairs(tmp_path / "pt_br.zip", tmp_path / "en.zip", src_lang="en", tgt_lang="pt")


def test_of_three_languages_the_first_two_are_taken_with_a_warning(tmp_path, caplog):
    assert read_pairs(write_lines(tmp_path / "a.tsv", ["en\tde\tfr", "yes\tja\toui"])) == [("yes", "ja")]
    assert "taking the first two of the languages en, de, fr; src_lang= and tgt_lang=" in caplog.text


def test_a_first_pair_that_looks_like_other_languages_is_text(tmp_path):
    path = write_lines(tmp_path / "a.tsv", ["it\tes", "yes\tja"])
    assert read_pairs(path, src_lang="en", tgt_lang="de") == [("it", "es"), ("yes", "ja")]


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize(
    ("name", "lines", "settings", "expected"),
    [
        ("a.jsonl", ['{"id": "s1", "text": "A dog.", "url": "x.org"}'], {}, ["A dog."]),
        ("a.tsv", ["ID\tSatz", "s1\tA dog."], {}, ["A dog."]),
        ("a.tsv", ["who\tsaid\twhere", "me\tA dog.\there"], {"columns": ["said"]}, ["A dog."]),
        ("a.txt", ['{"a": "b"}', "A dog."], {}, ['{"a": "b"}', "A dog."]),
        ("a.txt", ["{}"], {}, ["{}"]),
    ],
)
def test_one_side_is_found_among_other_fields(tmp_path, side, name, lines, settings, expected):
    blocks = read_text(str(write_lines(tmp_path / name, lines)), side, ReadSettings(**settings))
    assert [line for block in blocks for line in block] == expected


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_longer_than_a_block_is_read_as_json_lines_are(tmp_path, indent):
    pairs = [(f"Size [{number}],", f"Größe {number}") for number in range(10_000)]
    records = [{"translation": {"en": source, "de": target}} for source, target in pairs]
    text = json.dumps(records, indent=indent, ensure_ascii=False)
    assert read_pairs(write_lines(tmp_path / "a.json", [text])) == pairs
    with pytest.raises(UserError, match=r"b\.json line \d+ is not valid JSON"):
        read_pairs(write_lines(tmp_path / "b.json", [text[:-20]]))


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_record_of_a_json_array_has_the_line_on_which_it_begins(tmp_path, encoding, line_end):
    records = [{"en": "Size", "de": "Größe", "hash": 2**64}, {"en": "Half", "de": 0.5, "hash": 1}]
    (tmp_path / "a.json").write_text(json.dumps(records, indent=2, ensure_ascii=False), encoding, newline=line_end)
    assert [unit[:3] for unit in read_units(tmp_path / "a.json")] == [("Size", "Größe", 2), ("Half", "0.5", 7)]


@pytest.mark.parametrize("fault", ['{"en": "No" "de": "Nein"}]', '{"en": "No", "de": NaN}]', '{"en": "No"}] []'])
def test_a_fault_in_a_json_array_is_refused_with_its_line(tmp_path, fault):
    with pytest.raises(UserError, match=r"a\.json line 3 is not valid JSON"):
        read_pairs(write_lines(tmp_path / "a.json", ["[", '{"en": "Yes", "de": "Ja"},', fault, ""]))


@pytest.mark.parametrize(
    "value", ["#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NV", "#¡VALOR!", "#Н/Д", "Err:502"]
)
def test_a_spreadsheets_error_value_is_no_translation(tmp_path, value):
    table = write_lines(tmp_path / "a.csv", ["en,de", "One,Eins", f"Two,{value}", "#1,#Eins"])
    assert read_pairs(table) == [("One", "Eins"), ("#1", "#Eins")]


def test_a_column_of_keys_is_not_taken_for_the_source(tmp_path, caplog):
    table = write_lines(tmp_path / "a.tsv", ["menu.open\tOpen\tÖffnen", "MSG_2\tSave all\tAlles speichern"])
    assert read_pairs(table) == [("Open", "Öffnen"), ("Save all", "Alles speichern")]
    assert not caplog.text
