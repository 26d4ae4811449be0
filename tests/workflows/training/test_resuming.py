import itertools
import json
import shlex

import pytest
import torch
import yaml

import nmt
from nmt.neural.training import recipe
from nmt.workflows.training import request
from tests.neural.support import interrupt
from tests.support import metrics, refused, run, toy_corpus, toy_settings, write_lines

SETTINGS = ["data.train=my toy.tsv", "model.width=8", "model.decoder_layers=1", "subwords.vocab_size=300", "out=run"]


@pytest.mark.parametrize("preset", ["transformer", "transformer_textbook"])
def test_a_run_resumes_by_its_plan_after_presets_and_rules_have_changed(tmp_path, monkeypatch, caplog, preset):
    monkeypatch.setattr(recipe, "epochs", lambda tokens: 1)
    settings = toy_settings(tmp_path, model={"name": preset}, train={"max_steps": None})
    unbroken = nmt.train(**settings | {"out": tmp_path / "unbroken"}).path
    interrupt(settings, 3)

    read_preset = request.read_preset
    changes = {"optim": {"muon_steps": 1, "warmup": 0.5}}
    monkeypatch.setattr(request, "read_preset", lambda group, name: read_preset(group, name) | changes)
    for rule in ("epochs", "learning_rate", "weight_decay", "dropout_growth"):
        monkeypatch.setattr(recipe, rule, lambda *_: 2)
    monkeypatch.setattr(recipe, "subword_dropout", lambda *_: 0.5)
    resumed = nmt.train(**settings).path
    assert "keeps the values that it began with" in caplog.text
    torch.testing.assert_close(*(nmt.load(path).model.state_dict() for path in (resumed, unbroken)), rtol=0, atol=0)


def test_what_was_typed_must_be_typed_again_and_what_was_chosen_may_be(tmp_path, caplog):
    nmt.train(**toy_settings(tmp_path, optim={"muon_steps": 2}, subwords={"dropout": None}))
    with pytest.raises(nmt.UserError, match=r"optim\.muon_steps was 2 and is now 3"):
        nmt.train(**toy_settings(tmp_path))
    with pytest.raises(nmt.UserError, match=r"subwords\.dropout was .* and is now 0\.02"):
        nmt.train(**toy_settings(tmp_path, optim={"muon_steps": 2}))
    with pytest.raises(nmt.UserError, match=r"model\.name was transformer and is now rnn"):
        nmt.train(**toy_settings(tmp_path, model={"name": "rnn"}))
    nmt.train(**toy_settings(tmp_path, optim={"muon_steps": 2, "lr": 0.006}, subwords={"dropout": None}))
    assert "already finished" in caplog.text


def test_the_direction_of_a_preset_is_not_the_one_that_was_typed(tmp_path):
    settings = toy_settings(tmp_path, train={"max_steps": 1})
    nmt.train(**settings | {"data": {"src_lang": "de", "tgt_lang": "en", "held_out": 5}})
    with pytest.raises(nmt.UserError, match=r"data\.src_lang was de and is now en"):
        nmt.train(**settings | {"data": {"held_out": 5}})


def test_another_preset_for_fine_tuning_is_another_run(tmp_path):
    first = nmt.train(**toy_settings(tmp_path, model={"name": "transformer_textbook"})).path
    settings = toy_settings(tmp_path, init=first, out=tmp_path / "tuned") | {"model": "transformer_textbook"}
    nmt.train(**settings)
    with pytest.raises(nmt.UserError, match="model was transformer_textbook and is now transformer;"):
        nmt.train(**settings | {"model": "transformer"})


def test_a_run_without_a_checkpoint_keeps_its_batch_on_fewer_devices(tmp_path, monkeypatch, caplog):
    def interrupted(job):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("nmt.neural.training.train.train_network", interrupted)
        with pytest.raises(KeyboardInterrupt):
            nmt.train(**toy_settings(tmp_path, devices=2))
    nmt.train(**toy_settings(tmp_path))
    assert "steps of 256 tokens" in caplog.text


def test_the_refusal_of_a_larger_budget_gives_a_command_that_trains_on(tmp_path):
    toy_corpus(tmp_path / "my toy.tsv")
    run("train", *SETTINGS, "train.max_steps=20", cwd=tmp_path)
    message = refused("train", *SETTINGS, "train.max_steps=30", cwd=tmp_path)
    program, *command = shlex.split(message.rpartition("run: ")[2])
    assert (program, "train.max_steps=10" in command) == ("nmt", True)
    log = run(*command, cwd=tmp_path).stderr
    assert "no effect" not in log
    first, second = tmp_path / "run", tmp_path / "run-2"
    assert (second / "data/valid.tsv").read_text() == (first / "data/valid.tsv").read_text()
    assert metrics(second, "valid")[-1]["loss"] < metrics(first, "valid")[-1]["loss"]
    assert metrics(second, "train")[-1]["dropout"] > metrics(first, "train")[-1]["dropout"]


@pytest.mark.parametrize("changes", [{"train": {"max_steps": 5}}, {"model": {"width": 32}}])
def test_a_finished_run_refuses_a_smaller_budget_or_another_shape(tmp_path, changes):
    nmt.train(**toy_settings(tmp_path))
    with pytest.raises(nmt.UserError, match=r"holds another run: .*; choose another out=$"):
        nmt.train(**toy_settings(tmp_path, **changes))


