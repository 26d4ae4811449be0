"""What earlier releases stored and offered. Those releases wrote the files in stored/: never write them again.

The models are tiny, and were trained on toy and synthetic text.
"""

import importlib
import inspect
import json
import shutil
from pathlib import Path

import pytest

import nmt
from nmt.cli.main import COMMANDS
from nmt.cli.schemas import register_command_schema, register_training_schemas
from nmt.families import FAMILIES, family_of_model
from nmt.runs.history import recipe_of, seen_by
from nmt.runs.presets import preset_names

STORED = Path(__file__).parent / "stored"
MODELS = sorted(path.parent for path in STORED.glob("*/*/model.json") if not path.parents[1].name.endswith("-run"))
# The last steps of a resumed network get other batches than they did, which moves its scores by less than this.
AFTER_OTHER_BATCHES = 0.03
RUNS = sorted(path.name for path in STORED.glob("version-*-*-run"))
INTERFACES = [json.loads(path.read_text()) for path in sorted(STORED.glob("*-interface.json"))]


def released(part):
    return [pytest.param(name, value, id=name) for interface in INTERFACES for name, value in interface[part].items()]


def assert_translates_as_stored(model, cases, tolerance=1e-3):
    for case in cases:
        translator = nmt.load(model, tgt_lang=case.get("tgt_lang"))
        search = case.get("search") or {}
        search = {"name": search} if isinstance(search, str) else search
        # The stored translations copy unknown words, which the changelog says how to get.
        [[best]] = translator.nbest([case["source"]], 1, {**search, "backoff": False})
        assert (best.text, best.score) == (case["text"], pytest.approx(case["score"], abs=tolerance))


def test_every_kind_of_model_is_stored():
    assert {family_of_model(model).kind for model in MODELS} == set(FAMILIES) - {"llm"}  # That one is only a name.
    assert {model.name for model in MODELS} >= {"phrase", "rnn", "transformer"}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.parent.name}-{model.name}")
def test_a_stored_model_still_translates_as_it_did(model):
    assert_translates_as_stored(model, json.loads((model.parent / "expected.json").read_text())[model.name])


def test_a_stored_model_still_repairs_matches_as_it_did():
    folder = STORED / "version-3-matches"
    translator = nmt.load(folder / "transformer", memory=folder / "memory.tsv")
    for case in json.loads((folder / "expected.json").read_text())["with_memory"]:
        # The stored scores are the network's own, without search's reward for following the match.
        assert translator.translate([case["source"]]) == [case["text"]]


def test_a_stored_model_still_knows_what_it_learnt_from_and_how():
    model = STORED / "version-2-history/transformer"
    assert seen_by(model).among(["It’s “Größe” – ﬁve & six…", "It’s new."]) == [True, False]
    assert recipe_of(model)["optim.lr"] == 0.0123


def test_a_stored_rnn_is_fine_tuned_at_the_rate_that_trained_it():
    assert recipe_of(STORED / "version-2-rnn-run/run/best")["optim.muon_scale"] == 1


def test_a_stored_run_resumes_by_the_settings_that_began_it(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(shutil.copytree(STORED / "version-1-run", tmp_path / "stored"))
    expected = json.loads(Path("expected.json").read_text())
    nmt.train(**expected["settings"], out="run")
    assert "Resuming at step 280" in caplog.text
    assert_translates_as_stored("run", expected["cases"], AFTER_OTHER_BATCHES)
    assert nmt.compare(["run"], out="report").systems[0].scores["bleu"].score > 90


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_ends_about_as_it_did_in_its_release(tmp_path, monkeypatch, caplog, name):
    monkeypatch.chdir(shutil.copytree(STORED / name, tmp_path / "stored"))
    expected = json.loads(Path("expected.json").read_text())
    getattr(nmt, expected.get("function", "train"))(**expected["settings"], out="run")
    assert expected["log"] in caplog.text
    assert "damaged" not in caplog.text
    assert_translates_as_stored("run", expected["cases"], AFTER_OTHER_BATCHES if "step" in expected["log"] else 1e-3)


@pytest.mark.parametrize(("name", "settings"), released("commands"))
def test_a_released_command_still_takes_all_its_settings(name, settings):
    assert name in COMMANDS
    command = importlib.import_module(f"nmt.cli.{name.replace('-', '_')}").COMMAND
    schemas = [register_command_schema(name, command.settings)] if command.settings else []
    if "model" in command.groups:
        schemas += register_training_schemas()
    assert set(settings) <= {setting for schema in schemas for setting in schema}


@pytest.mark.parametrize(("group", "names"), released("presets"))
def test_the_released_presets_are_still_there(group, names):
    assert set(names) <= set(preset_names(group))


@pytest.mark.parametrize(("name", "parameters"), released("python"))
def test_a_released_function_or_class_still_takes_its_arguments(name, parameters):
    value = nmt
    for part in name.split("."):
        value = getattr(value, part)
    current = [
        f"{parameter.name}:{parameter.kind.name}:{'required' if parameter.default is parameter.empty else 'optional'}"
        for parameter in inspect.signature(value).parameters.values()
    ]
    assert [parameter for parameter in current if parameter in parameters] == parameters
    positional = [parameter for parameter in parameters if "POSITIONAL" in parameter]
    assert current[: len(positional)] == positional
    assert all(parameter.endswith("optional") for parameter in current if parameter not in parameters)
