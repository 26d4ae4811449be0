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
    with pytest.raises(UserError, match=rf"{name} line \d is not valid UTF-8.* mono_encoding="):
        read_targets(path, None)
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


def test_read_lines_names_the_setting_that_it_is_given(tmp_path):
    (tmp_path / "gold").write_bytes(CZECH.encode("cp1250"))
    with pytest.raises(UserError, match="gold_encoding="):
        list(read_lines(str(tmp_path / "gold"), None, "gold_encoding"))


@pytest.mark.parametrize(("name", "saved_as"), [("a.csv", "cp1250"), ("a.jsonl", "utf-8")])
def test_extra_corpora_take_the_encoding_unless_they_are_json_lines(tmp_path, name, saved_as):
    (tmp_path / name).write_bytes(FILES[name].replace("TEXT", CZECH).encode(saved_as))
    train = write_lines(tmp_path / "train.tsv", [f"sentence {n}\tveta {n}" for n in range(20)])
    data = DataSettings("en", "cs", encoding="cp1250", train=[str(train)], extra=[str(tmp_path / name)])
    assert ("horse", CZECH) in build_corpus(data, tmp_path / "prepared").pairs("train")


def test_a_declared_encoding_counts_unless_the_file_has_been_saved_as_utf8(tmp_path):
    path = tmp_path / "a.tmx"
    text = '<?xml version="1.0" encoding="windows-1250"?>' + FILES["a.tmx"].replace("TEXT", CZECH)
    path.write_bytes(text.encode("cp1250"))
    assert read_targets(path, None) == [CZECH]
    path.write_bytes(text.encode())
    with pytest.raises(UserError, match=r"line 1 declares windows-1250.* mono_encoding=utf-8"):
        read_targets(path, None)
    assert read_targets(path, "utf-8") == [CZECH]


def files_with_bad_lines(folder, count):
    source = write_lines(folder / "text.en", (f"sentence {n}" for n in range(300)))
    lines = (f"věta {n}\n".encode("cp1250" if 4 <= n < 4 + count else "utf-8") for n in range(300))
    (folder / "text.cs").write_bytes(b"".join(lines))
    return [str(source), str(folder / "text.cs")]


def test_cleaning_leaves_out_up_to_a_hundredth_of_the_pairs_for_their_bytes(tmp_path):
    corpus = build_corpus(DataSettings(train=files_with_bad_lines(tmp_path, 3)), tmp_path / "few")
    assert (corpus.dropped, sum(corpus.sizes.values())) == ({"bytes that do not decode": 3}, 297)
    with pytest.raises(UserError, match=r"^\S*text.cs line 5 is not valid UTF-8.* data.encoding="):
        build_corpus(DataSettings(train=files_with_bad_lines(tmp_path, 4)), tmp_path / "many")
    files = files_with_bad_lines(tmp_path, 1)
    with pytest.raises(UserError, match=r"text\.cs line 5 is not valid"):
        build_corpus(DataSettings(train=files, test=files), tmp_path / "test")


@pytest.mark.parametrize("name", FILES)
def test_the_encoding_of_another_file_does_not_garble_utf8(tmp_path, name):
    (tmp_path / name).write_text(FILES[name].replace("TEXT", CZECH), encoding="utf-8")
    with pytest.raises(UserError, match=f"{name} is UTF-8, which encoding=cp1250 would garble"):
        list(read_text(str(tmp_path / name), "target", SideFileSettings("en", "cs", "cp1250")))
