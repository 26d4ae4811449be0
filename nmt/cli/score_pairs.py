"""`nmt score-pairs`"""

import json
from dataclasses import dataclass, field
from typing import Any

from nmt.base.errors import required
from nmt.base.progress import log
from nmt.base.settings import build
from nmt.base.text import tidy
from nmt.cli.command import Command
from nmt.cli.output import Format, open_output, piped
from nmt.corpus.cleaning import chunks
from nmt.corpus.reader import open_corpora, well_formed
from nmt.corpus.settings import ReadSettings
from nmt.loading import load
from nmt.neural.settings import DecodingSettings


@dataclass(frozen=True)
class Settings(ReadSettings, DecodingSettings):
    checkpoint: list[str] = field(default_factory=list)
    reverse: str | None = None
    input: list[str] = field(default_factory=list)
    output: str | None = None
    min_score: float | None = None
    format: Format = "text"


def run(values: dict[str, Any]) -> None:
    settings = build(Settings, values)
    checkpoint, files = required(settings.checkpoint, "checkpoint=RUN_FOLDER"), settings.input or [piped("input=FILE")]
    where: dict[str, Any] = {"device": settings.device, "precision": settings.precision, "threads": settings.threads}
    direct, reverse = load(checkpoint, **where), load(settings.reverse, **where) if settings.reverse else None
    corpora = open_corpora(files, settings.or_languages(direct.info.src_lang, direct.info.tgt_lang))
    pairs = (
        (tidy(unit.source), tidy(unit.target)) for corpus in corpora for unit in well_formed(corpus) if not unit.problem
    )
    read = kept = 0
    with open_output(settings.output, files) as output:
        for chunk in chunks(pairs):
            sources, targets = zip(*chunk, strict=True)
            backwards = reverse.score_pairs(targets, sources) if reverse else None
            for n, (log_prob, tokens) in enumerate(direct.score_pairs(sources, targets)):
                record: dict[str, Any] = {"score": log_prob / tokens, "log_prob": log_prob, "tokens": tokens}
                if backwards:
                    # Dual conditional cross-entropy (Junczys-Dowmunt 2018): both models must find it likely, and alike.
                    a, b = log_prob / tokens, backwards[n].log_prob / backwards[n].tokens
                    record |= {"score": (a + b) / 2 - abs(a - b), "reverse_log_prob": backwards[n].log_prob}
                if settings.min_score is None or record["score"] >= settings.min_score:
                    print(_line(record | {"source": sources[n], "target": targets[n]}, settings), file=output)
                    kept += 1
            read += len(chunk)
    if settings.min_score is not None:
        log.info(f"Kept {kept:,} of {read:,} pairs")


def _line(record: dict[str, Any], settings: Settings) -> str:
    """A filtered corpus has no scores, so that it can be trained on."""
    if settings.format == "json":
        return json.dumps(record, ensure_ascii=False)
    return f"{record['score']:.4f}\t" * (settings.min_score is None) + f"{record['source']}\t{record['target']}"


COMMAND = Command("score-pairs", {"score-pairs": Settings}, (), run)
