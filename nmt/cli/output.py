"""Opens the standard input and the output of a command, and formats the scores that it prints."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TextIO

from nmt.base.errors import required
from nmt.base.outputs import OutputSettings, require_free, writing
from nmt.corpus.streams import STDIN
from nmt.evaluation.metrics import TITLES, Score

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


def scores_as_json(scores: Mapping[str, Score]) -> dict[str, Any]:
    """Return the scores as the content of a JSON object."""
    content = {}
    for name, score in scores.items():
        content[name] = {"score": round(score.score, 4), "signature": score.signature, **score.details}
        if score.sentences:
            content[name]["sentences"] = [round(value, 4) for value in score.sentences]
    return content


def scores_as_text(scores: Mapping[str, Score]) -> str:
    """Return a line for each score with its signature, and an indented line for any details."""
    width = max(len(TITLES[name]) for name in scores)
    indent = " " * (width + 9)
    lines = []
    for name, score in scores.items():
        lines.append(f"{TITLES[name]:{width}} {score.score:6.2f}  {score.signature}")
        details = score.details
        if "precisions" in details:
            precisions = "/".join(f"{precision:.1f}" for precision in details["precisions"])
            lines.append(
                f"{indent}precisions {precisions}, brevity penalty {details['brevity_penalty']:.3f}, "
                f"length {details['hyp_length']} against {details['ref_length']}"
            )
        if "edits" in details:
            lines.append(f"{indent}{details['edits']:,} edits, {details['edits_per_sentence']:.2f} a sentence")
    return "\n".join(lines)
