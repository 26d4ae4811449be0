"""Shows the progress of long jobs on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from nmt.base.logs import log

# Without a terminal, progress is logged at most this often.
_LOG_INTERVAL_SECONDS = 15.0


class Outlook(NamedTuple):
    """The estimated seconds of one run of several, and of all that comes after it."""

    own: float
    after: float


# This has the time at which the present run should end, and the seconds that come after it.
_expected: ContextVar[tuple[float, float] | None] = ContextVar("expected", default=None)


@contextmanager
def as_part_of_whole(outlook: Outlook | None) -> Iterator[None]:
    """Let all progress inside the block also show the time that the whole has left."""
    token = _expected.set((time.monotonic() + outlook.own, outlook.after) if outlook else _expected.get())
    try:
        yield
    finally:
        _expected.reset(token)


def is_part_of_whole() -> bool:
    return _expected.get() is not None


def left_in_all(own_seconds: float | None = None) -> str:
    """Return the end of a line of progress. A run that knows its `own_seconds` corrects the estimate of those."""
    if not (expected := _expected.get()):
        return ""
    end, after = expected
    own = max(0.0, end - time.monotonic()) if own_seconds is None else own_seconds
    return f"; about {format_duration(own + after)} left in all"


def format_duration(seconds: float) -> str:
    """Return a duration as `M:SS`, or as `H:MM:SS` if it is an hour or more."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None]]:
    """Yield a function `show(fraction_done, details)` that reports progress.

    On a terminal it draws a bar. Elsewhere it logs a plain line from time to time.
    """
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        last_logged = time.monotonic()

        def log_line(fraction_done: float, details: str) -> None:
            nonlocal last_logged
            if time.monotonic() - last_logged >= _LOG_INTERVAL_SECONDS:
                last_logged = time.monotonic()
                log.info(f"{title} {fraction_done:4.0%}  {details}")

        yield log_line
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = (title, BarColumn(bar_width=None), TaskProgressColumn(), "{task.description}")
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, refresh_per_second=2, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda fraction_done, details: bar.update(task, completed=fraction_done, description=details)
