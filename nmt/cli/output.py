"""Where results go, and how scores are shown."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TextIO

from nmt.base.atomic import replacing
from nmt.base.errors import UserError
from nmt.corpus.lines import STDIN
from nmt.evaluation.metrics import Score

Format = Literal["text", "json"]
_TITLES = {"bleu": "BLEU", "chrf": "chrF"}


@contextmanager
def open_output(path: str | None, inputs: list[str]) -> Iterator[TextIO]:
    """Standard output, or a file that appears only once it is complete."""
    if path is None or path == "-":
        yield sys.stdout
        return
    file = Path(path)
    if file.is_dir():
        raise UserError(f"output={path} is a folder; name a file")
    if file.is_file() and any(os.path.samestat(file.stat(), _stat(source)) for source in inputs):
        raise UserError(f"output={path} would overwrite the input; name another file")
    open_stream = path in ("/dev/stdout", "/dev/stderr") or file.parent == Path("/dev/fd")
    if open_stream or (file.exists() and not file.is_file()):
        with file.open("a", encoding="utf-8") as stream:  # a stream, a pipe or a device cannot be replaced
            yield stream
        return
    with replacing(file.resolve()) as temporary, temporary.open("w", encoding="utf-8") as stream:
        yield stream


def _stat(path: str) -> os.stat_result:
    return os.fstat(0) if path == STDIN else Path(path).stat()


def scores_as_json(scores: Mapping[str, Score], **more: Any) -> str:
    fields = {name: {"score": round(s.score, 4), "signature": s.signature, **s.details} for name, s in scores.items()}
    return json.dumps(fields | more, indent=2)


def scores_as_text(scores: Mapping[str, Score]) -> str:
    lines = []
    for name, score in scores.items():
        lines.append(f"{_TITLES[name]} {score.score:6.2f}  {score.signature}")
        if details := score.details:
            precisions = "/".join(f"{precision:.1f}" for precision in details["precisions"])
            lines.append(
                f"{'':13}precisions {precisions}, brevity penalty {details['brevity_penalty']:.3f}, "
                f"length {details['hyp_length']} against {details['ref_length']}"
            )
    return "\n".join(lines)
