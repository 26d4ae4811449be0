"""`nmt score`"""

import sys
from dataclasses import dataclass, field
from typing import Any

from nmt.base.settings import build
from nmt.cli.command import Command, required
from nmt.cli.output import Format, scores_as_json, scores_as_text
from nmt.corpus.lines import STDIN, read_parallel
from nmt.evaluation.metrics import MetricSettings, check_counts, score_corpus


@dataclass(frozen=True)
class Settings(MetricSettings):
    hyp: str | None = None
    ref: list[str] = field(default_factory=list)
    encoding: str | None = None
    format: Format = "text"


def run(values: dict[str, Any]) -> None:
    settings = build(Settings, values)
    hyp = settings.hyp or (STDIN if sys.stdin and not sys.stdin.isatty() else None)
    files = [required(hyp, "hyp=FILE"), *required(settings.ref, "ref=FILE")]
    hypotheses, *references = read_parallel(files, settings.encoding)
    check_counts(len(hypotheses), references)
    scores = score_corpus(hypotheses, references, settings)
    print(scores_as_json(scores) if settings.format == "json" else scores_as_text(scores))


COMMAND = Command("score", {"score": Settings}, (), run)