def test_an_interrupted_run_takes_new_values_and_records_them(tmp_path, caplog):
    interrupt(toy_settings(tmp_path, train={"log_every": 1}), 3)
    train = {"max_steps": 20, "valid_every": 5, "patience": 9, "log_every": 1}
    settings = toy_settings(tmp_path, train=train, optim={"lr": 0.001})
    folder = nmt.train(**settings).path
    assert [record["step"] for record in metrics(folder, "valid")] == [5, 10, 15, 20]
    rates = [record["lr"] for record in metrics(folder, "train")]
    assert max(rates[4:]) <= 0.001 < rates[3]
    changed = {"optim.lr": [0.006, 0.001], "train.max_steps": [12, 20], "train.valid_every": [None, 5]}
    manifest = json.loads((folder / "run.json").read_text())
    assert manifest["changes"] == [{"step": 4, "settings": changed | {"train.patience": [5, 9]}}]
    assert yaml.safe_load((folder / "config.yaml").read_text())["optim"]["lr"] == 0.001
    nmt.train(**settings)
    assert "already finished" in caplog.text


def test_a_budget_of_another_kind_replaces_the_one_that_was_chosen(tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "epochs", lambda tokens: 1)
    interrupt(toy_settings(tmp_path, train={"max_steps": None}), 3)
    last = metrics(nmt.train(**toy_settings(tmp_path, train={"max_steps": 40})).path, "valid")[-1]
    assert (last["step"], last["epoch"] > 1) == (40, True)


def test_a_run_that_gets_a_larger_budget_goes_on_validating(tmp_path, monkeypatch):
    monkeypatch.setattr("nmt.neural.training.schedule._MIN_STEPS_BETWEEN_VALIDATIONS", 2)
    interrupt(toy_settings(tmp_path), 9)
    folder = nmt.train(**toy_settings(tmp_path, train={"max_steps": 36})).path
    assert [record["step"] for record in metrics(folder, "valid")][5:] == list(range(12, 37, 3))


def test_an_experiment_takes_no_budget_that_one_of_its_systems_has_finished_without(tmp_path):
    settings = toy_settings(tmp_path, systems=["transformer", "rnn"], out=tmp_path / "x", train={"max_steps": 20})
    nmt.train(**toy_settings(tmp_path, out=tmp_path / "x/transformer"))
    with pytest.raises(nmt.UserError, match=r"has finished, but train\.max_steps was 12 and is now 20"):
        nmt.experiment(**settings)
    assert not (tmp_path / "x/rnn").exists()


def test_a_forgotten_value_is_no_change_and_the_refusal_says_how_to_resume(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = toy_settings(tmp_path, optim={"lr": 0.002})
    unbroken = nmt.train(**settings | {"out": "unbroken"}).path
    interrupt(settings, 3)
    with pytest.raises(nmt.UserError, match=r"optim\.lr was 0\.002 and is now null"):
        nmt.train(**toy_settings(tmp_path))
    with pytest.raises(nmt.UserError, match="to resume it as it was") as refusal:
        nmt.train(**toy_settings(tmp_path, model={"width": 32}))
    run(*shlex.split(str(refusal.value).partition("run: nmt ")[2]))
    weights = (nmt.load(path).model.state_dict() for path in (tmp_path / "run", unbroken))
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_what_cannot_change_gets_the_command_that_goes_on_from_the_newest_checkpoint(tmp_path):
    interrupt(toy_settings(tmp_path), 4)
    with pytest.raises(nmt.UserError, match=r"train\.label_smoothing was 0\.1 and is now 0\.2") as refusal:
        nmt.train(**toy_settings(tmp_path, train={"label_smoothing": 0.2}))
    log = run(*shlex.split(str(refusal.value).partition("run: nmt ")[2])).stderr
    assert "no effect" not in log
    config = yaml.safe_load((tmp_path / "run-2/config.yaml").read_text())
    assert config["init"].endswith("run/checkpoints/step-0000005")
    assert (config["train"]["label_smoothing"], config["train"]["max_steps"]) == (0.2, 7)


def test_the_command_keeps_the_recipe_of_the_preset(tmp_path):
    model = {"name": "transformer_wmt", "heads": 2}
    nmt.train(**toy_settings(tmp_path, model=model))
    with pytest.raises(nmt.UserError, match="run: nmt train model=transformer_wmt "):
        nmt.train(**toy_settings(tmp_path, model=model, train={"max_steps": 20}))


def test_the_command_keeps_the_folder_of_a_built_in_corpus(tmp_path):
    (tmp_path / "tok").mkdir()
    lines = [row.split("\t")[0] for row in toy_corpus(tmp_path / "toy.tsv").read_text().splitlines()]
    for stem, language in itertools.product(("train", "val", "test_2016_flickr"), ("en", "de")):
        write_lines(tmp_path / f"tok/{stem}.lc.norm.tok.{language}", lines)
    settings = toy_settings(tmp_path) | {"data": {"name": "multi30k_tok", "dir": tmp_path}}
    nmt.train(**settings)
    with pytest.raises(nmt.UserError, match=r"run: nmt train .* data\.dir="):
        nmt.train(**settings | {"train": {"max_steps": 20, "batch_tokens": 128}})
