"""Tiny models stored in each format version, trained on toy and synthetic text. Never write them again."""

import json
from pathlib import Path

import pytest

import nmt

MODELS = sorted(path.parent for path in Path(__file__).parent.glob("stored/*/*/model.json"))


def test_every_kind_of_model_is_stored():
    assert {model.name for model in MODELS} == {"phrase", "rnn", "transformer"}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.parent.name}-{model.name}")
def test_a_stored_model_still_translates_as_it_did(model):
    for case in json.loads((model.parent / "expected.json").read_text())[model.name]:
        [[best]] = nmt.load(model).nbest([case["source"]], 1)
        assert (best.text, best.score) == (case["text"], pytest.approx(case["score"], abs=1e-3))
