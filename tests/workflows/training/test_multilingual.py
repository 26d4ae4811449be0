import json
import random
import shutil

import numpy as np
import pytest

import nmt
from nmt.corpus.held_out import NO_ANCESTRY
from nmt.corpus.multilingual import build_directions
from nmt.corpus.settings import DataSettings, parse_direction
from nmt.neural.training.directions import pairs_of_epoch
from tests.support import metrics, run, write_lines

NUMBERS = {
    "en": ["one", "two", "three", "four", "five", "six", "seven", "eight"],
    "de": ["eins", "zwei", "drei", "vier", "fünf", "sechs", "sieben", "acht"],
    "fr": ["un", "deux", "trois", "quatre", "cinq", "sixe", "sept", "huit"],
    "ru": ["один", "два", "три", "четыре", "пять", "шесть", "семь", "восемь"],
}
SMALL = {"model": {"width": 32, "feed_forward": 32, "encoder_layers": 1, "decoder_layers": 1}, "precision": "fp32"}


def rows(languages, count=500, seed=0):
    rng = random.Random(seed)
    numbers = [rng.sample(range(8), rng.randint(2, 5)) for _ in range(count)]
    return [[" ".join(NUMBERS[language][n] for n in row) for language in languages] for row in numbers]


def table(path, languages, **options):
    return write_lines(path, map("\t".join, [languages, *rows(languages, **options)]))


def prepare(folder, directions, train, **settings):
    data = DataSettings(directions=directions, train=list(map(str, train)), wrong_language="keep", **settings)
    return build_directions(data, folder / "data", None, {}, NO_ANCESTRY)


@pytest.fixture(scope="module")
def multi(build_once):
    def train(folder):
        data = {"train": table(folder / "all.tsv", ["en", "de", "fr"]), "directions": ["en-de", "en-fr", "de-en"]}
        data |= {"wrong_language": "keep", "held_out": 20}
        nmt.train(**SMALL, data=data, train={"max_steps": 150, "batch_tokens": 256}, out=folder / "run")

    return build_once("multilingual", train) / "run"


@pytest.mark.parametrize(
    ("text", "expected"), [("en-de", ("en", "de")), ("pt-BR-en", ("pt-BR", "en")), ("en-zh-Hant", ("en", "zh-Hant"))]
)
def test_a_direction_may_name_a_region(text, expected):
    assert parse_direction(text) == expected


def test_a_small_direction_is_repeated_by_the_temperature():
    assert pairs_of_epoch([3, 2], 1).tolist() == [0, 1, 2, 3, 4]
    counts = np.bincount(pairs_of_epoch([1600, 100], 2))
    assert (set(counts[:1600]), set(counts[1600:])) == ({1}, {4})


def test_no_direction_trains_on_what_another_has_held_out(tmp_path):
    corpus = prepare(tmp_path, ["en-de", "de-en", "fr-de"], [table(tmp_path / "all.tsv", ["en", "de", "fr"])])
    forward, backward, other = corpus.parts
    assert list(backward.pairs("test")) == [pair[::-1] for pair in forward.pairs("test")]
    held_out = {text for split in ("valid", "test") for pair in corpus.pairs(split) for text in pair}
    assert held_out.isdisjoint(text for pair in corpus.pairs("train") for text in pair)
    assert other.sizes["train"] > 200


@pytest.mark.parametrize(
    "layout", ["a file for each language", "a corpus for each pair", "a corpus for each direction"]
)
def test_each_direction_gets_its_own_text(tmp_path, layout):
    sides = dict(zip(NUMBERS, zip(*rows(list(NUMBERS)), strict=True), strict=True))
    files = {language: write_lines(tmp_path / f"train.{language}", lines) for language, lines in sides.items()}
    plain = write_lines(tmp_path / "plain.tsv", map("\t".join, rows(["en", "fr"], seed=1)))
    train = {
        "a file for each language": [files["fr"], files["de"], files["en"]],
        "a corpus for each pair": [files["en"], files["de"], plain],
        "a corpus for each direction": [
            files["en"],
            files["de"],
            plain,
            table(tmp_path / "b.tsv", ["en", "de"], seed=2),
        ],
    }[layout]
    for direction, part in prepare(tmp_path, ["en-de", "en-fr", "de-en"], train).directions.items():
        for language, side in zip(direction, part.sides("train"), strict=True):
            assert set(" ".join(side).split()) == set(NUMBERS[language])


def test_the_reverse_direction_does_not_train_on_its_test_sources(tmp_path):
    pairs = [f"{article} {source}\t{target}" for source, target in rows(["en", "de"]) for article in ("a", "the")]
    _, backward = prepare(tmp_path, ["en-de", "de-en"], [write_lines(tmp_path / "both.tsv", pairs)]).parts
    assert not any(backward.sources().among(backward.sides("test")[0]))


