from dataclasses import asdict

import pytest

from nmt.base.settings import build_settings, flatten
from nmt.base.unused import unused_in
from nmt.smt.settings import AlignSettings, PhraseSettings

UNUSED_BY_DEFAULT = {"align.threshold", "tune.restarts", "lm.encoding"}


@pytest.mark.parametrize(
    ("values", "now_unused", "now_used"),
    [
        ({}, set(), set()),
        ({"align": {"symmetrize": "posterior"}}, set(), {"align.threshold"}),
        ({"words": {"tokenize": "never"}}, {"words.truecase"}, set()),
        ({"tune": {"method": "mert"}}, set(), {"tune.restarts"}),
        ({"tune": {"method": "mert", "restarts": 0}}, {"seed"}, {"tune.restarts"}),
        ({"tune": {"method": "none"}}, {"tune.iterations", "tune.nbest", "seed"}, set()),
        ({"tune": {"method": "none"}, "align": {"aligner": "fertility"}}, {"tune.iterations", "tune.nbest"}, set()),
        ({"model": {"without": ["class_lm"]}}, set(), set()),
        ({"model": {"without": ["class_lm", "class_osm"]}}, {"model.classes"}, set()),
        ({"model": {"without": ["lm"]}, "lm": {"text": ["more.de"]}}, {"lm.order", "lm.text", "lm.arpa"}, set()),
        ({"lm": {"text": ["more.de"]}}, set(), {"lm.encoding"}),
        ({"lm": {"arpa": ["big.arpa"]}}, set(), {"lm.encoding"}),
    ],
)
def test_training_declares_the_settings_that_it_does_not_use(values, now_unused, now_used):
    settings = build_settings(PhraseSettings, values)
    assert unused_in(settings).keys() == (UNUSED_BY_DEFAULT | now_unused) - now_used
    assert unused_in(settings).keys() <= flatten(asdict(settings)).keys()


def test_a_reason_spells_a_setting_as_its_command_does():
    assert unused_in(AlignSettings(symmetrize="union"))["threshold"].startswith("without symmetrize=posterior")
    assert unused_in(PhraseSettings())["align.threshold"].startswith("without align.symmetrize=posterior")
    assert unused_in(AlignSettings(symmetrize="posterior")) == {}
