"""One contract for every kind of model."""

import json
import shutil
from itertools import pairwise

import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus

SENTENCE = "The man sees the lamp."
HISTORY = ("seen.npz", "recipe.json", "calibration.json")  # not needed for translating


@pytest.fixture(scope="module", params=["trained", "phrase_run", "suffix_array_run", "hiero_run", "hybrid_run"])
def run(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def sentences(run):
    return PreparedCorpus(run / "data").sides("test")[0][:20]


@pytest.mark.parametrize("search", ["beam", "greedy"])
def test_a_sentence_translates_alike_alone_and_in_a_batch(run, sentences, search):
    model = nmt.load(run)
    assert model.translate(sentences, search) == [model.translate([s], search)[0] for s in sentences]


def test_nbest_is_sorted_and_starts_with_the_translation(run, sentences):
    model = nmt.load(run)
    for best, found in zip(model.translate(sentences), model.nbest(sentences, 5), strict=True):
        assert (len(found), found[0].text) == (5, best)
        assert all(a.score >= b.score - 1e-6 for a, b in pairwise(found))


def test_strange_input_gives_one_clean_line_each(run):
    output = nmt.load(run).translate(["🐕 ½ 日本", "", "</s> ▁", "a\nb\u2028c", "x" * 900], {"max_length": 20})
    assert [len(line.splitlines()) for line in output] == [1, 0, 1, 1, 1]
    assert not any("⁇" in line or "<unk>" in line for line in output)
    assert nmt.load(run).translate([]) == []


def test_a_moved_model_folder_translates_the_same(run, sentences, tmp_path):
    moved = shutil.copytree(run / "best", tmp_path / "moved")
    assert nmt.load(moved).translate(sentences) == nmt.load(run).translate(sentences)
    assert {file.suffix for file in moved.rglob("*.*")} <= {".json", ".spm", ".safetensors", ".npy", ".npz", ".bin"}


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-2] + bytes([b[-2] ^ 1]) + b[-1:]])
def test_any_damaged_file_is_named(run, tmp_path, damage):
    model = shutil.copytree(run / "best", tmp_path / "model")
    for file in model.rglob("*.*"):
        if file.name in HISTORY:
            continue
        intact = file.read_bytes()
        file.write_bytes(damage(intact))
        with pytest.raises(nmt.UserError, match=file.name):
            nmt.load(model)
        file.write_bytes(intact)


def test_a_newer_format_is_refused(run, tmp_path):
    file = shutil.copytree(run / "best", tmp_path / "model") / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 99}))
    with pytest.raises(nmt.UserError, match=r"format version 99.*upgrade"):
        nmt.load(file.parent)


def test_two_sentences_on_a_line_translate_as_they_do_alone(run, sentences):
    model = nmt.load(run)
    assert model.translate([" ".join(sentences[:4])]) == [" ".join(model.translate(sentences[:4]))]


def test_a_line_in_capitals_translates_as_usual(run):
    usual, in_capitals, as_title = nmt.load(run).translate([SENTENCE, SENTENCE.upper(), SENTENCE.title()])
    assert (in_capitals, as_title) == (usual.upper(), usual)


def test_numbers_names_symbols_and_placeholders_come_through(run):
    items = ["90331", "351.75", "Kowalczyk", "🐶", "%{name}", "$column$"]
    translations = nmt.load(run).translate([f"The man sees {item} and the lamp." for item in items])
    assert [translation.count(item) for item, translation in zip(items, translations, strict=True)] == [1] * 6


def test_tags_follow_the_alignment_and_leave_the_translation_as_it_is(run):
    model = nmt.load(run)
    plain, tagged = model.nbest([SENTENCE, 'The <a href="x">man</a> sees the lamp.'], 1, {"align": True})
    assert tagged[0].text == plain[0].text.replace("Mann", '<a href="x">Mann</a>')
    assert {j for _, j in tagged[0].alignment} <= set(range(len(tagged[0].text.split())))
    assert max(i for i, _ in tagged[0].alignment) == 5


def test_a_model_prefers_the_marks_of_its_corpus(run):
    known = nmt.load(run).known_words
    assert known.commonness(".") > known.commonness("…") == 0
