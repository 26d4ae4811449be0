import subprocess
import sys
from dataclasses import dataclass, fields

import pytest

import nmt
from nmt.evaluation.metrics import MetricSettings
from nmt.evaluation.metrics.table import METRICS

OTHER_VALUES = {"tokenize": "char", "lowercase": True, "bleu_order": 2, "tgt_lang": "de"}
OF_BERTSCORE = {"bertscore_model", "bertscore_layer"}  # test_bertscore.py tries these.


def test_every_setting_has_another_value_to_try():
    assert {field.name for field in fields(MetricSettings)} == {"metrics", *OTHER_VALUES, *OF_BERTSCORE}


@pytest.mark.parametrize("metric", [name for name in METRICS if name != "bertscore"])
def test_a_setting_is_declared_unused_exactly_if_it_changes_nothing(metric):
    def score(**settings):
        return nmt.score(["The Häuser are red, all."], ["the Haus is red, all."], metrics=[metric], **settings)

    without_effect = {name for name, value in OTHER_VALUES.items() if score(**{name: value}) == score()}
    assert set(MetricSettings([metric]).unused()) == without_effect | OF_BERTSCORE


def test_a_setting_is_used_if_any_chosen_metric_uses_it():
    assert MetricSettings(["chrf", "ter"]).unused() == {
        "bleu_order": "with metrics=[chrf,ter]; it applies only to bleu",
        "tgt_lang": "with metrics=[chrf,ter]; it applies only to meteor",
        **dict.fromkeys(OF_BERTSCORE, "with metrics=[chrf,ter]; it applies only to bertscore"),
    }


def test_a_subclass_adds_no_unused_setting():
    @dataclass(frozen=True)
    class CommandSettings(MetricSettings):
        hyp: str | None = None

    assert CommandSettings().unused().keys() == {"tgt_lang", *OF_BERTSCORE}


@pytest.mark.parametrize(("name", "remedy"), [("blue", "did you mean bleu"), ("xyz", "choose from bleu, chrf, ter")])
def test_a_misspelt_metric_gets_a_suggestion(name, remedy):
    with pytest.raises(nmt.UserError, match=f"unknown value metrics={name}; {remedy}"):
        nmt.score(["a"], ["a"], metrics=[name])


def test_importing_the_table_loads_no_library_of_a_metric():
    code = "import sys, nmt.evaluation.metrics; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"sacrebleu", "rapidfuzz", "snowballstemmer"} & set(modules)
