import json
import shutil

import pytest
import torch
import yaml

import nmt
from nmt.base.settings import flatten, given_names
from nmt.neural.training import recipe
from nmt.workflows.training import request
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.repeating import repeat_of
from nmt.workflows.training.request import with_presets
from tests.neural.support import interrupt
from tests.support import metrics, phrase_settings, refused, run, toy_corpus, toy_settings
from tests.test_stored import STORED


def config_of(folder):
    return yaml.safe_load((folder / "config.yaml").read_text())


def assert_same_weights(*runs):
    torch.testing.assert_close(*(nmt.load(folder).model.state_dict() for folder in runs), rtol=0, atol=0)


@pytest.fixture
def old(tmp_path, monkeypatch):
    """A run that was trained with relative paths, in another working folder than the present one."""
    project = tmp_path / "project"
    project.mkdir()
    monkeypatch.chdir(project)
    nmt.train(**toy_settings(project, data={"train": "toy.tsv"}, optim={"muon_steps": 2}, out="runs/old"))
    monkeypatch.chdir(tmp_path)
    return project / "runs/old"


def test_a_run_is_repeated_without_its_files_and_after_presets_and_rules_have_changed(old, monkeypatch, caplog):
    (old.parents[1] / "toy.tsv").unlink()
    read_preset = request.read_preset
    monkeypatch.setattr(
        request, "read_preset", lambda group, name: read_preset(group, name) | {"optim": {"warmup": 0.5}}
    )
    for rule in ("learning_rate", "dropout_growth"):
        monkeypatch.setattr(recipe, rule, lambda *_: 0.1)
    caplog.clear()
    assert_same_weights(old, nmt.train(from_=old, out="new").path)
    assert "no effect" not in caplog.text
    nmt.train(from_=old, out="new")
    assert "already finished" in caplog.text


@pytest.mark.parametrize(
    "changes",
    [{"optim": {"lr": 0.003}}, {"model": {"width": 32}}, {"train": {"batch_tokens": 64}}, {"data": {"held_out": 9}}],
)
def test_a_change_gives_the_run_that_the_old_command_would_give_with_it(old, tmp_path, changes):
    settings = toy_settings(tmp_path, **changes)
    settings["optim"] = settings.get("optim", {}) | {"muon_steps": 2}
    assert_same_weights(nmt.train(from_=old, **changes, out="new").path, nmt.train(**settings).path)


def test_the_command_takes_another_preset_another_budget_and_a_sweep(old, tmp_path):
    run(
        "train",
        f"from={old}",
        "model=rnn",
        "model.width=8",
        "train.max_epochs=1",
        "seed=1,2",
        "out=s",
        "-m",
        cwd=tmp_path,
    )
    config = config_of(tmp_path / "s/seed=2")
    assert (config["model"]["architecture"], config["seed"], config["optim"]["muon_steps"]) == ("rnn", 2, 2)
    assert (config["train"]["max_steps"], config["train"]["max_epochs"]) == (None, 1)
    assert (tmp_path / "s/seed=2/data/test.tsv").read_text() == (old / "data/test.tsv").read_text()


def test_files_are_found_in_a_project_that_has_moved_and_must_be_unchanged(old, tmp_path):
    moved = old.parents[1].rename(tmp_path / "moved")
    settings = {"from_": moved / "runs/old", "data": {"held_out": 9}}
    assert len(nmt.evaluate(nmt.train(**settings, out="a").path).translations) >= 9
    toy_corpus(moved / "toy.tsv", 500)
    with pytest.raises(
        nmt.UserError, match=r"data\.train has changed since .*; to take it as it is, give data\.train="
    ):
        nmt.train(**settings, out="b")
    run("train", f"from={moved}/runs/old", "data.train=moved/toy.tsv", "out=b", cwd=tmp_path)
    assert config_of(tmp_path / "b")["model"]["width"] == 16


