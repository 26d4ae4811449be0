"""The plan of a run. The device is a GPU only while the size is chosen, and the sizes are for tiny models."""

import shutil

import pytest
import torch
import yaml

import nmt
from nmt.base.settings import flatten
from nmt.neural import family, sizes
from nmt.neural.settings import TrainSettings
from nmt.neural.training import recipe
from nmt.runs.folder import RunFolder
from nmt.workflows.comparing.systems import find_systems
from nmt.workflows.training.plan import stored_plan
from nmt.workflows.training.request import overrides_of, settings_from_python
from tests.support import toy_settings

GROWN = {"model.width": 24, "model.encoder_layers": 1, "optim.lr": 0.002}


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.setattr(family, "larger_size", lambda *_: dict(GROWN))
    return toy_settings(tmp_path, train={"max_steps": 4, "valid_every": 2}) | {"model": "transformer"}


def test_the_plan_says_where_each_value_came_from(tmp_path):
    settings = toy_settings(tmp_path, train={"batch_tokens": None}, precision="auto")
    first = nmt.train(**settings).path
    origins = RunFolder(first).manifest()["origins"]
    assert origins.keys() == flatten(yaml.safe_load((first / "config.yaml").read_text())).keys()
    names = ("model.width", "optim.muon_steps", "optim.lr", "train.global_batch_tokens", "data.src_lang", "precision")
    assert [origins[name] for name in names] == ["typed", "preset", "shape", "corpus", "corpus", "device"]

    tuned = nmt.train(init=first, data=settings["data"], train={"max_steps": 1}, out=tmp_path / "tuned").path
    plan = stored_plan(RunFolder(tuned))
    assert [plan.origin(name) for name in ("init", "model.width", "optim.muon_steps")] == [
        "typed",
        *["earlier model"] * 2,
    ]
    assert set(overrides_of(plan)) == {"model", "data", "data.train", "init", "train.max_steps", "out"}


@pytest.mark.parametrize("preset", ["transformer_textbook", "rnn"])
def test_the_stored_config_trains_the_same_model_without_any_rule(tmp_path, monkeypatch, preset):
    monkeypatch.setattr(recipe, "epochs", lambda tokens: 2)
    settings = toy_settings(tmp_path, model={"name": preset}, train={"max_steps": None, "batch_tokens": None})
    first = nmt.train(**settings).path
    config = yaml.safe_load((first / "config.yaml").read_text())
    assert "auto" not in flatten(config).values()

    for rule in ("epochs", "learning_rate", "weight_decay", "subword_dropout", "dropout_growth", "vocab_size"):
        monkeypatch.setattr(recipe, rule, lambda *_: 0)
    monkeypatch.setattr(recipe, "batch_tokens", lambda *_: 0)
    (tmp_path / "elsewhere").mkdir()
    again = nmt.train(**config | {"out": tmp_path / "elsewhere/again"}).path
    torch.testing.assert_close(*(nmt.load(run).model.state_dict() for run in (first, again)), rtol=0, atol=0)


def test_the_command_that_repeats_a_run_opens_what_the_user_opened(tmp_path):
    run = RunFolder(nmt.train(**toy_settings(tmp_path, subwords={"dropout": None})).path)
    overrides = overrides_of(stored_plan(run))
    assert (overrides["subwords.dropout"], "optim.lr" in overrides) == (None, False)


@pytest.mark.parametrize(
    ("preset", "pairs", "device", "width"),
    [
        ("transformer", 10_000, "cuda", 128),
        ("transformer", 60_000, "cuda", 256),
        ("transformer", 200_000, "cuda", 256),
        ("transformer", 5_000_000, "cuda", 512),
        ("transformer", 5_000_000, "mps", 256),
        ("transformer", 5_000_000, "cpu", 128),
        ("transformer_textbook", 5_000_000, "cuda", 128),
        ("rnn", 5_000_000, "cuda", 1024),
    ],
)
def test_the_width_follows_the_corpus_and_the_device(preset, pairs, device, width):
    size = sizes.larger_size(preset, 130 * pairs, sizes.Machine(device), TrainSettings())
    assert settings_from_python({"model": preset}).with_values(size).get("model.width") == width


