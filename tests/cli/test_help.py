import pytest

from nmt.cli.main import COMMANDS
from tests.support import run


def settings_in_help(*arguments):
    """Return the words of each setting that `--help` shows."""
    lines = run(*arguments, "--help").stdout.partition("their values:\n\n")[2].partition("\n\n")[0].splitlines()
    return {line.split("=")[0].strip(): line.strip().partition("  ")[2].strip() for line in lines}


@pytest.mark.parametrize(
    "arguments", [*COMMANDS, *(f"train model={name}" for name in ("hiero", "hybrid", "pretrained"))]
)
def test_every_setting_has_a_few_words(arguments):
    words = settings_in_help(*arguments.split())
    assert words
    assert [name for name, phrase in words.items() if not phrase] == []


@pytest.mark.parametrize(
    ("arguments", "shown", "hidden"),
    [
        ("train", "model.heads init_rate data.columns", "model.cell train.glancing tune.method"),
        ("train model=rnn", "model.cell", "model.feed_forward"),
        ("train model=phrase", "tune.method verbose", "optim.lr"),
        ("train model=pretrained", "lora_rank", "train.guided_alignment"),
        ("translate", "search.beam_size search.stack_size", "search.top_k"),
        ("translate search=sample", "search.top_k", "search.stack_size"),
    ],
)
def test_only_what_applies_to_the_model_and_the_search_is_shown(arguments, shown, hidden):
    names = settings_in_help(*arguments.split()).keys()
    assert (set(shown.split()) - names, set(hidden.split()) & names) == (set(), set())
