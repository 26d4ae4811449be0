import pytest
from babel.messages import Catalog, mofile

from nmt import UserError
from nmt.corpus.lines import read_lines
from nmt.corpus.prepared import build_corpus
from nmt.corpus.reader import read_text
from nmt.corpus.settings import DataSettings, SideFileSettings
from tests.support import write_lines

CZECH = "příliš kůň"
FILES = {
    "a.txt": "TEXT\n",
    "a.csv": "en,cs\nhorse,TEXT\n",
    "a.jsonl": '{"en": "horse", "cs": "TEXT"}\n',
    "a.tmx": '<tmx><tu><tuv lang="en"><seg>horse</seg></tuv><tuv lang="cs"><seg>TEXT</seg></tuv></tu></tmx>',
    "a.xlf": '<?xml version="1.0" encoding="UTF-8"?><xliff><trans-unit><target>TEXT</target></trans-unit></xliff>',
    "a.xml": '<dataset><doc><src><seg id="1">horse</seg></src><ref><seg id="1">TEXT</seg></ref></doc></dataset>',
    "a.sgm": '<refset><doc docid="d"><seg id="1">TEXT</seg></doc></refset>',
    "a.po": 'msgid "horse"\nmsgstr "TEXT"\n',
}


def read_targets(path, encoding):
    reading = SideFileSettings(encoding=encoding, encoding_setting="mono_encoding")
    return [line for block in read_text(str(path), "target", reading) for line in block]


@pytest.mark.parametrize("name", FILES)
def test_every_text_format_takes_an_encoding_and_names_its_setting(tmp_path, caplog, name):
    path = tmp_path / name
    path.write_bytes(FILES[name].replace("TEXT", CZECH).encode("cp1250"))
    assert read_targets(path, "cp1250") == [CZECH]
    assert not caplog.text
    read_targets(path, None)
    assert "set mono_encoding=NAME" in caplog.text
    with pytest.raises(UserError, match="with mono_encoding=NAME"):
        read_targets(path, "utf-8")
    with pytest.raises(UserError, match="unknown encoding mono_encoding=klingon"):
        read_targets(path, "klingon")


def test_an_mo_file_takes_an_encoding_and_names_its_setting(tmp_path):
    catalogue = Catalog("cs", charset="cp1250", fuzzy=False)
    catalogue.add("horse", CZECH)
    path = tmp_path / "a.mo"
    with path.open("wb") as file:
        mofile.write_mo(file, catalogue)
    path.write_bytes(path.read_bytes().replace(b"cp1250", b"cp1252"))
    assert read_targets(path, "cp1250") == [CZECH] != read_targets(path, None)
    with pytest.raises(UserError, match="unknown encoding mono_encoding=klingon"):
        read_targets(path, "klingon")


def test_read_lines_names_the_setting_that_it_is_given(tmp_path, caplog):
    (tmp_path / "gold").write_bytes(CZECH.encode("cp1250"))
    list(read_lines(str(tmp_path / "gold"), None, "gold_encoding"))
    assert "set gold_encoding=NAME" in caplog.text


@pytest.mark.parametrize(("name", "saved_as"), [("a.csv", "cp1250"), ("a.jsonl", "cp1250"), ("a.jsonl", "utf-8")])
def test_extra_corpora_take_the_encoding_unless_they_are_json_lines_in_unicode(tmp_path, name, saved_as):
    (tmp_path / name).write_bytes(FILES[name].replace("TEXT", CZECH).encode(saved_as))
    train = write_lines(tmp_path / "train.tsv", [f"sentence {n}\tveta {n}" for n in range(20)])
    data = DataSettings("en", "cs", encoding="cp1250", train=[str(train)], extra=[str(tmp_path / name)])
    assert ("horse", CZECH) in build_corpus(data, tmp_path / "prepared").pairs("train")
