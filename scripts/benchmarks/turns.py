"""Times programs against each other on a machine whose speed changes from minute to minute.

All are started together and take turns of a few seconds, the others stopped. Each is timed over its own turns only.
"""

import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

_TURN_SECONDS = 3.0


class Contestant:
    def __init__(self, name: str, command: list[str], log: Path, work: Callable[[], list[float]]) -> None:
        """`work` reads the program's reports so far: how much it had done at each."""
        self.name, self._work, self._log = name, work, log
        with log.open("w") as file:
            self._process = subprocess.Popen(command, cwd=log.parent, stdout=file, stderr=file)
        self._process.send_signal(signal.SIGSTOP)
        self._seconds = 0.0
        self._reported: list[float] = []  # its own running time at each report
        self._first = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._process.kill()
        self._process.wait()

    def take_turn(self) -> None:
        self._process.send_signal(signal.SIGCONT)
        began = time.monotonic()
        while time.monotonic() - began < _TURN_SECONDS:
            time.sleep(0.1)
            self._reported += [self._seconds + time.monotonic() - began] * (len(self._work()) - len(self._reported))
        self._process.send_signal(signal.SIGSTOP)
        self._seconds += time.monotonic() - began
        if self._process.poll() is not None:
            sys.exit(f"{self.name} ended early:\n{self._log.read_text()[-2000:]}")

    def warm_up(self, reports: int) -> None:
        while len(self._reported) < reports:
            self.take_turn()
        self._first = len(self._reported) - 1

    def speed(self) -> float | None:
        """Work a second since the warm-up, once it has reported again."""
        work, first, last = self._work(), self._first, len(self._reported) - 1
        return (work[last] - work[first]) / (self._reported[last] - self._reported[first]) if last > first else None


def race(contestants: Sequence[Contestant], turns: int) -> dict[str, float]:
    """Each one's speed, after so many turns or as many more as the slowest needs to report."""
    while True:
        for contestant in contestants:
            contestant.take_turn()
        turns -= 1
        speeds = {contestant.name: speed for contestant in contestants if (speed := contestant.speed())}
        if turns <= 0 and len(speeds) == len(contestants):
            return speeds
