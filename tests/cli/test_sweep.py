import json
import os
from contextlib import ExitStack

import pytest
import torch
from hydra_plugins.hydra_submitit_launcher.config import SlurmQueueConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data

import nmt
from nmt.cli.sweep import free_device, sweep_defaults
from tests.support import refused, run, toy_corpus, toy_settings

MODEL = ["model.width=16", "model.feed_forward=32", "model.encoder_layers=1", "model.decoder_layers=1"]
SWEEP = ["train", "--multirun", *MODEL, "data.train=toy.tsv", "train.batch_tokens=128", "precision=fp32", "out=sweep"]


@pytest.fixture
def folder(tmp_path):
    return toy_corpus(tmp_path / "toy.tsv").parent


def weights(run_folder):
    return nmt.load(run_folder).model.state_dict()


def test_a_broken_sweep_resumes_and_is_ranked_on_validation(folder):
    command = [*SWEEP, "train.max_steps=60", "optim.lr=0.0001,0.02", "seed=1,2"]
    (folder / "sweep/optim.lr=0.0001,seed=2").mkdir(parents=True)
    obstacle = folder / "sweep/optim.lr=0.0001,seed=2/notes.txt"
    obstacle.write_text("mine")
    assert "Traceback" not in run(*command, cwd=folder, status=2).stderr
    assert len(list(folder.glob("sweep/*/best"))) == 3
    obstacle.unlink()
    result = run(*command, cwd=folder)
    assert result.stderr.count("already finished") == 3
    header, _, *rows = map(str.split, result.stdout.splitlines())
    assert header == ["Rank", "optim.lr", "seed", "Validation", "BLEU", "Time"]
    assert [row[:2] for row in rows] == [["1", "0.02"], ["2", "0.02"], ["3", "0.0001"], ["4", "0.0001"]]
    best = json.loads((folder / f"sweep/optim.lr=0.02,seed={rows[0][2]}/run.json").read_text())["result"]
    assert rows[0][3:] == [f"{best['valid_bleu']:.2f}", f"0:{round(best['seconds']):02}"]

    ranking = json.loads(run("compare", "systems=sweep", "format=json", "metrics=[chrf]", cwd=folder).stdout)
    assert ranking["test_set"] == "the validation set"
    assert [(s["name"], s["settings"], len(s["paths"])) for s in ranking["systems"]] == [
        (f"optim.lr={lr}", {"optim.lr": lr}, 2) for lr in (0.02, 0.0001)
    ]

    board = EventAccumulator(str(folder / "sweep/optim.lr=0.02,seed=2/tensorboard")).Reload()
    session = parse_session_start_info_plugin_data(board.PluginTagToContent("hparams")[SESSION_START_INFO_TAG])
    assert (session.hparams["optim.lr"].number_value, session.hparams["seed"].number_value) == (0.02, 2)
    assert board.Scalars("result/valid_bleu")


@pytest.mark.parametrize(
    "launcher", [["joblib", "hydra.launcher.n_jobs=2"], ["submitit_local"]], ids=lambda own: own[0]
)
def test_jobs_side_by_side_share_their_data_and_equal_single_runs(folder, launcher):
    run(*SWEEP, f"hydra/launcher={launcher[0]}", *launcher[1:], "train.max_steps=12", "seed=1,2", cwd=folder)
    first, second = (folder / f"sweep/seed={seed}" for seed in (1, 2))
    assert all((first / name).samefile(second / name) for name in ("data/train.tsv", "encoded/joint.spm"))
    torch.testing.assert_close(weights(second), weights(nmt.train(**toy_settings(folder, seed=2)).path))
    assert sorted(path.name for path in folder.iterdir()) == ["run", "sweep", "toy.tsv"]


def test_optuna_maximises_validation_bleu_and_resumes(folder):
    command = [
        *SWEEP,
        "hydra/sweeper=optuna",
        "hydra.sweeper.n_trials=3",
        "train.max_steps=80",
        "optim.lr=tag(log,interval(0.001,0.05))",
    ]
    run(*command, cwd=folder)
    scores = [json.loads(file.read_text())["result"]["valid_bleu"] for file in folder.glob("sweep/*/run.json")]
    assert len({*scores}) > 1
    assert f"best_value: {max(scores)}" in (folder / "sweep/optimization_results.yaml").read_text()
    assert run(*command, cwd=folder).stderr.count("already finished") == 3
    assert nmt.compare(folder / "sweep", search="greedy").test_set == "the validation set"


def test_a_sweep_of_failed_trials_says_so(folder):
    command = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "model.width=choice(15,17)"]
    assert "every trial" in run("train", "--multirun", *command, cwd=folder, status=2).stderr.splitlines()[-1]


def test_each_job_gets_a_gpu_that_no_other_has(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    with ExitStack() as first, ExitStack() as others:
        assert [stack.enter_context(free_device(tmp_path)) for stack in (first, others)] == ["cuda:0", "cuda:1"]
        first.close()
        assert [others.enter_context(free_device(tmp_path)) for _ in range(3)] == ["cuda:0", "cuda:0", "cuda:1"]


@pytest.mark.parametrize(
    ("typed", "visible", "jobs", "left_visible"),
    [
        ({}, None, 2, "GPU-0,GPU-2"),
        ({}, "0,1,2", 3, "0,1,2"),
        ({}, "1", None, "1"),
        ({"device": "cpu"}, None, None, None),
        ({"hydra/launcher": "basic"}, None, None, None),
    ],
)
def test_jobs_are_dealt_to_the_gpus_that_are_free(fake_gpus, monkeypatch, typed, visible, jobs, left_visible):
    fake_gpus(300, 70_000, 0)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible or "")
    if visible is None:
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    launching = [override for override in sweep_defaults(typed) if "launcher" in override]
    assert launching == (["hydra/launcher=joblib", f"hydra.launcher.n_jobs={jobs}"] if jobs else [])
    assert os.environ.get("CUDA_VISIBLE_DEVICES") == left_visible


def test_a_slurm_job_goes_back_into_the_queue():
    assert "hydra.launcher.max_num_timeout=20" in sweep_defaults({"hydra/launcher": "submitit_slurm"})
    assert "max_num_timeout" in SlurmQueueConf.__dataclass_fields__


def test_a_sweep_cannot_also_print_its_settings():
    assert "leave one of them out" in refused("train", "--multirun", "--cfg", "job")


def test_jobs_with_different_validation_sets_are_named_and_ranked_apart(tmp_path):
    toy_corpus(tmp_path / "a.tsv")
    toy_corpus(tmp_path / "b.tsv", reverse=True)
    arguments = ["data.train=a.tsv,b.tsv", "seed=1,2", "model.width=8", "train.max_steps=1"]
    header, *rows = run("train", "--multirun", *arguments, cwd=tmp_path).stdout.splitlines()
    assert header.split()[:4] == ["Validation", "set", "Rank", "data.train"]
    cells = [row.split()[:3] for row in rows if ".tsv" in row]
    assert cells == [["1", "1", "a.tsv"], ["1", "2", "a.tsv"], ["2", "1", "b.tsv"], ["2", "2", "b.tsv"]]
