import json
import subprocess
import sys

import pytest

from tests.support import refused, run


def test_hypotheses_can_be_piped(tmp_path):
    (tmp_path / "ref").write_text("one two three four five\n")
    assert run("score", "ref=ref", stdin="one two three four five\n", cwd=tmp_path).stdout.startswith("BLEU 100.00")


def test_unequal_files_are_refused_with_their_counts(tmp_path):
    (tmp_path / "hyp").write_text("a\nb\n")
    (tmp_path / "ref").write_text("a\nb\nc\n")
    assert "ref has 3 lines but hyp has 2" in refused("score", "hyp=hyp", "ref=ref", cwd=tmp_path)


@pytest.mark.parametrize("arguments", [["--help"], ["train", "--help"], ["score", "hyp=text", "ref=text"]])
def test_light_commands_import_neither_torch_nor_numba(tmp_path, arguments):
    (tmp_path / "text").write_text("a\n")
    command = [sys.executable, "-X", "importtime", "-m", "nmt", *arguments]
    imports = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "nmt.cli.main" in modules
    assert not {"torch", "numba"} & modules


def test_real_output_scores_as_under_sacrebleus_own_command(public_data):
    hyp = public_data / "wmt21-de-en/system-outputs/newstest2021.de-en.hyp.UEdin.en"
    refs = [str(path) for path in sorted((public_data / "wmt21-de-en/references").iterdir())]
    command = [sys.executable, "-m", "sacrebleu", *refs, "-i", hyp, "-m", "bleu", "chrf", "-w", "4"]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = json.loads(run("score", f"hyp={hyp}", f"ref=[{','.join(refs)}]", "format=json").stdout)
    assert [(s["score"], s["signature"]) for s in ours.values()] == [(s["score"], s["signature"]) for s in theirs]