def test_corpora_that_do_not_fit_the_directions_are_refused(tmp_path):
    plain = write_lines(tmp_path / "plain.tsv", map("\t".join, rows(["en", "fr"])))
    with pytest.raises(nmt.UserError, match=r"has 1 corpora for 2 directions.*en-fr, en-de"):
        prepare(tmp_path, ["en-fr", "en-de"], [plain])
    with pytest.raises(nmt.UserError, match="has ende; write two languages"):
        prepare(tmp_path, ["ende"], [plain])
    with pytest.raises(nmt.UserError, match="phrase-based model has one direction"):
        nmt.train(model="phrase", data={"train": plain, "directions": ["en-fr"]}, out=tmp_path / "run")


def test_the_target_language_is_the_one_that_was_asked_for(multi):
    assert nmt.load(multi, tgt_lang="de").translate(["two five one"]) == ["zwei fünf eins"]
    assert nmt.load(multi, tgt_lang="fr").translate(["two five one"], {"shortlist": True}) == ["deux cinq un"]
    assert run("translate", f"checkpoint={multi}", "src_lang=de", stdin="zwei fünf eins").stdout == "two five one\n"
    [[best]] = nmt.load(multi, tgt_lang="fr-CA").nbest(["two five one"], 1, {"align": True})
    assert best.alignment == ((0, 0), (1, 1), (2, 2))


def test_without_a_choice_the_error_lists_the_directions(multi, caplog):
    for languages in ({}, {"src_lang": "en"}, {"tgt_lang": "ru"}):
        with pytest.raises(nmt.UserError, match="en-de, en-fr, de-en"):
            nmt.load(multi, **languages)
    nmt.load(multi, src_lang="de", tgt_lang="fr")
    assert "not trained from de to fr" in caplog.text


def test_a_file_is_translated_into_the_chosen_language(multi, tmp_path):
    write_lines(tmp_path / "in.md", ["- two five one"])
    nmt.translate_file(multi, tmp_path / "in.md", tmp_path / "out.md", tgt_lang="fr")
    assert (tmp_path / "out.md").read_text() == "- deux cinq un\n"


def test_validation_scores_and_reports_are_by_direction(multi, tmp_path):
    last = metrics(multi, "valid")[-1]
    assert last["bleu"] == pytest.approx(np.mean([last[f"bleu_{name}"] for name in ("en-de", "en-fr", "de-en")]))
    scores = json.loads(run("evaluate", f"checkpoint={multi}", "format=json").stdout)
    assert list(scores) == ["en-de", "en-fr", "de-en"]
    comparison = nmt.compare([multi], src_lang="en", out=tmp_path / "report")
    assert list(comparison.by_direction) == ["en-de", "en-fr"]
    assert comparison.by_direction["en-fr"].systems[0].scores["bleu"].score > 80
    assert "quatre" in (tmp_path / "report/en-fr/report.html").read_text()


def test_a_language_in_a_new_script_is_added_and_the_old_directions_stay(multi, tmp_path):
    data = {"train": table(tmp_path / "ru.tsv", ["en", "ru"]), "directions": ["en-ru"], "wrong_language": "keep"}
    train = {"max_steps": 120, "batch_tokens": 256}
    grown = nmt.train(init=multi, init_rate=1, data=data, train=train, precision="fp32", out=tmp_path / "run").path
    russian = nmt.load(shutil.copytree(grown / "best", tmp_path / "a/b/moved"), tgt_lang="ru")
    assert russian.translate(["two five one"], {"shortlist": True}) == ["два пять один"]
    assert len(russian.spec.vocabularies.target.encode_one("два пять")) == 2
    assert nmt.load(grown, tgt_lang="fr").translate(["two five one"]) == ["deux cinq un"]


def test_a_multilingual_teacher_gives_a_student_of_one_direction(multi, tmp_path):
    wrong = write_lines(tmp_path / "wrong.tsv", [f"{source}\t{source} x" for [source] in rows(["en"])])
    data = {"train": wrong, "src_lang": "en", "tgt_lang": "fr", "wrong_language": "keep"}
    student = nmt.train(**SMALL, teacher=multi, data=data, train={"max_steps": 150}, out=tmp_path / "run").path
    assert set(nmt.load(student).translate(["two five one"])[0].split()) == {"deux", "cinq", "un"}
    assert (student / "distilled-data/valid.tsv").read_text() == (student / "data/valid.tsv").read_text()
    assert nmt.load(student).info.directions == []
