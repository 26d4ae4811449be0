"""`scripts/benchmark gpu` at its tiny size. A fault of the script must show here, and not on a rented GPU."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.gpu import Piece, run_piece
from benchmarks.gpu.workbench import attempt, run_command

SCRIPT = Path(__file__).parents[1] / "scripts/benchmark"


@pytest.mark.skipif(os.name != "posix", reason="the script is written for bash")
def test_every_piece_runs_on_a_cpu_and_reports_its_figures(tmp_path, public_data):
    command = [SCRIPT, "gpu", "device=cpu", f"data={public_data}", "out=figures"]
    # Compiling for a CPU would take minutes, and tests/neural/test_gpu.py does that already.
    environment = os.environ | {"PYTHON": sys.executable, "TORCH_COMPILE_DISABLE": "1"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr

    rows = {file.stem: json.loads(file.read_text())["rows"] for file in (tmp_path / "figures").iterdir()}
    assert rows.keys() == {"right", "fast", "good", "sweeps"}
    assert all(row["name"] in result.stdout for piece in rows.values() for row in piece)
    doctor, tests = rows["right"]
    assert doctor["passed"] > 6
    assert tests["skipped"] + tests["passed"] > 30
    trainings = [row for row in rows["fast"] if "laps" in row]
    assert len(trainings) == 9
    assert all(row["tokens_per_second"] > 0 and row["milliseconds_per_step"]["host"] for row in trainings)
    assert [len(row["translations"]) for row in rows["good"] if row["curves"]["valid"]] == [8, 8]
    serial, shared = rows["sweeps"]
    assert serial["mean_validation_bleu"] == pytest.approx(shared["mean_validation_bleu"], abs=1)


def test_a_failure_becomes_a_row_and_what_came_before_is_kept(tmp_path, capsys):
    def rows(bench):
        yield attempt("crash", lambda: run_command([sys.executable, "-c", "raise SystemExit('no luck')"]))
        yield {"name": "fine", "speed": 3}
        raise RuntimeError("CUDA error")

    run_piece(Piece(rows, {"speed": "{}"}, ()), None, {}, tmp_path / "piece.json")
    crash, fine, rest = json.loads((tmp_path / "piece.json").read_text())["rows"]
    assert (crash["error"], fine) == ("exit status 1: no luck", {"name": "fine", "speed": 3})
    assert "Traceback" in rest["details"]
    assert "CUDA error" in capsys.readouterr().out
