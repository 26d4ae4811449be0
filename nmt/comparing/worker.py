"""Trains in a process of its own, so that not even a crash or the out-of-memory killer takes other systems along.

The settings go in as a line of JSON, and the reason for a failure comes out. The worker takes the end of its
standard input for SIGTERM, so it saves and stops whenever its parent does.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import traceback
from dataclasses import asdict
from pathlib import Path

from nmt.base.errors import UserError, explain
from nmt.config import RunSettings, run_settings
from nmt.training import run_training


def train_apart(settings: RunSettings) -> str | None:
    """Gives the reason if it fails."""
    start = f"import sys; sys.path[:] = {sys.path!r}; from nmt.comparing.worker import main; main()"
    with subprocess.Popen([sys.executable, "-c", start], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        assert worker.stdin
        assert worker.stdout
        try:
            worker.stdin.write(json.dumps(asdict(settings)).encode() + b"\n")
            worker.stdin.flush()
            reason = worker.stdout.read().decode(errors="replace").strip()
            worker.wait()
        finally:
            worker.stdin.close()
            worker.wait()
    if worker.returncode < 0:
        name = signal.Signals(-worker.returncode).name
        hint = ", as happens when memory runs out" * (name == "SIGKILL")
        return f"its process was ended by {name}{hint}; the same command resumes {Path(str(settings.out)).name}"
    return (reason or "it was interrupted; the same command resumes") if worker.returncode else None


def main() -> None:
    settings = run_settings(json.loads(sys.stdin.readline()))
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    try:
        run_training(settings)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        if not isinstance(error, UserError | OSError):
            traceback.print_exc()
        sys.stdout.buffer.write(explain(error).encode(errors="backslashreplace"))
        sys.exit(1)


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
