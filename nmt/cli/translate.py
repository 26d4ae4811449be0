"""`nmt translate` translates text with a trained model."""

import json
import sys
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nmt.base.errors import UserError, required
from nmt.base.logs import log
from nmt.base.outputs import OutputSettings
from nmt.base.settings import PositiveInt, build_settings, described, only_with
from nmt.base.unused import warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format, open_output
from nmt.corpus.reader import read_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.streams import STDIN, require_file
from nmt.llm.errors import lines_counted
from nmt.translation.hypothesis import Hypothesis
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import clean_line
from nmt.workflows.aids import AidSettings
from nmt.workflows.comparing.names import short_names
from nmt.workflows.load import open_model
from nmt.workflows.summary import Summary
from nmt.workflows.unused import unused_by_command

_MOST_LINES_PLOTTED = 200  # A browser is slow to lay out more.


@dataclass(frozen=True)
class Settings(OutputSettings, AidSettings, ReadSettings, DecodingSettings):
    checkpoint: list[str] = described([], "run or model folder; several for an ensemble")
    input: str = described(STDIN, "file to translate; - for standard input")
    nbest: PositiveInt = described(1, "translations of each line")
    format: Format = described("text", "form of the output")
    plot: str | None = described(None, "HTML file in which to draw each line's attention or phrases")
    overwrite: bool = described(False, "replace a file that is there already", only_with("output", "plot"))
    search: SearchSettings = SearchSettings()


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    checkpoint = required(settings.checkpoint, "checkpoint=RUN_FOLDER")
    if settings.search.align and settings.format != "json" and not settings.plot:
        raise UserError("search.align=true shows only in JSON or in a plot; add format=json or plot=FILE.html")
    if settings.plot and Path(settings.plot).resolve() == Path(settings.output or "-").resolve():
        raise UserError(f"plot={settings.plot} is the output too; name another file")
    if settings.input != STDIN:
        require_file(settings.input)
    search = replace(settings.search, align=True) if settings.plot else settings.search
    with open_output(settings) as output, open_output(settings, "plot") if settings.plot else nullcontext() as plot:
        translator = open_model(checkpoint, settings, settings.aids, settings.languages)
        if plot and (reason := translator.unused_search_settings(search).get("search.align")):
            raise UserError(f"plot= has nothing to draw {reason}; leave it out")
        warn_unused(invocation.given, unused_by_command(settings, checkpoint, [settings.input], translator=translator))
        info = translator.info
        if settings.input == STDIN and sys.stdin.isatty():
            log.info(f"Translating {info.src_lang} to {info.tgt_lang}, a line at a time; Ctrl-D ends")
        if settings.format == "json" and (reason := translator.why_no_confidence(search)):
            log.info(f"Note: {reason}")
        summary = Summary(translator, search)
        line_number = 0
        plotted = []
        reading = settings.with_default_languages(info.src_lang, info.tgt_lang)
        for lines in read_text(settings.input, "source", reading):
            with lines_counted(line_number):
                nbest_lists = translator.nbest(lines, settings.nbest, search)
            for line, hypotheses in zip(lines, nbest_lists, strict=True):
                line_number += 1
                print(_format_nbest(line_number, hypotheses, settings), file=output)
                summary.add([clean_line(line)], hypotheses[0].provenance)
                if plot and line_number <= _MOST_LINES_PLOTTED:
                    plotted.append((line, hypotheses[0]))
            output.flush()
        if plot:
            plot.write(_render_plot(checkpoint, info, plotted))
            if line_number > len(plotted):
                log.warning(f"{settings.plot} draws only the first {len(plotted)} of the {line_number:,} lines")
    summary.warn_if_far("the input" if settings.input == STDIN else settings.input)
    if summary.has_matches or summary.is_far:
        summary.log_origins()


def _render_plot(checkpoint: list[str], info: ModelInfo, translated: list[tuple[str, Hypothesis]]) -> str:
    from nmt.evaluation.report.figures import figure_of
    from nmt.evaluation.report.page import PlottedLine, render_plot

    lines = [
        PlottedLine(source, best.text, figure_of(best.attention, best.segments or best.derivation))
        for source, best in translated
    ]
    model = " + ".join(short_names([[Path(model)] for model in checkpoint]))
    return render_plot(model, (info.src_lang, info.tgt_lang), lines)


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
    always = ("text", "score", "origin", "match", "confidence")
    return {name: getattr(hypothesis, name) for name in always} | present


COMMAND = Command("translate", run, Settings, ("search",))
