"""The example plug-in is installed as a user would install it, and goes through every command."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
import torch
import yaml

import nmt
from nmt.base import plugins
from nmt.neural.tensor_files import load_tensors
from tests.neural.support import interrupt
from tests.support import refused, run, toy_corpus, toy_settings

EXAMPLE = Path(__file__).parents[2] / "examples/convolutional"
SMALL = {"name": "convolutional", "width": 32, "layers": 2, "dropout": 0}
WITH_SETTINGS = """
import dataclasses, nmt
@dataclasses.dataclass(frozen=True)
class Settings(nmt.ArchitectureSettings):
    {}
class Model(nmt.EncoderDecoder):
    settings_class = Settings
    training_defaults = {}
    start = decode = reorder = print
"""


def put_on_path(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    plugins._entry_points.cache_clear()


@pytest.fixture(autouse=True)
def _forget_plugins():
    plugins._entry_points.cache_clear()
    yield
    plugins._entry_points.cache_clear()


@pytest.fixture
def installed(example_plugin, monkeypatch):
    put_on_path(example_plugin, monkeypatch)


@pytest.fixture(scope="module")
def plugin_run(example_plugin, tmp_path_factory):
    """A run of the plug-in that has learnt to copy. Do not change it."""
    folder = tmp_path_factory.mktemp("plugin")
    data = {"train": toy_corpus(folder / "toy.tsv", 3000)}
    with pytest.MonkeyPatch.context() as patch:
        put_on_path(example_plugin, patch)
        train = {"max_steps": 200, "batch_tokens": 256}
        return nmt.train(model=SMALL, data=data, train=train, optim={"lr": 0.02}, out=folder / "run").path


def plugin_settings(folder, **changes):
    return toy_settings(folder, **changes) | {"model": SMALL | {"dropout": 0.1}}


def write_plugin(folder, name, source):
    (folder / f"{name}_module.py").write_text(source)
    info = folder / f"{name}_package-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {name}-package\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[nmt.architectures]\n{name} = {name}_module:Model\n")


@pytest.mark.parametrize(("name", "lines"), [("convolutional", 110), ("squared_relu", 25), ("confidence_penalty", 20)])
def test_an_example_is_short(name, lines):
    assert len((EXAMPLE.with_name(name) / f"nmt_{name}.py").read_text().splitlines()) <= lines


def test_a_transformer_with_a_block_of_its_own_learns_and_searches_with_that_block(installed, tmp_path, monkeypatch):
    data = {"train": toy_corpus(tmp_path / "copies.tsv", 3000)}
    model = {"name": "squared_relu", "width": 32, "heads": 2, "dropout": 0}
    train = {"max_steps": 150, "batch_tokens": 256}
    run_folder = nmt.train(**toy_settings(tmp_path, data=data, model=model, train=train, optim={"lr": 0.02})).path
    assert nmt.evaluate(run_folder).scores["bleu"].score > 80

    translator, sentences = nmt.load(run_folder), ["ant bee cat dog"] * 200
    before = translator.nbest(sentences, 1)
    monkeypatch.setattr(type(translator.model.decoder[0].feed_forward), "forward", lambda self, x: 0 * x)
    assert translator.nbest(sentences, 1) != before
    with pytest.raises(nmt.UserError, match="of the architecture squared_relu"):
        nmt.export(run_folder, format="ctranslate2", out=tmp_path / "ct2")


def test_a_loss_of_a_plugin_is_trained_by_its_weight(installed, tmp_path):
    def entropy(name, *overrides):
        settings = ["data.train=toy.tsv", "model.width=16", "train.max_steps=30", "train.batch_tokens=128"]
        run("train", *settings, "optim.lr=0.03", *overrides, f"out={name}", cwd=tmp_path)
        translator = nmt.load(tmp_path / name)
        ids = translator.source_ids(["ant bee cat"])
        return torch.distributions.Categorical(logits=translator.model.logits(ids, ids)).entropy().mean()

    toy_corpus(tmp_path / "toy.tsv")
    assert entropy("penalised", "train.losses=confidence_penalty", "train.loss_weights=3") > entropy("plain") + 0.5
    assert "did you mean confidence_penalty" in refused("train", "train.losses=confidence_penalti", cwd=tmp_path)


def test_a_plugin_learns_and_takes_every_search(installed, plugin_run):
    assert nmt.evaluate(plugin_run).scores["bleu"].score > 95
    sentences = ["ant bee cat dog", "hen fox", "gnu elk ant"]
    model = nmt.load(plugin_run)
    for search in ("beam", "greedy", "diverse", {"name": "sample", "temperature": 0.01}, {"no_repeat_ngram": 2}):
        assert model.translate(sentences, search) == sentences
    [[best, *_]] = model.nbest(sentences[:1], 3, {"length_penalty": 0})
    assert best.score == pytest.approx(model.score_pairs(sentences[:1], [best.text])[0].log_prob, abs=1e-3)
    assert nmt.load([plugin_run, plugin_run]).translate(sentences) == sentences
    assert "hen" in nmt.load(plugin_run, glossary={"ant": "hen"}).translate(sentences[:1])[0].split()


def test_a_plugin_resumes_exactly_and_trains_every_weight(installed, tmp_path):
    nmt.train(**plugin_settings(tmp_path, out=tmp_path / "unbroken"))
    nmt.train(**plugin_settings(tmp_path, out=tmp_path / "short", train={"max_steps": 1}))
    interrupt(plugin_settings(tmp_path), 4)
    nmt.train(**plugin_settings(tmp_path))
    unbroken, resumed, short = (
        load_tensors(tmp_path / name / "best/weights.safetensors")[0] for name in ("unbroken", "run", "short")
    )
    torch.testing.assert_close(unbroken, resumed, rtol=0, atol=0)
    assert [name for name in short if torch.equal(short[name], unbroken[name])] == []


def test_a_plugin_takes_its_own_overrides_and_defaults(installed, tmp_path):
    config = yaml.safe_load(run("train", "model=convolutional", "model.kernel_size=5", "--cfg", "job").stdout)
    assert (config["model"]["kernel_size"], config["optim"]["lr"]) == (5, 0.004)
    assert "heads" not in config["model"]
    assert "must be odd" in refused("train", "model=convolutional", "model.kernel_size=4", cwd=tmp_path)
    assert "did you mean model.kernel_size?" in refused("train", "model=convolutional", "model.kernel_sise=3")


def test_a_plugin_sweeps_beside_a_built_in_model(installed, tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    settings = ["data.train=toy.tsv", "model.width=8", "model.layers=1", "model.decoder_layers=1", "train.max_steps=2"]
    log = run("train", "--multirun", "model=convolutional,rnn", *settings, "out=sweep", cwd=tmp_path).stderr
    assert log.count("model.layers has no effect on model=rnn") == 1
    assert log.count("model.decoder_layers has no effect on model=convolutional") == 1
    assert nmt.load(tmp_path / "sweep/model=convolutional").spec.settings.layers == 1


def test_a_plugin_joins_an_experiment(installed, tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    settings = ["data.train=toy.tsv", "model.width=8", "train.max_steps=2", "format=json", "out=x"]
    systems = ["systems=[convolutional,wide]", "wide.model=convolutional", "wide.model.kernel_size=5"]
    result = json.loads(run("experiment", *settings, *systems, cwd=tmp_path).stdout)
    assert {system["name"] for system in result["systems"]} == {"convolutional", "wide"}
    assert nmt.load(tmp_path / "x/wide").spec.settings.kernel_size == 5


def test_a_plugin_is_fine_tuned_without_being_named_again(installed, plugin_run, tmp_path):
    data = {"train": toy_corpus(tmp_path / "new.tsv")}
    tuned = nmt.train(init=plugin_run, data=data, train={"max_steps": 3}, out=tmp_path / "run").path
    assert nmt.load(tuned).translate(["ant bee cat"]) == ["ant bee cat"]


def test_a_missing_plugin_is_one_line_that_names_it(plugin_run):
    message = refused("translate", f"checkpoint={plugin_run}")
    assert "architecture convolutional" in message
    assert "nmt-convolutional" in message


def test_a_stored_model_cannot_name_code_to_import(plugin_run, tmp_path):
    manifest = shutil.copytree(plugin_run / "best", tmp_path / "model") / "model.json"
    content = json.loads(manifest.read_text())
    content["model"]["architecture"] = "this:s"
    del content["plugin_package"]
    manifest.write_text(json.dumps(content))
    with pytest.raises(nmt.UserError, match="this:s is a plug-in that is not installed"):
        nmt.load(manifest.parent)
    assert "this" not in sys.modules


def test_weights_that_no_longer_fit_the_plugins_code_are_not_called_damaged(installed, plugin_run, monkeypatch):
    monkeypatch.setattr("nmt_convolutional.GatedConvolution.__init__", lambda self, *_: torch.nn.Module.__init__(self))
    with pytest.raises(nmt.UserError, match="do not fit the architecture convolutional"):
        nmt.load(plugin_run)


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("crashing", "1 / 0", "cannot be imported: ZeroDivisionError"),
        ("unrelated", "class Model: pass", "not a subclass of nmt.EncoderDecoder"),
        ("unfinished", "import nmt\nclass Model(nmt.EncoderDecoder): pass", "lacks the methods decode, reorder, start"),
        (
            "undecorated",
            "import nmt\nclass Settings(nmt.ArchitectureSettings):\n    depth: int = 1\n"
            "class Model(nmt.EncoderDecoder):\n    settings_class = Settings\n    start = decode = reorder = print",
            "@dataclass",
        ),
        ("mistyped", WITH_SETTINGS.format("scale: int | float = 1", {}), "declares scale as int | float"),
        ("asserting", WITH_SETTINGS.format("def __post_init__(self): assert 0", {}), "fails with its own defaults"),
        ("misspelt", WITH_SETTINGS.format("pass", {"optim": {"rl": 1}}), "plug-in misspelt, unknown setting optim.rl"),
    ],
)
def test_a_broken_plugin_is_explained_and_spares_other_models(tmp_path, monkeypatch, name, source, message):
    write_plugin(tmp_path, name, source)
    put_on_path(tmp_path, monkeypatch)
    assert message in refused("train", f"model={name}", cwd=tmp_path)
    assert "name: rnn" in run("train", "model=rnn", "--cfg", "job").stdout


def test_a_plugin_may_give_a_built_in_setting_another_type(tmp_path, monkeypatch):
    write_plugin(tmp_path, "other", WITH_SETTINGS.format("heads: str = 'all'", {}))
    put_on_path(tmp_path, monkeypatch)
    for model, value, expected in (("transformer", "2", 2), ("other", "some", "some")):
        config = yaml.safe_load(run("train", f"model={model}", f"model.heads={value}", "--cfg", "job").stdout)
        assert config["model"]["heads"] == expected
