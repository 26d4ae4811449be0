"""`nmt score-pairs` scores given translations under a model, or filters a corpus by those scores.

With a reverse model, the score is the dual conditional cross-entropy (Junczys-Dowmunt 2018): both models must find a
pair likely, and about equally so.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from nmt.base.errors import UserError, required
from nmt.base.logs import log
from nmt.base.outputs import OutputSettings
from nmt.base.settings import PositiveInt, build_settings, described
from nmt.base.text import normalize_spaces
from nmt.base.unused import warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format, open_output, piped_input
from nmt.corpus.cleaning import chunks, log_dropped
from nmt.corpus.corpora import open_corpora
from nmt.corpus.settings import ReadSettings
from nmt.corpus.units import Corpus, Pair, well_formed_units
from nmt.runs.checkpoint_paths import refuse_llm
from nmt.translation.settings import DecodingSettings
from nmt.translation.translator import Translator
from nmt.workflows.aids import MODEL_ALONE
from nmt.workflows.load import open_model, require_reverse_model
from nmt.workflows.unused import unused_by_command


@dataclass(frozen=True)
class Settings(OutputSettings, ReadSettings, DecodingSettings):
    checkpoint: list[str] = described([], "run or model folder; several for an ensemble")
    reverse: str | None = described(None, "model of the other direction")
    input: list[str] = described([], "corpus to score")
    min_score: float | None = described(None, "print only the pairs that reach this")
    # The memory that attention needs grows with the square of this.
    max_chars: PositiveInt = described(5000, "most characters on a side")
    format: Format = described("text", "form of the output")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    checkpoint = required(settings.checkpoint, "checkpoint=RUN_FOLDER")
    for setting, model in (("checkpoint", checkpoint[0]), ("reverse", settings.reverse or "")):
        refuse_llm(setting, model, "score a given translation")
    files = settings.input or [piped_input("input=FILE")]
    direct = open_model(checkpoint, settings, MODEL_ALONE, settings.languages)
    reverse = None
    if settings.reverse:
        reverse = open_model(settings.reverse, settings, MODEL_ALONE, (direct.info.tgt_lang, direct.info.src_lang))
        require_reverse_model(settings.reverse, direct.info.tgt_lang)
    models = [*checkpoint, *filter(None, [settings.reverse])]
    warn_unused(invocation.given, unused_by_command(settings, models, corpora=files))

    corpora = open_corpora(files, settings.with_default_languages(direct.info.src_lang, direct.info.tgt_lang))
    dropped: Counter[str] = Counter()
    pairs = (pair for corpus in corpora for pair in _pairs_to_score(corpus, settings, dropped))
    scored = 0
    kept = 0
    with open_output(settings) as output:
        for chunk in chunks(pairs):
            scored += len(chunk)
            for record in _score_pairs(chunk, direct, reverse):
                if settings.min_score is None or record["score"] >= settings.min_score:
                    print(_format_record(record, settings), file=output)
                    kept += 1
    if settings.min_score is not None:
        log.info(f"Kept {kept:,} of {scored + dropped.total():,} pairs")
        log_dropped(dropped)


def _score_pairs(pairs: Sequence[Pair], direct: Translator, reverse: Translator | None) -> Iterator[dict[str, Any]]:
    sources, targets = zip(*pairs, strict=True)
    reverse_scores = reverse.score_pairs(targets, sources) if reverse else None
    for index, (log_prob, tokens) in enumerate(direct.score_pairs(sources, targets)):
        forward = log_prob / tokens
        record = {"score": forward, "log_prob": log_prob, "tokens": tokens}
        if reverse_scores:
            backward = reverse_scores[index].log_prob / reverse_scores[index].tokens
            record["score"] = (forward + backward) / 2 - abs(forward - backward)
            record["reverse_log_prob"] = reverse_scores[index].log_prob
        yield {**record, "source": sources[index], "target": targets[index]}


def _pairs_to_score(corpus: Corpus, settings: Settings, dropped: Counter[str]) -> Iterator[Pair]:
    """A filter drops what cannot be scored, and counts it. A list of scores must have no gaps, so it refuses that."""
    filtering = settings.min_score is not None
    for unit in corpus.units if filtering else well_formed_units(corpus):
        if unit.problem:
            dropped[unit.problem] += 1
        elif max(len(unit.source), len(unit.target)) <= settings.max_chars:
            yield normalize_spaces(unit.source), normalize_spaces(unit.target)
        elif filtering:
            dropped[f"longer than max_chars={settings.max_chars}"] += 1
        else:
            raise UserError(
                f"{corpus.name} line {unit.line} is longer than max_chars={settings.max_chars}; split it, or raise that"
            )


def _format_record(record: dict[str, Any], settings: Settings) -> str:
    if settings.format == "json":
        return json.dumps(record, ensure_ascii=False)
    pair = f"{record['source']}\t{record['target']}"
    if settings.min_score is not None:
        return pair  # A filtered corpus has no scores, so that it can be trained on.
    return f"{record['score']:.4f}\t{pair}"


COMMAND = Command("score-pairs", run, Settings)