def test_a_fine_tuning_with_replay_is_repeated(old, tmp_path):
    data = {"train": toy_corpus(tmp_path / "reversed.tsv", reverse=True)}
    tuned = nmt.train(init=old, replay=0.5, data=data, train={"max_steps": 4}, out="tuned").path
    again = nmt.train(from_=tuned, out="elsewhere/again").path
    assert_same_weights(*(folder / "checkpoints/step-0000004" for folder in (tuned, again)))


def test_a_hybrid_is_repeated_without_its_files_and_by_its_old_rules(tmp_path, monkeypatch):
    settings = phrase_settings(tmp_path, model="hybrid", train={"max_steps": 2}, tune={"method": "none"})
    first = nmt.train(**settings | {"data": settings["data"] | {"held_out": 5}})
    (tmp_path / "part.tsv").unlink()
    monkeypatch.setattr(recipe, "learning_rate", lambda *_: 0.1)
    again = nmt.train(from_=first.path, out=tmp_path / "elsewhere/again")
    assert again.valid_bleu == first.valid_bleu
    assert_same_weights(first.path / "best/neural", again.path / "best/neural")


def test_a_run_of_the_first_release_is_repeated(tmp_path):
    stored = shutil.copytree(STORED / "version-1-rnn-run", tmp_path / "stored") / "run"
    new = nmt.train(from_=stored, train={"max_steps": 2}, out=tmp_path / "new").path
    before = json.loads((stored / "run.json").read_text())["settings"]["model"]
    assert before.items() <= config_of(new)["model"].items()


def planned(run_folder, **changes):
    cleared = [name for name, value in flatten(changes).items() if value is None]
    changes |= {"out": "new"}
    return draft_plan(repeat_of(str(run_folder), with_presets(changes), given_names(changes), cleared))


def test_null_takes_a_setting_of_the_old_run_away(old, tmp_path):
    settings = toy_settings(tmp_path, teacher=old, optim={"warmup_steps": 2}, train={"max_steps": 2})
    run("train", f"from={nmt.train(**settings).path}", "teacher=null", "optim.warmup_steps=null", "out=b", cwd=tmp_path)
    assert (config_of(tmp_path / "b")["teacher"], config_of(tmp_path / "b")["optim"]["warmup_steps"]) == (None, None)


def test_a_repeat_keeps_its_shape_on_a_gpu_but_takes_that_of_a_new_starting_model(old, tmp_path):
    first = nmt.train(data={"train": toy_corpus(tmp_path / "toy.tsv")}, train={"max_steps": 1}, out="first").path
    second = nmt.train(from_=first, out="second").path
    assert [planned(folder).origin("model.width") for folder in (first, second)] == ["earlier model"] * 2
    assert planned(first, init=str(old)).settings.get("model.width") == 16


def test_a_fine_tuning_keeps_what_was_typed_over_its_model_and_its_corpus_with_another_rate(tmp_path):
    start = nmt.train(**toy_settings(tmp_path, model={"name": "rnn"}, optim={"name": "adamw"})).path
    settings = toy_settings(tmp_path, init=start, optim={"name": "muon"}, out=tmp_path / "tuned") | {"model": {}}
    interrupt(settings, 3)
    plan = planned(tmp_path / "tuned", init_rate=0.1)
    assert (plan.settings.get("optim.name"), plan.settings.repeats.keeps_corpus) == ("muon", True)
    assert metrics(nmt.train(from_=tmp_path / "tuned", out=tmp_path / "tuned").path, "valid")[-1]["step"] == 12


def test_a_job_of_a_sweep_keeps_the_device_that_it_was_dealt(old):
    values = with_presets({"device": "cuda:1", "out": "new"})
    assert repeat_of(str(old), values, ["out"], []).get("device") == "cuda:1"


def test_a_mistake_is_named(old, tmp_path):
    assert "add out=FOLDER" in refused("train", f"from={old}", cwd=tmp_path)
    assert f"give from={old}" in refused("train", f"from={old}/best", "out=x", cwd=tmp_path)
    assert "from=nowhere is not a run" in refused("train", "from=nowhere", "out=x", cwd=tmp_path)
