import json
import re
import shlex
import shutil

import pytest
import yaml

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.workflows.comparing import experiment
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.run import run_training
from tests.support import refused, run, start, toy_corpus, wait_for
from tests.test_stored import STORED

TINY = [
    "data.train=toy.tsv",
    "model.width=16",
    "model.encoder_layers=1",
    "model.decoder_layers=1",
    "precision=fp32",
    "out=x",
]


def test_a_failure_spares_the_others_and_a_rerun_skips_them(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    command = ["experiment", *TINY, "systems=[phrase,broken,rnn]", "broken.model=transformer", "train.max_steps=5"]
    command += ["rnn.model.cell=gru", "tune.iterations=1", "format=json"]
    first = run(*command, "broken.train.max_length=1", cwd=tmp_path, status=2)
    result = json.loads(first.stdout)
    assert [system["name"] for system in result["systems"]] == ["phrase", "rnn"]
    assert "train.max_length=1" in result["failures"]["broken"]
    assert "<b>broken</b> is missing" in (tmp_path / "x/report.html").read_text()
    assert "no effect" not in first.stderr
    assert yaml.safe_load((tmp_path / "x/rnn/config.yaml").read_text())["model"]["cell"] == "gru"
    assert (tmp_path / "x/rnn/data/test.tsv").samefile(tmp_path / "x/phrase/data/test.tsv")
    assert json.loads((tmp_path / "x/experiment.json").read_text())["systems"] == ["phrase", "broken", "rnn"]

    second = run(*command, cwd=tmp_path)
    assert (second.stderr.count("already finished"), second.stderr.count("Translating")) == (2, 1)
    assert len(json.loads(second.stdout)["systems"]) == 3


def test_seeds_are_pooled_and_a_killed_experiment_leaves_no_training_behind(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    command = [
        "experiment",
        *TINY,
        "systems=[transformer]",
        "seeds=[1,2]",
        "train.max_steps=60",
        "train.log_every=1",
        "format=json",
    ]
    with start(*command, cwd=tmp_path) as process:
        wait_for((tmp_path / "x/transformer/metrics.jsonl").exists, process)
        process.kill()
        assert "Interrupted and saved" in process.stderr.read()
    result = run(*command, cwd=tmp_path)
    [system] = json.loads(result.stdout)["systems"]
    assert system["paths"] == ["x/transformer", "x/transformer,seed=2"]
    assert system["scores"]["bleu"]["spread"] is not None
    assert "Resuming" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("systems=[phrase,transfomer]", "did you mean transformer?"),
        ("rnn.optim.lr=-1", "for rnn, optim.lr=-1 is out of range"),
        ("rnn.optim.rl=1", "did you mean rnn.optim.lr?"),
        ("rnn.data.max_chars=5", "cannot differ between systems"),
        ("model=rnn", "systems=[rnn]"),
        ("seed=-2", "seed=-2 is out of range"),
        ("search=sample", "phrase has no search=sample"),
        ("data.train=x.tsv data.split_test=false", "leaves nothing to compare on"),
        ("baseline=moses", "not among the systems"),
        ("data.train=nowhere.tsv", "nowhere.tsv does not exist"),
    ],
)
def test_a_mistake_shows_before_any_training(tmp_path, arguments, message):
    assert message in refused("experiment", *arguments.split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_users_presets_and_the_significance_seed_are_taken_and_unused_settings_are_named(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    (tmp_path / "my presets/model").mkdir(parents=True)
    preset = "# @package _global_\ndefaults: [rnn, _self_]\nmodel: {cell: gru}\noptim: {lr: 0.002}\nseed: 5\n"
    (tmp_path / "my presets/model/mine.yaml").write_text(preset)
    command = ["experiment", "--config-dir", "my presets", *TINY, "train.max_steps=2", "format=json", "seed=7"]
    systems = ["systems=[mine,slow]", "slow.model=mine", "slow.optim.lr=0.001"]
    result = run(
        *command,
        *systems,
        "slow.model.heads=2",
        "align.prefix=null",
        "train.max_minutes=null",
        "search.top_k=2",
        cwd=tmp_path,
    )
    configs = [yaml.safe_load((tmp_path / f"x/{name}/config.yaml").read_text()) for name in ("mine", "slow")]
    assert [(config["model"]["cell"], config["optim"]["lr"]) for config in configs] == [("gru", 0.002), ("gru", 0.001)]
    assert [config["seed"] for config in configs] == [1, 1]
    assert json.loads(result.stdout)["method"].endswith("seed 7")
    assert "seeds=[7]" in result.stderr
    assert result.stderr.count("seed in the preset mine has no effect") == 1
    unused = re.findall(r"warning: (\S+) has no effect", result.stderr)
    assert sorted(unused) == ["align.prefix", "search.top_k", "slow.model.heads"]
    assert "--config-dir" in (tmp_path / "x/report.html").read_text()


def test_the_default_names_the_system_to_use_which_can_then_learn_the_test_set_too(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(experiment, "train_in_subprocess", lambda run, _: run_training(draft_plan(run)) and None)
    toy_corpus(tmp_path / "toy.tsv")
    tiny = {"data": {"train": "toy.tsv"}, "model": {"width": 16}, "train": {"max_steps": 2}, "tune": {"iterations": 1}}
    result = nmt.experiment(**tiny, search={"max_length": 12}, precision="fp32", out="x")
    assert {system.name for system in result.systems} == {"phrase", "rnn", "transformer", "hybrid"}
    best = result.systems[0].name
    assert f"Use {best}: nmt translate checkpoint=x/{best}" in caplog.text

    run(*shlex.split(re.search("test set too: nmt (.*)", caplog.text)[1]), cwd=tmp_path)
    before, after = (PreparedCorpus(tmp_path / folder / "data") for folder in (f"x/{best}", "x-final"))
    assert set(after.pairs("train")) == {*before.pairs("train"), *before.pairs("test")}
    assert list(after.pairs("valid")) == list(before.pairs("valid"))
    assert "data.split_test=false; give src=" in refused("evaluate", "checkpoint=x-final", cwd=tmp_path)


@pytest.mark.parametrize(
    ("stored", "place", "systems"),
    [
        ("version-1-phrase-run/run", "x/phrase", "phrase, rnn_plain, rnn, transformer"),
        ("version-3-experiment", "x", "phrase, hiero"),
    ],
)
def test_a_stored_experiment_goes_on_with_its_own_systems(tmp_path, caplog, stored, place, systems):
    shutil.copytree(STORED / stored, tmp_path / place)
    with pytest.raises(nmt.UserError, match="baseline=hybrid is not among the systems"):
        nmt.experiment(data={"train": toy_corpus(tmp_path / "toy.tsv")}, baseline="hybrid", out=tmp_path / "x")
    assert f"its own systems: {systems}\n" in caplog.text
