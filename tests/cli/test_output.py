"""Every command that writes a file goes through one guard."""

import shutil
from types import SimpleNamespace

import pytest

from nmt import UserError
from nmt.base.outputs import inputs_of, refuse_writing_over
from tests.support import refused, run, write_lines

COMMANDS = [
    "translate checkpoint=model input=a.en glossary=terms.tsv",
    "evaluate checkpoint=model src=a.en ref=a.de glossary=terms.tsv",
    "score-pairs checkpoint=model input=terms.tsv",
    "translate-file checkpoint=model input=a.en input_format=text glossary=terms.tsv",
    "prepare input=terms.tsv",
    "align-words input=terms.tsv",
    "align-sentences src=a.en tgt=terms.tsv",
]


@pytest.fixture
def folder(trained, tmp_path):
    shutil.copytree(trained / "best", tmp_path / "model")
    write_lines(tmp_path / "a.en", ["The man sees the dog."])
    write_lines(tmp_path / "a.de", ["Der Mann sieht den Hund."])
    write_lines(tmp_path / "terms.tsv", ["dog\tHund"])
    write_lines(tmp_path / "old.txt", ["weeks of work"]).chmod(0o640)
    (tmp_path / "link").symlink_to("terms.tsv")
    return tmp_path


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_nothing_is_replaced_unasked_and_an_input_never(folder, command):
    assert "add overwrite=true" in refused(*command.split(), "output=old.txt", cwd=folder)
    assert "would overwrite an input" in refused(*command.split(), "output=link", "overwrite=true", cwd=folder)
    assert [(folder / name).read_text() for name in ("old.txt", "terms.tsv")] == ["weeks of work\n", "dog\tHund\n"]


def test_a_replaced_file_keeps_its_mode_and_a_model_is_an_input_too(folder):
    command = [*COMMANDS[0].split(), "overwrite=true"]
    run(*command, "output=old.txt", cwd=folder)
    assert ("Hund" in (folder / "old.txt").read_text(), (folder / "old.txt").stat().st_mode & 0o777) == (True, 0o640)
    assert "would overwrite an input" in refused(*command, "output=model/model.json", cwd=folder)


def test_each_job_of_a_sweep_is_labelled(folder):
    write_lines(folder / "b.de", ["Nein."])
    output = run("evaluate", "--multirun", "checkpoint=model", "src=a.en", "ref=a.de,b.de", cwd=folder).stdout
    assert [line for line in output.splitlines() if line.startswith("#")] == ["# ref=a.de", "# ref=b.de"]
    assert '"job": "ref=b.de"' in run("score", "-m", "hyp=a.de", "ref=a.de,b.de", "format=json", cwd=folder).stdout


def test_the_subwords_of_a_model_without_its_run_are_never_overwritten(trained, tmp_path):
    model = shutil.copytree(trained / "best", tmp_path / "model")
    with pytest.raises(UserError, match="would overwrite an input"):
        refuse_writing_over([model / "joint.spm"], inputs_of(SimpleNamespace(checkpoint=[str(model)])), "output")
