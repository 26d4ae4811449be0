import json
import signal
import time

import pytest
import torch
import yaml

from nmt.neural.tensor_files import load_tensors
from tests.support import metrics, refused, run, start, toy_corpus

SMALL = ["model.encoder_layers=1", "model.decoder_layers=1", "model.feed_forward=64", "precision=fp32"]
TINY = [*SMALL, "model.width=16", "train.batch_tokens=128"]


@pytest.mark.parametrize("reverse", [False, True], ids=["copy", "reverse"])
@pytest.mark.parametrize(
    "model",
    [
        "model=transformer",
        "model=transformer_base",
        "model=rnn",
        "model=rnn model.cell=gru model.attention=additive",
        "model=rnn model.attention=multihead",
        "model=rnn_plain",
    ],
)
def test_every_architecture_learns(tmp_path, model, reverse):
    toy_corpus(tmp_path / "toy.tsv", 3000, reverse)
    settings = [*SMALL, "model.width=48", "optim.lr=0.015", "train.batch_tokens=256"]
    steps = 320 if model == "model=rnn_plain" else 220
    settings += [f"train.max_steps={steps}", f"train.valid_every={steps}"]
    run("train", *model.split(), *settings, "model.dropout=0", "data.train=toy.tsv", "out=run", cwd=tmp_path)
    assert json.loads(run("evaluate", "checkpoint=run", "format=json", cwd=tmp_path).stdout)["bleu"]["score"] > 95


def test_a_killed_and_resumed_run_ends_with_the_same_weights(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    command = ["train", *TINY, "data.train=toy.tsv", "model.dropout=0.2", "subwords.dropout=0.1"]
    command += ["train.max_steps=160", "train.valid_every=25", "train.log_every=5", "train.patience=0"]
    run(*command, "out=unbroken", cwd=tmp_path)

    log = tmp_path / "broken/metrics.jsonl"
    for how, step, status in [(signal.SIGKILL, 30, -9), (signal.SIGTERM, 60, -15), (signal.SIGINT, 90, 130)]:
        with start(*command, "out=broken", cwd=tmp_path) as process:
            while process.poll() is None and not (log.exists() and f'"step": {step},' in log.read_text()):
                time.sleep(0.005)
            process.send_signal(how)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode == status
    assert "Resuming" in run(*command, "out=broken", cwd=tmp_path).stderr

    for file in ("checkpoints/step-0000160/training.safetensors", "best/weights.safetensors"):
        broken, unbroken = (load_tensors(tmp_path / name / file)[0] for name in ("broken", "unbroken"))
        torch.testing.assert_close(broken, unbroken, rtol=0, atol=0)
    broken, unbroken = (
        [(r["step"], r["loss"]) for r in metrics(tmp_path / n, "valid")] for n in ("broken", "unbroken")
    )
    assert broken == unbroken


def test_awkward_paths_and_values_work_as_typed(tmp_path):
    folder = tmp_path / "my data (ü), v=2"
    folder.mkdir()
    rows = [row.split("\t") for row in toy_corpus(folder / "it's [1] ${x}.tsv").read_text().splitlines()]
    for side, name in enumerate(["a.txt", "b.txt"]):
        (folder / name).write_text("".join(f"{row[side]}\n" for row in rows))
    files = [f"data.train=[{folder.name}/a.txt,{folder.name}/b.txt]", f"data.valid={folder.name}/it's [1] ${{x}}.tsv"]
    languages = ["data.src_lang=no", "data.tgt_lang=on", f"data.test={folder.name}/it's [1] ${{x}}.tsv"]
    result = run("train", *TINY, *files, *languages, "train.max_steps=2", "out=2024", cwd=tmp_path)
    assert result.stdout == ""
    assert yaml.safe_load((tmp_path / "2024/config.yaml").read_text())["data"]["src_lang"] == "no"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["2024", folder.name]


def test_a_sweep_gives_each_job_its_folder(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    sweep = ["model=rnn,transformer", "optim.lr=1e-3,3e-3"]
    run("train", "--multirun", *sweep, *TINY, "data.train=toy.tsv", "train.max_steps=2", "out=a b", cwd=tmp_path)
    assert sorted(path.parent.name for path in tmp_path.glob("a b/*/best")) == [
        f"model={model},optim.lr={lr}" for model in ("rnn", "transformer") for lr in ("0.001", "0.003")
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a b", "toy.tsv"]


def test_a_users_own_preset_builds_on_a_shipped_one(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/mine.yaml").write_text("# @package _global_\ndefaults: [rnn, _self_]\nmodel: {cell: gru}\n")
    model = yaml.safe_load(run("train", "--config-dir", tmp_path, "model=mine", "--cfg", "job").stdout)["model"]
    assert (model["architecture"], model["cell"]) == ("rnn", "gru")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trian", "did you mean train?"),
        ("train train.max_minuts=3", "did you mean train.max_minutes?"),
        ("train lr=3", "did you mean optim.lr?"),
        ("train model=transfomer", "did you mean transformer?"),
        ("train model.cell=lsmt", "did you mean lstm?"),
        ("train seed=abc", "seed must be a whole number"),
        ("train seed=1,2", "--multirun"),
        ("train seed=(", "cannot read seed=("),
        ("train corpus.tsv", "key=value"),
        ("train --out=x", "key=value"),
        ("train data=files", "data.train is missing"),
        ("train data.train=nowhere.tsv", "nowhere.tsv does not exist"),
        ("train data=multi30k data.dir=.", "raw/ and tok/"),
        ("translate", "checkpoint is missing"),
        ("translate checkpoint=.", "neither a run nor a model"),
    ],
)
def test_a_mistake_is_one_line_and_status_two(tmp_path, arguments, message):
    assert message in refused(*arguments.split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())
