import shutil

import pytest
from filelock import FileLock

import nmt
from tests.support import toy_corpus, toy_settings


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_finished_run_says_so_and_is_left_alone(tmp_path, caplog):
    first = nmt.train(**toy_settings(tmp_path))
    before = snapshot(first.path)
    moved = shutil.copy(tmp_path / "toy.tsv", tmp_path / "moved.tsv")
    assert nmt.train(**toy_settings(tmp_path, device="cpu", data={"train": moved})) == first
    assert "already finished" in caplog.text
    assert snapshot(first.path) == before


def test_other_settings_or_data_are_refused_with_the_difference(tmp_path):
    before = snapshot(nmt.train(**toy_settings(tmp_path)).path)
    with pytest.raises(nmt.UserError, match=r"optim\.lr was 0\.006 and is now 0\.5"):
        nmt.train(**toy_settings(tmp_path, optim={"lr": 0.5}))
    with pytest.raises(nmt.UserError, match=r"the text of data\.train differs"):
        nmt.train(**toy_settings(tmp_path, data={"train": toy_corpus(tmp_path / "other.tsv", reverse=True)}))
    assert snapshot(tmp_path / "run") == before


def test_a_folder_that_is_not_a_run_is_refused(tmp_path):
    settings = toy_settings(tmp_path, out=tmp_path)
    with pytest.raises(nmt.UserError, match=r"not a run, and holds toy\.tsv"):
        nmt.train(**settings)
    assert [path.name for path in tmp_path.iterdir()] == ["toy.tsv"]


def test_a_second_training_on_one_folder_is_refused(tmp_path):
    with FileLock(tmp_path / "run/.lock"), pytest.raises(nmt.UserError, match="another training"):
        nmt.train(**toy_settings(tmp_path))


def test_an_early_mistake_leaves_no_run_behind(tmp_path):
    with pytest.raises(nmt.UserError, match=r"train\.max_length=1"):
        nmt.train(**toy_settings(tmp_path, train={"max_length": 1}))
    assert not (tmp_path / "run").exists()


def test_a_moved_run_evaluates_without_its_corpus(tmp_path):
    run = nmt.train(**toy_settings(tmp_path)).path
    expected = nmt.evaluate(run)
    (tmp_path / "toy.tsv").unlink()
    assert nmt.evaluate(run.rename(tmp_path / "elsewhere") / "checkpoints/step-0000012") == expected
    assert expected.seen_in_training == 0
