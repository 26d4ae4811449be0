import random

import pytest

from nmt import UserError
from nmt.corpus.cleaning import log_dropped
from nmt.corpus.prepared import PreparedCorpus, build_corpus
from nmt.corpus.settings import DataSettings
from nmt.corpus.sources import resolve_data

GOOD = [f"sentence {n}\tSatz {n}" for n in range(100)]


def prepared(folder, rows, test=None, **settings):
    folder.mkdir(exist_ok=True)
    files = {}
    for split, lines in (("train", rows), ("test", test)):
        if lines is not None:
            (folder / split).write_text("".join(f"{line}\n" for line in lines))
            files[split] = [str(folder / split)]
    return build_corpus(resolve_data(DataSettings(**files, **settings)), folder / "prepared")


def test_cleaning_is_counted_by_reason_and_spares_the_test_set(tmp_path, caplog):
    dirt = ["\tleer", "empty\t ", f"{'long ' * 300}\t{'lang ' * 300}", f"Hi\t{'viel ' * 30}"]
    corpus = prepared(tmp_path, [*GOOD, *dirt, "a\ttab\ttoo many"], test=[*dirt, GOOD[0]])
    assert corpus.dropped == {
        "an empty side": 2,
        "longer than data.max_chars=1000": 1,
        "length ratio above data.max_ratio=4": 1,
        "wrong number of columns": 1,
    }
    log_dropped(corpus.dropped)
    assert "left out 2: an empty side" in caplog.text
    assert corpus.sizes == {"train": 96, "valid": 4, "test": 5}
    assert corpus.sources().among(corpus.sides("test")[0]) == [False] * 4 + [True]


def test_no_source_is_on_both_sides_of_a_split_whatever_the_order(tmp_path):
    rows = [f"sentence {n}\tSatz {n} Fassung {copy}" for n in range(200) for copy in range(3)]
    corpus = prepared(tmp_path / "a", rows)
    train, valid, test = (set(corpus.sides(split)[0]) for split in ("train", "valid", "test"))
    assert (len(train), len(valid), len(test), len(train | valid | test)) == (180, 10, 10, 200)
    assert sum(corpus.sizes.values()) == len(rows)
    random.Random(0).shuffle(rows)
    assert set(prepared(tmp_path / "b", rows).sides("test")[0]) == test


def test_a_header_picks_the_columns(tmp_path):
    rows = ["id\tEN-us\tde", *(f"{n}\t{row}" for n, row in enumerate(GOOD))]
    corpus = prepared(tmp_path, rows, src_lang="de", tgt_lang="en")
    assert sum(corpus.sizes.values()) == 100
    assert all(source.startswith("Satz") and target.startswith("sentence") for source, target in corpus.pairs("train"))


def test_a_header_names_the_languages(tmp_path):
    (tmp_path / "text").write_text("en\tde\n" + GOOD[0])
    for given, expected in [(None, ("en", "de")), ("de", ("de", "en"))]:
        data = resolve_data(DataSettings(train=[str(tmp_path / "text")], src_lang=given))
        assert (data.src_lang, data.tgt_lang) == expected


def test_a_spreadsheets_title_and_quoting_are_undone(tmp_path):
    quoted = ['"' + row.replace("\t", '"\t"') + '"' for row in ["source\ttarget", *GOOD]]
    test = ["My corpus\t", "source\ttarget", '"He said ""no""."\t"Nein."']
    corpus = prepared(tmp_path, quoted, test)
    assert {"\t".join(pair) for split in ("train", "valid") for pair in corpus.pairs(split)} == set(GOOD)
    assert list(corpus.pairs("test")) == [('He said "no".', '"Nein."')]


def test_text_that_looks_like_markup_is_kept(tmp_path):
    text = '"<s> </s> <unk> ▁ @@ ||| &amp; a\u00a0b ½ ﬁ'
    assert list(prepared(tmp_path, GOOD, test=[f"{text}\t{text}"]).pairs("test")) == [(text, text)]


