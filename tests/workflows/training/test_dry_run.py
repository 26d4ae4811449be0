import json
import re

import pytest

import nmt
from nmt.base.progress import Outlook, as_part_of_whole, left_in_all
from nmt.translation.family import Cost
from nmt.workflows.training import forecast
from nmt.workflows.training.request import settings_from_python
from tests.support import phrase_settings, run, toy_corpus, toy_settings


def test_a_dry_run_has_the_plan_and_the_counts_of_the_real_run_and_leaves_nothing(tmp_path):
    settings = toy_settings(tmp_path)
    dry = nmt.train(**settings, dry_run=True)
    assert [path.name for path in tmp_path.iterdir()] == ["toy.tsv"]

    folder = nmt.train(**settings).path
    manifest = json.loads((folder / "run.json").read_text())
    [planned] = dry.runs
    for name, (value, origin) in planned.settings.items():
        group, _, key = name.rpartition(".")
        assert (value, origin) == (
            manifest["settings"].get(group, manifest["settings"])[key],
            manifest["origins"][name],
        )
    assert planned.parameters == manifest["result"]["parameters"]
    assert dry.pairs == json.loads((folder / "data/summary.json").read_text())["sizes"]
    assert re.search(r"optim\.lr=0\.006 +shape\n", str(dry))
    assert "model.cell" not in str(dry)


def test_a_dry_experiment_counts_a_budget_in_minutes_for_each_seed_and_a_reused_part_once(tmp_path):
    data = phrase_settings(tmp_path)["data"]["train"]
    settings = [f"data.train={data}", "data.held_out=10", "model.width=16", "train.max_minutes=10", "tune.iterations=1"]
    systems = ["systems=[hybrid,transformer]", "seeds=[1,2]"]
    printed = run("experiment", *settings, *systems, "dry_run=true", "out=x", cwd=tmp_path).stdout
    assert not (tmp_path / "x").exists()
    minutes = {name: int(time) for name, time in re.findall(r"^x/(\S+) .* (\d+):\d\d$", printed, re.MULTILINE)}
    names = ["transformer", "transformer,seed=2", "hybrid/phrase", "hybrid", "hybrid,seed=2/phrase", "hybrid,seed=2"]
    assert list(minutes) == names
    assert 10 <= minutes["transformer"] == minutes["transformer,seed=2"] < 15
    assert 20 <= int(re.search(r"About (\d+):\d\d in all", printed)[1]) < 30


def test_a_mistake_that_only_training_would_find_is_named(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    with pytest.raises(nmt.UserError, match=r"train\.max_length"):
        nmt.train(**toy_settings(tmp_path, train={"max_length": 1}), dry_run=True)


def test_a_hybrid_shows_one_estimate_for_the_whole_and_keeps_no_scratch(tmp_path, monkeypatch, caplog):
    def measured(module, task):
        (tmp_path / task[0]["out"]).mkdir()
        return Cost(3600 if task[0]["model"]["name"] == "phrase" else 7200, 0, 1), 0, {}

    monkeypatch.setattr(forecast, "_FEWEST_CHARACTERS_TO_MEASURE", 0)
    monkeypatch.setattr(forecast, "call_in_child", measured)
    settings = toy_settings(tmp_path, tune={"method": "none"}) | {"model": {"name": "hybrid", "width": 8}}
    folder = nmt.train(**settings).path
    assert "Estimate for the whole: about 3:00:00 (phrase 1:00:00, neural 2:00:00)" in caplog.text
    assert re.search(r"Stage alignment; about (3:00:00|2:5\d:\d\d) left in all", caplog.text)
    assert not list(folder.glob(".estimate*"))


def test_systems_that_differ_only_in_their_start_are_measured_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(forecast, "call_in_child", lambda module, task: (Cost(len(task[0]["init"]), 0, 1), 0, {}))
    forecaster = forecast.Forecaster(None, tmp_path)
    runs = [settings_from_python({"model": "rnn", "init": init}) for init in ("a", "bb")]
    assert [forecaster.measure(settings).cost.seconds for settings in runs] == [1, 2]


def test_a_run_that_knows_its_own_time_corrects_the_estimate():
    with as_part_of_whole(Outlook(own=600, after=60)):
        assert left_in_all(30) == "; about 1:30 left in all"
    assert left_in_all(30) == ""
