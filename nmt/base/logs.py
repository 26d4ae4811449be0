"""The project's log, which goes to standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("nmt")


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        # We look up sys.stderr at each call, because a progress bar replaces it in order to print above the bar.
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def show_logs() -> None:
    """Send nmt's messages to standard error, unless the program has set up logging itself."""
    if not log.hasHandlers():
        log.addHandler(_StderrHandler())
        log.setLevel(logging.INFO)
        log.propagate = False


@contextmanager
def mute_logs() -> Iterator[None]:
    """Drop all of nmt's messages inside the block."""
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = was_disabled


@contextmanager
def verbose_logs(is_wanted: bool) -> Iterator[None]:
    """If it is wanted, also show the details that are logged with `log.debug` inside the block."""
    level = log.level
    log.setLevel(logging.DEBUG if is_wanted else level)
    try:
        yield
    finally:
        log.setLevel(level)
