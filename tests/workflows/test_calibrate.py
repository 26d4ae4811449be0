import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import nmt
from nmt.base.resources import DEMO_CORPUS
from nmt.corpus.prepared import PreparedCorpus
from tests.support import refused, run, toy_settings, write_lines

STORED = Path(__file__).parents[1] / "stored"
SENTENCE = "The man sees the book."


@pytest.fixture(scope="module")
def held_out(trained):
    return [side[:150] for side in PreparedCorpus(trained / "data").sides("test")]


@pytest.fixture
def table(held_out, tmp_path):
    return write_lines(tmp_path / "held_out.tsv", ["en\tde", *map("\t".join, zip(*held_out, strict=True))])


def confidence(model, search=None):
    return model.nbest([SENTENCE], 1, search)[0][0].confidence


def test_training_calibrates_and_the_confidence_follows_chrf_on_other_text(trained, held_out):
    sources, references = held_out
    best = [hypothesis for (hypothesis,) in nmt.load(trained).nbest(sources, 1)]
    chrf = nmt.score([found.text for found in best], references, metrics=["chrf"], sentence_level=True)[
        "chrf"
    ].sentences
    confidences = [hypothesis.confidence for hypothesis in best]
    assert np.corrcoef(confidences, chrf)[0, 1] > 0.4
    assert np.mean(confidences) == pytest.approx(np.mean(chrf), abs=4)


def test_confidence_changes_no_translation_and_does_not_depend_on_the_list(trained, pairs, tmp_path):
    bare = shutil.copytree(trained / "best", tmp_path / "bare", ignore=shutil.ignore_patterns("calibration.json"))
    model, sources = nmt.load(trained), pairs[0]
    lists, bare_lists = model.nbest(sources, 3), nmt.load(bare).nbest(sources, 3)
    assert [[found.text for found in own] for own in lists] == [[found.text for found in own] for own in bare_lists]
    assert {found.confidence for own in bare_lists for found in own} == {None}
    assert [own[0].confidence for own in lists] == [best.confidence for (best,) in model.nbest(sources, 1)]
    assert sum(own[0].confidence for own in lists) > sum(own[-1].confidence for own in lists)


def test_only_the_memory_and_copies_are_certain(trained, tmp_path):
    model = nmt.load(trained, memory=write_lines(tmp_path / "memory.tsv", ["en\tde", "Good night.\tGute Nacht."]))
    lines = ["Good night.", "Good <b>night</b>.", "42", SENTENCE, f"Good night. {SENTENCE}"]
    exact, with_tags, number, own, mixed = (best.confidence for (best,) in model.nbest(lines, 1))
    assert (exact, with_tags, number) == (100, 99, 100)
    assert own < mixed < 100


@pytest.mark.parametrize("search", ["sample", "mbr", {"length_penalty": 0}, {"max_length": 2}, {"protect": False}])
def test_a_search_whose_scores_mean_something_else_gets_none(trained, search):
    model = nmt.load(trained)
    assert confidence(model, search) is None
    assert model.why_no_confidence({"name": "greedy", "beam_size": 8, "align": True, "backoff": False}) is None


def test_an_ensemble_does_not_borrow_from_its_first_model(trained):
    ensemble = nmt.load([trained, trained])
    assert (confidence(ensemble), "single model" in ensemble.why_no_confidence()) == (None, True)


def test_a_hybrid_does_not_borrow_from_its_parts(hybrid_run, tmp_path):
    model = shutil.copytree(hybrid_run / "best", tmp_path / "model")
    (model / "calibration.json").unlink()
    assert confidence(nmt.load(model / "neural")) is not None
    assert confidence(nmt.load(model)) is None


def test_the_command_that_is_named_gives_the_confidence_and_keeps_the_other(trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "a run")
    arguments = ["translate", f"checkpoint={folder}", "format=json", "search.length_penalty=0.5"]
    before = run(*arguments, stdin=SENTENCE)
    assert json.loads(before.stdout)["hypotheses"][0]["confidence"] is None
    run(*shlex.split(before.stderr.partition("run: nmt ")[2]))
    after = run(*arguments, stdin=SENTENCE)
    assert (0 < json.loads(after.stdout)["hypotheses"][0]["confidence"] < 100, after.stderr) == (True, "")
    assert confidence(nmt.load(folder)) == confidence(nmt.load(trained))


