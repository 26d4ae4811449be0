"""A program's source file and its translation are a corpus, paired by key."""

import gzip

import pytest

from nmt.base.errors import UserError
from nmt.corpus.corpora import open_corpora
from nmt.corpus.languages import language_in_path
from nmt.corpus.settings import ReadSettings
from nmt.corpus.units import NO_SOURCE, UNTRANSLATED
from tests.support import read_units

# Each has the file around its members, a member, and what parts them.
LAYOUTS = {
    "json": ("{MEMBERS}", '"{}": "{}"', ", "),
    "arb": ('{\n"@a": {"description": "A note"},\nMEMBERS}', '"{}": "{}"', ",\n"),
    "properties": ("MEMBERS", "{}={}", "\r\n"),
    "strings": ("MEMBERS", '"{}" = "{}";', "\n"),
    "xml": (
        '<resources><string name="x" translatable="false">X</string>MEMBERS</resources>',
        '<string name="{}">{}</string>',
        "",
    ),
    "yml": ("LANGUAGE:\n  MEMBERS", "{}: {}", "\n  "),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path.name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("suffix", LAYOUTS)
def test_two_files_are_paired_by_key_and_the_rest_is_counted(tmp_path, suffix, encoding):
    frame, member, separator = LAYOUTS[suffix]
    sides = {"en": {"a": "Open", "b": "Shut", "c": "New"}, "de": {"d": "Alt", "b": "Zu", "a": "Öffnen"}}
    paths = []
    for language, texts in sides.items():
        members = separator.join(member.format(*item) for item in texts.items())
        text = frame.replace("LANGUAGE", language).replace("MEMBERS", members)
        paths.append(write(tmp_path / f"{language}.{suffix}", text, encoding))
    [corpus] = open_corpora(paths, ReadSettings())
    assert corpus.languages == ("en", "de")
    assert [(unit.source, unit.target, unit.context, unit.problem) for unit in corpus.units] == [
        ("Open", "Öffnen", "a", None),
        ("Shut", "Zu", "b", None),
        ("New", "", "c", UNTRANSLATED),
        ("", "Alt", "d", NO_SOURCE),
    ]


def test_each_plural_form_goes_with_a_source_that_has_its_number(tmp_path):
    source = write(tmp_path / "en.yml", "en: {n: {one: One file, other: '%{count} files'}}")
    target = write(
        tmp_path / "ru.yml", "ru: {n: {one: '%{count} файл', few: '%{count} файла', other: '%{count} файла'}}"
    )
    assert [(unit.source, unit.context, unit.problem) for unit in read_units(source, target)] == [
        ("%{count} files", f"n.{category}", None) for category in ("one", "few", "other")
    ]


def test_paragraphs_are_paired_where_both_sides_have_as_many(tmp_path):
    source = write(tmp_path / "en.properties", "a=Stop.\\nGo\\non\nb=Stop.\\nGo")
    target = write(tmp_path / "de.properties", "a=Halt\\n\\nWeiter\nb=Halt, los")
    pairs = [unit[:2] for unit in read_units(source, target)]
    assert pairs == [("Stop.", "Halt"), ("Go on", "Weiter"), ("Stop. Go", "Halt, los")]


def test_a_corpus_has_no_markup_and_no_values_for_programs(tmp_path):
    text = r"""<resources><string name="a">It\'s <b>{}</b>\n<x:g>%d</x:g></string>
        <string name="b">a_{}</string></resources>"""
    units = read_units(*(write(tmp_path / f"{word}.xml", text.format(word, word)) for word in ("red", "rot")))
    assert [(unit.source, unit.target) for unit in units if not unit.problem] == [("It's red %d", "It's rot %d")]


def test_a_pair_of_files_is_told_from_the_other_corpora_of_a_list(tmp_path):
    records = write(tmp_path / "records.json", '{"en": "Yes", "de": "Ja"}\n{"en": "No", "de": "Nein"}\n')
    source = write(tmp_path / "en.json", '{"a": {"message": "Open", "description": "A note"}}')
    (tmp_path / "de.json.gz").write_bytes(gzip.compress(b'{"a": "Offen"}'))
    assert [unit.target for unit in read_units(source, "de.json.gz", records)] == ["Offen", "Ja", "Nein"]
    with pytest.raises(UserError, match=r"en.json holds one language; give it with its translation"):
        read_units(source)
    with pytest.raises(UserError, match="swap the two"):
        read_units("de.json.gz", source, src_lang="en", tgt_lang="de")


def test_arabic_text_is_not_taken_for_an_arb_file(tmp_path):
    [unit] = read_units(write(tmp_path / "train.eng", "Yes\n"), write(tmp_path / "train.arb", "نعم\n"))
    assert unit.target == "نعم"


@pytest.mark.parametrize(
    ("path", "language"),
    [
        ("app_pt_BR.arb", "pt_BR"),
        ("devise.de.yml", "de"),
        ("locales/de/app.json", "de"),
        ("de/id.json", "de"),
        ("locales/id.json", "id"),
        ("values-b+sr+Latn/strings.xml", "sr-Latn"),
        ("zh-Hans.lproj/Main.strings", "zh-Hans"),
        ("values-night/strings.xml", None),
    ],
)
def test_a_path_names_its_language(path, language):
    assert language_in_path(path) == language
