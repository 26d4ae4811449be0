"""Opens the standard input and the output of a command."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TextIO

from nmt.base.errors import required
from nmt.base.outputs import OutputSettings, require_free, writing
from nmt.corpus.streams import STDIN

Format = Literal["text", "json"]


def piped_input(example: str) -> str:
    """Return standard input in place of a missing setting, such as "input=FILE", unless it is a terminal."""
    is_piped = sys.stdin and not sys.stdin.isatty()
    return required(STDIN if is_piped else None, example)


def print_result(result: str | dict[str, Any], job: str | None) -> None:
    """Print a text or a JSON object. In a sweep, it says which job it is from."""
    if isinstance(result, dict):
        print(json.dumps(({"job": job} if job else {}) | result, indent=2))
    else:
        print(f"# {job}\n{result}\n" if job else result)


@contextmanager
def open_output(settings: OutputSettings, setting: str = "output") -> Iterator[TextIO]:
    """Yield standard output, or the file that a setting names. That appears only when it is complete."""
    path = getattr(settings, setting)
    if path is None or path == "-":
        yield sys.stdout
        return
    file = Path(path).expanduser()
    is_open_stream = path in ("/dev/stdout", "/dev/stderr") or file.parent == Path("/dev/fd")
    if is_open_stream or (file.exists() and not (file.is_file() or file.is_dir())):
        # A stream, a pipe or a device cannot be replaced by renaming.
        with file.open("a", encoding="utf-8") as stream:
            yield stream
        return
    require_free(file, settings, setting)
    with writing(file) as temporary, temporary.open("w", encoding="utf-8") as stream:
        yield stream
