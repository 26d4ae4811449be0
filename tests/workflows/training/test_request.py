import pytest

from nmt import UserError
from nmt.workflows.training.request import settings_from_python


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"optim": {"lrr": 1}}, "unknown setting optim.lrr; did you mean optim.lr?"),
        ({"optim": {"name": "adam"}}, "optim.name=adam; did you mean adamw?"),
        ({"optim": {"lr": 0}}, "optim.lr=0 is out of range; it must be above 0"),
        ({"optim": {"lr": float("nan")}}, "optim.lr must be a number"),
        ({"train": {"max_steps": 1.5}}, "train.max_steps must be a whole number"),
        ({"train": {"max_steps": True}}, "train.max_steps must be a whole number"),
        ({"train": 3}, "train is a group of settings"),
        ({"model": {"dropout": 1}}, "model.dropout=1 is out of range"),
        ({"model": {"width": 30}}, "multiple of model.heads=4"),
        ({"model": "transfomer"}, "did you mean transformer?"),
        ({"data": {"weights": [1, 0]}}, "data.weights=0 is out of range"),
    ],
)
def test_a_bad_setting_is_named_with_its_remedy(values, message):
    with pytest.raises(UserError) as error:
        settings_from_python(values)
    assert message in str(error.value)


def test_given_settings_lie_over_the_preset(tmp_path):
    given = {"model": {"name": "rnn", "cell": "gru"}, "data": {"train": tmp_path}, "train": {"max_steps": 1e3}}
    settings = settings_from_python(given)
    assert (settings.family_settings.model.architecture, settings.family_settings.model.cell) == ("rnn", "gru")
    assert (settings.data.builtin, settings.data.train) == (None, [str(tmp_path)])
    assert settings.family_settings.train.max_steps == 1000
