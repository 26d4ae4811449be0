import json
import os
import subprocess

import pytest

import nmt
from tests.support import NMT, refused, run

LINES = ["The man sees the book.", "", "A woman\u2028buys a table.", "  ", "The child helps the man."]


def test_output_has_the_inputs_lines_and_nothing_else(trained):
    output = run("translate", f"checkpoint={trained}", stdin="\r\n".join(LINES)).stdout
    assert output.split("\n") == [*nmt.load(trained).translate(LINES), ""]
    assert [bool(line) for line in output.splitlines()] == [True, False, True, False, True]


def test_nbest_lists_line_score_and_text(trained, tmp_path):
    (tmp_path / "in").write_text("The man sees the book.\n\n")
    run("translate", f"checkpoint={trained}", "input=in", "output=out", "nbest=3", cwd=tmp_path)
    numbers, scores, texts = zip(*(row.split("\t") for row in (tmp_path / "out").read_text().splitlines()), strict=True)
    assert numbers == ("1", "1", "1", "2")
    assert sorted(scores[:3], key=float, reverse=True) == list(scores[:3])
    assert texts[0] == nmt.load(trained).translate(LINES[:1])[0]


def test_the_input_is_never_overwritten(trained, tmp_path):
    (tmp_path / "in").write_text("text\n")
    assert "overwrite" in refused("translate", f"checkpoint={trained}", "input=in", "output=./in", cwd=tmp_path)
    with (tmp_path / "in").open() as stdin:
        command = [*NMT, "translate", f"checkpoint={trained}", "output=in"]
        assert subprocess.run(command, stdin=stdin, cwd=tmp_path, capture_output=True).returncode == 2
    assert (tmp_path / "in").read_text() == "text\n"


def test_a_failure_leaves_the_old_output_even_behind_a_link(tmp_path):
    (tmp_path / "old").write_text("precious\n")
    (tmp_path / "link").symlink_to("old")
    refused("translate", "checkpoint=nowhere", "output=link", cwd=tmp_path)
    assert (tmp_path / "old").read_text() == "precious\n"


def test_a_terminal_is_answered_line_by_line(trained):
    keyboard, terminal = pytest.importorskip("pty").openpty()
    command = [*NMT, "translate", f"checkpoint={trained}"]
    with subprocess.Popen(command, stdin=terminal, stdout=subprocess.PIPE, text=True) as process:
        for line in (LINES[0], LINES[4]):
            os.write(keyboard, f"{line}\n".encode())
            assert process.stdout.readline() == nmt.load(trained).translate([line])[0] + "\n"
        os.write(keyboard, b"\x04")
    assert process.returncode == 0


def test_a_reader_that_leaves_causes_no_traceback(trained):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*NMT, "translate", f"checkpoint={trained}"], **pipes) as process:
        process.stdout.close()
        process.stdin.write(b"The man sees the book.\n")
        process.stdin.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_evaluate_agrees_with_score_and_counts_overlap(trained, tmp_path):
    seen = (trained / "data/train.tsv").read_text().splitlines()[0].split("\t")
    (tmp_path / "src").write_text(f"{seen[0]}\nNothing like it.\n")
    (tmp_path / "ref").write_text(f"{seen[1]}\nNichts dergleichen.\n")
    files = ["ref=[ref,ref]", "format=json"]
    evaluated = json.loads(
        run("evaluate", f"checkpoint={trained}", "src=src", "output=hyp", *files, cwd=tmp_path).stdout
    )
    assert evaluated.pop("overlap").items() >= {"seen_in_training": 1, "sentences": 2}.items()
    assert evaluated == json.loads(run("score", "hyp=hyp", *files, cwd=tmp_path).stdout)
    assert evaluated["chrf"]["signature"].startswith("nrefs:2")