def test_unequal_line_counts_name_both_files_and_counts(tmp_path):
    (tmp_path / "train.en").write_text("a\n" * 29)
    (tmp_path / "train.de").write_text("a\n" * 31)
    data = resolve_data(DataSettings(train=[str(tmp_path / "train.en"), str(tmp_path / "train.de")]))
    assert (data.src_lang, data.tgt_lang) == ("en", "de")
    with pytest.raises(UserError, match=r"train\.de has 31 lines but .*train\.en has 29"):
        build_corpus(data, tmp_path / "prepared")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["train.de", "train.en"]


@pytest.mark.parametrize(
    ("rows", "test", "message"),
    [
        (["one side only"] * 9, None, "has no tab or other separator"),
        ([], None, "no usable sentence pairs"),
        (GOOD[:2], None, "too few to split"),
        (GOOD, [*GOOD[:3], "no tab"], "line 4: wrong number of columns"),
    ],
)
def test_an_unusable_corpus_is_refused(tmp_path, rows, test, message):
    with pytest.raises(UserError, match=message):
        prepared(tmp_path, rows, test)


def test_a_missing_training_set_is_named_and_spares_the_test_set(tmp_path):
    folder = prepared(tmp_path, GOOD).folder
    (folder / "train.tsv").unlink()
    assert len(PreparedCorpus(folder).test_set("test").sources) == 5
    with pytest.raises(UserError, match=r"train\.tsv is damaged"):
        PreparedCorpus(folder).pairs("train")


def test_the_summary_and_the_weights_count_only_what_stays_in_the_training_set(tmp_path):
    files = []
    for name in ("once", "twice"):
        files.append(tmp_path / f"{name}.tsv")
        files[-1].write_text("".join(f"{name} {n}{'!' * (n % 7)}\tÜbung {n}\n" for n in range(60)), encoding="utf-8")
    for weights in (None, [1, 2]):
        data = resolve_data(DataSettings(train=list(map(str, files)), weights=weights, held_out=40))
        corpus = build_corpus(data, tmp_path / f"prepared-{bool(weights)}")
        sources, targets = corpus.sides("train")
        copies = {(source.split()[0], sources.count(source)) for source in sources}
        assert copies == {("once", 1), ("twice", 2 if weights else 1)}
        assert (len(set(sources)), corpus.sizes["train"]) == (40, len(sources))
        assert corpus.characters == len("".join(sources + targets))
        assert corpus.longest_source == max(map(len, sources))
        assert corpus.sources().among([*corpus.sides("valid")[0], *sources]) == [False] * 40 + [True] * len(sources)


@pytest.mark.parametrize(
    ("source", "target", "is_kept"),
    [
        (
            "本堂（国宝）",
            "The main hall of the temple, which the government has designated as a national treasure of Japan",
            True,
        ),
        ("他昨天没有来。", "He didn't come.", True),
        ("2006年9月25日をもって閉店した。", "OK", False),
        ("通過", "Neither the limited express nor the rapid express trains stop at this station on weekdays.", False),
    ],
)
def test_a_chinese_character_counts_as_several_letters(tmp_path, source, target, is_kept):
    corpus = prepared(tmp_path, [*GOOD, f"{source}\t{target}"], test=GOOD[:1], wrong_language="keep")
    assert corpus.dropped == ({} if is_kept else {"length ratio above data.max_ratio=4": 1})


def test_a_held_out_source_is_not_learnt_in_other_typography(tmp_path):
    rows = [f"it{mark}s {n}{space}.\tSatz {n}" for n in range(100) for mark, space in (("'", ""), ("’", " "))]
    corpus = prepared(tmp_path, rows, held_out=10)
    learnt = set(corpus.sides("train")[1])
    assert learnt.isdisjoint(corpus.sides("valid")[1] + corpus.sides("test")[1])
    assert sum(corpus.sizes.values()) + corpus.dropped["held out from training"] == 200
