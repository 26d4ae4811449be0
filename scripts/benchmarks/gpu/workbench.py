"""What the pieces of the GPU benchmark share: the corpora, a folder of runs, and a safe way to run commands."""

import json
import subprocess
import time
import traceback
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, Self

from benchmarks.context import NMT, Context
from benchmarks.corpora import data_overrides
from nmt.base.cache import LOCKS_FOLDER
from nmt.base.errors import describe_error

# A row has a "name" and figures. If it has failed, it also has an "error" of one line, and the "details".
Row = dict[str, Any]

# A command that takes this much longer than its budget is taken to hang.
SPARE_SECONDS = 300
_TINY_PAIRS = 300
_TINY_HELD_OUT_PAIRS = 8
_KEPT_CHARACTERS = 6000


class CommandError(Exception):
    """A command has failed. `output` is what it printed."""

    def __init__(self, message: str, output: str) -> None:
        super().__init__(message)
        self.output = output


def failure(error: Exception) -> Row:
    """Return the part of a row that describes an error."""
    if isinstance(error, CommandError):
        return {"error": str(error), "details": error.output[-_KEPT_CHARACTERS:]}
    return {"error": describe_error(error), "details": "".join(traceback.format_exception(error))[-_KEPT_CHARACTERS:]}


def attempt(name: str, measure: Callable[[], Row]) -> Row:
    """Return the row that `measure` fills, or one that says why it could not."""
    try:
        return {"name": name} | measure()
    except Exception as error:
        return {"name": name} | failure(error)


def run_command(command: Sequence[str], budget_seconds: float = 0, statuses: Collection[int] = (0,)) -> str:
    """Run a command that must end with one of `statuses`, and return its standard output."""
    limit = budget_seconds + SPARE_SECONDS
    try:
        result = subprocess.run(command, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired as error:
        raise CommandError(f"no end after {limit:.0f} s", (error.stderr or b"").decode(errors="replace")) from error
    stdout, stderr = (stream.decode(errors="replace") for stream in (result.stdout, result.stderr))
    if result.returncode not in statuses:
        last_line = (stderr.strip() or stdout.strip()).rpartition("\n")[2]
        raise CommandError(f"exit status {result.returncode}: {last_line}", stdout + stderr)
    return stdout


class Workbench:
    """Use it in a `with` block. From its start, the CPU prepares `kyoto-full` while the GPU does other work."""

    def __init__(self, context: Context, corpora: Collection[str]) -> None:
        self.device = context.settings.device
        self.is_tiny = self.device == "cpu"
        self.runs = context.new_folder()  # Runs in one folder share their prepared corpora.
        (self.runs / LOCKS_FOLDER).mkdir()
        sizes = (_TINY_PAIRS, _TINY_HELD_OUT_PAIRS) if self.is_tiny else (None, None)
        self._data = {name: data_overrides(name, context, context.temporary, *sizes) for name in corpora}
        self._preparing: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        if "kyoto-full" in self._data:
            command = [*NMT, "train", *self._data["kyoto-full"], "device=cpu", f"out={self.runs / 'prepared'}"]
            with (self.runs / "prepared.log").open("w") as log:
                self._preparing = subprocess.Popen(command, stdout=log, stderr=log)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_preparing()

    def prepared_run(self) -> Path:
        """Wait until `kyoto-full` is cleaned, encoded and aligned, and return the run that holds it."""
        run = self.runs / "prepared"
        while not (run / "links").exists():
            if self._preparing is None or self._preparing.poll() is not None:
                log = (self.runs / "prepared.log").read_text(errors="replace")
                raise CommandError(f"kyoto-full was not prepared: {log.strip().rpartition(chr(10))[2]}", log)
            time.sleep(0.2)
        self._stop_preparing()
        return run

    def _stop_preparing(self) -> None:
        if self._preparing:
            self._preparing.kill()
            self._preparing.wait()

    def training(self, corpus: str, *overrides: str) -> list[str]:
        """Return the arguments of `nmt train` for a corpus on this device."""
        return ["train", *self._data[corpus], f"device={self.device}", *overrides]

    def evaluate(self, run: Path, *overrides: str) -> Row:
        """Return what `nmt evaluate` finds on this device."""
        arguments = ["evaluate", f"checkpoint={run}", f"device={self.device}", "format=json", *overrides]
        return json.loads(run_command([*NMT, *arguments]))
