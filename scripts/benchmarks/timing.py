"""Times a piece of work, or several ways to translate against each other."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

Name = TypeVar("Name")
Decode = Callable[[list[str]], list[str]]


class Stopwatch:
    """Adds up the time that is spent inside its `with` blocks."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def __enter__(self) -> "Stopwatch":
        self._start_time = time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._start_time


def translate_in_turns(
    decoders: Mapping[Name, Decode], sources: list[str], lines_per_turn: int
) -> tuple[dict[Name, list[str]], dict[Name, float]]:
    """Return each decoder's translations, and the seconds that it took.

    The decoders take turns, so that a change in the machine's speed affects them all alike.
    """
    translations: dict[Name, list[str]] = {name: [] for name in decoders}
    watches = {name: Stopwatch() for name in decoders}
    for first in range(0, len(sources), lines_per_turn):
        lines = sources[first : first + lines_per_turn]
        for name, decode in decoders.items():
            with watches[name]:
                translations[name] += decode(lines)
    return translations, {name: watch.seconds for name, watch in watches.items()}