@pytest.mark.parametrize(
    ("budget", "threads", "shape"),
    [
        ({"max_minutes": 3}, 1, (128, 2)),
        ({"max_minutes": 15}, 1, (128, 4)),
        ({"max_minutes": 60}, 2, (192, 4)),
        ({"max_minutes": 60}, 16, (256, 4)),
        ({"max_minutes": 180}, 2, (256, 4)),
        ({"max_minutes": 120, "max_steps": 1000}, 2, (128, 2)),
        ({"max_epochs": 10}, 1, (192, 4)),
    ],
)
def test_on_a_cpu_the_shape_follows_what_the_budget_buys(budget, threads, shape):
    size = sizes.larger_size("transformer", 9_000_000, sizes.Machine("cpu", threads), TrainSettings(**budget))
    planned = settings_from_python({"model": "transformer"}).with_values(size)
    assert (planned.get("model.width"), planned.get("model.encoder_layers")) == shape


@pytest.mark.parametrize(
    ("tokens", "by_gpus"),
    [(450_000, [2048, 2048, 2048]), (4_000_000, [4096, 8192, 16_384]), (130_000_000, [8192, 8192, 32_768])],
)
def test_the_batch_grows_with_the_gpus_as_far_as_the_corpus_allows(tokens, by_gpus):
    assert [recipe.batch_tokens(tokens, gpus=gpus) for gpus in (0, 1, 4)] == by_gpus


def test_the_size_is_logged_and_stored_and_kept_on_another_device(settings, monkeypatch, caplog):
    run = RunFolder(nmt.train(**settings).path)
    assert "and the budget: model.width=24 model.encoder_layers=1 optim.lr=0.002" in caplog.text
    assert yaml.safe_load((run.path / "config.yaml").read_text())["model"]["width"] == 24
    weights = nmt.load(run.path).model.state_dict()

    monkeypatch.setattr(family, "larger_size", sizes.larger_size)
    shutil.rmtree(run.best)
    shutil.rmtree(run.checkpoints()[-1])
    nmt.train(**settings)
    assert "Resuming at step 2" in caplog.text
    torch.testing.assert_close(nmt.load(run.path).model.state_dict(), weights)

    nmt.train(**settings | {"init": run.path, "out": run.path.with_name("tuned")})
    assert "of optim.lr=0.002" in caplog.text


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ({"model": {"width": 128}}, {}),
        ({"model": {"encoder_layers": 3}}, {}),
        ({"model": {"lexical_share": 0.5}}, GROWN),
        ({"optim": {"lr": 0.006}}, {"model.width": 24, "model.encoder_layers": 1}),
    ],
)
def test_what_the_user_gives_stays(settings, given, chosen):
    plan = stored_plan(RunFolder(nmt.train(**settings | given).path))
    assert {name: plan.settings.get(name) for name in GROWN if plan.origin(name) == "device"} == chosen


def test_a_grown_rnn_passes_on_its_rate_and_is_no_seed_of_a_small_one(settings, monkeypatch, caplog):
    grown = nmt.train(**settings | {"model": "rnn"}).path
    nmt.train(**settings | {"model": "rnn", "init": grown, "out": grown.with_name("tuned")})
    assert "of optim.lr=0.002" in caplog.text

    monkeypatch.setattr(family, "larger_size", sizes.larger_size)
    small = nmt.train(**settings | {"model": "rnn", "seed": 2, "out": grown.with_name("small")}).path
    systems = find_systems([str(grown), str(small)], []).systems
    assert [system.settings["model.width"] for system in systems] == [24, 256]
