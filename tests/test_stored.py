"""Tiny models stored in each format version, trained on toy and synthetic text. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

import nmt

MODELS = sorted(path.parent for path in Path(__file__).parent.glob("stored/version-?/*/model.json"))


def test_every_kind_of_model_is_stored():
    assert {model.name for model in MODELS} == {"phrase", "rnn", "transformer"}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.parent.name}-{model.name}")
def test_a_stored_model_still_translates_as_it_did(model):
    for case in json.loads((model.parent / "expected.json").read_text())[model.name]:
        [[best]] = nmt.load(model).nbest([case["source"]], 1)
        assert (best.text, best.score) == (case["text"], pytest.approx(case["score"], abs=1e-3))


def test_a_stored_run_resumes_by_the_settings_that_began_it(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "stored/version-1-run", tmp_path / "stored"))
    expected = json.loads(Path("expected.json").read_text())
    model = nmt.load(nmt.train(**expected["settings"], out="run").path)
    assert "Resuming at step 280" in caplog.text
    for case in expected["cases"]:
        [[best]] = model.nbest([case["source"]], 1)
        assert (best.text, best.score) == (case["text"], pytest.approx(case["score"], abs=1e-3))
    assert nmt.compare(["run"], out="report").systems[0].scores["bleu"].score > 90
