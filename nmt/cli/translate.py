"""`nmt translate` translates text with a trained model."""

import json
import sys
from dataclasses import dataclass
from typing import Any

from nmt.base.errors import UserError, required
from nmt.base.logs import log
from nmt.base.outputs import OutputSettings
from nmt.base.settings import PositiveInt, build_settings, described
from nmt.base.unused import warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format, open_output
from nmt.corpus.reader import read_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import STDIN, require_file
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.workflows.load import GlossarySettings, open_model
from nmt.workflows.unused import unused_by_command


@dataclass(frozen=True)
class Settings(OutputSettings, GlossarySettings, ReadSettings, DecodingSettings):
    checkpoint: list[str] = described([], "run or model folder; several for an ensemble")
    input: str = described(STDIN, "file to translate; - for standard input")
    nbest: PositiveInt = described(1, "translations of each line")
    format: Format = described("text", "form of the output")
    search: SearchSettings = SearchSettings()


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    checkpoint = required(settings.checkpoint, "checkpoint=RUN_FOLDER")
    if settings.search.align and settings.format != "json":
        raise UserError("search.align=true shows only in JSON; add format=json")
    if settings.input != STDIN:
        require_file(settings.input)
    with open_output(settings) as output:
        translator = open_model(checkpoint, settings, settings.glossary, settings.glossary_encoding, settings.languages)
        warn_unused(invocation.given, unused_by_command(settings, checkpoint, [settings.input], translator=translator))
        info = translator.info
        if settings.input == STDIN and sys.stdin.isatty():
            log.info(f"Translating {info.src_lang} to {info.tgt_lang}, a line at a time; Ctrl-D ends")
        line_number = 0
        reading = settings.with_default_languages(info.src_lang, info.tgt_lang)
        for lines in read_text(settings.input, "source", reading):
            for hypotheses in translator.nbest(lines, settings.nbest, settings.search):
                line_number += 1
                print(_format_nbest(line_number, hypotheses, settings), file=output)
            output.flush()


def _format_nbest(line_number: int, hypotheses: list[Hypothesis], settings: Settings) -> str:
    if settings.format == "json":
        record = {"line": line_number, "hypotheses": [_as_json(hypothesis) for hypothesis in hypotheses]}
        return json.dumps(record, ensure_ascii=False)
    if settings.nbest == 1:
        return hypotheses[0].text
    return "\n".join(f"{line_number}\t{hypothesis.score:.4f}\t{hypothesis.text}" for hypothesis in hypotheses)


def _as_json(hypothesis: Hypothesis) -> dict[str, Any]:
    optional = {
        "features": hypothesis.features,
        "segments": [segment._asdict() for segment in hypothesis.segments],
        "derivation": [rule._asdict() for rule in hypothesis.derivation],
        "alignment": hypothesis.alignment,
        "attention": hypothesis.attention._asdict() if hypothesis.attention else None,
    }
    present = {key: value for key, value in optional.items() if value}
    return {"text": hypothesis.text, "score": hypothesis.score, **present}


COMMAND = Command("translate", run, Settings, ("search",))