@pytest.mark.parametrize("name", ["phrase_run", "hiero_run", "hybrid_run"])
def test_a_model_of_any_kind_is_calibrated_on_given_text(request, name, tmp_path):
    model = shutil.copytree(request.getfixturevalue(name) / "best", tmp_path / "model")
    rows = (DEMO_CORPUS / "synthetic.test.tsv").read_text("utf-8").splitlines()[:120]
    assert nmt.calibrate(model, ref=write_lines(tmp_path / "new.tsv", rows)).keys() == {"en-de"}
    usual, odd = (best.confidence for (best,) in nmt.load(model).nbest([SENTENCE, "Quite some odd verbiage."], 1))
    assert 100 > usual >= odd


def test_each_direction_has_its_own(table, tmp_path):
    model = shutil.copytree(STORED / "version-2-neural/multilingual", tmp_path / "model")
    nmt.calibrate(model, ref=table, src_lang="de", tgt_lang="en", search="greedy")
    assert confidence(nmt.load(model, tgt_lang="en"), "greedy") is not None
    assert "src_lang=en tgt_lang=de" in nmt.load(model, tgt_lang="de").why_no_confidence("greedy")


def test_unsuitable_text_is_refused_and_the_calibration_stays(trained, held_out, tmp_path):
    model = shutil.copytree(trained / "best", tmp_path / "model")
    learnt = write_lines(tmp_path / "learnt.tsv", (trained / "data/train.tsv").read_text("utf-8").splitlines()[:300])
    sources, references = (write_lines(tmp_path / name, side) for name, side in zip("ab", held_out, strict=True))
    for settings, message in [
        ({}, "no validation set"),
        ({"ref": learnt}, "has 0 different lines for en-de that the model has not learnt"),
        ({"src": references, "ref": sources}, "the other way round"),
    ]:
        with pytest.raises(nmt.UserError, match=message):
            nmt.calibrate(model, **settings)
    assert (model / "calibration.json").read_bytes() == (trained / "best/calibration.json").read_bytes()
    assert "cannot keep a calibration" in refused("calibrate", "checkpoint=llm:any")


@pytest.mark.parametrize("content", ["{", '{"format_version": 1, "calibrations": [{"weights": 3}]}'])
def test_a_damaged_file_gives_none_and_is_replaced(trained, table, tmp_path, content):
    model = shutil.copytree(trained / "best", tmp_path / "model")
    (model / "calibration.json").write_text(content)
    assert confidence(nmt.load(model)) is None
    assert "calibration.json cannot be read" in nmt.load(model).why_no_confidence()
    nmt.calibrate(model, ref=table)
    assert confidence(nmt.load(model)) is not None


def test_a_model_that_is_trained_on_or_fine_tuned_loses_the_old_calibration(trained, tmp_path):
    settings = toy_settings(tmp_path)
    folder = nmt.train(**settings).path
    shutil.copy(trained / "best/calibration.json", folder / "best")
    child = nmt.train(data=settings["data"], init=folder, train={"max_steps": 1}, out=tmp_path / "child").path
    (folder / "best/weights.safetensors").unlink()
    nmt.train(**settings)
    assert [confidence(nmt.load(model)) for model in (folder, child)] == [None, None]


def test_an_export_is_calibrated_anew_if_its_run_is_there(trained, tmp_path):
    exported = nmt.export(trained, format="ctranslate2", out=tmp_path / "with")
    assert confidence(nmt.load(exported)) == pytest.approx(confidence(nmt.load(trained)), abs=10)
    assert (exported / "calibration.json").read_bytes() != (trained / "best/calibration.json").read_bytes()
    moved = shutil.copytree(trained / "best", tmp_path / "moved")
    assert confidence(nmt.load(nmt.export(moved, format="ctranslate2", out=tmp_path / "without"))) is None
