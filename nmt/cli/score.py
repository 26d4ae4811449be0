"""`nmt score` scores translations against references."""

import sys
from dataclasses import dataclass, replace

from nmt.base.settings import build_settings, described
from nmt.base.unused import warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format, piped_input, print_result, scores_as_json, scores_as_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.testset import read_test_set
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.workflows.unused import unused_by_command


@dataclass(frozen=True)
class Settings(ReadSettings, MetricSettings):
    hyp: str | None = described(None, "file of translations")
    src: str | None = described(None, "sources, for a metric that needs them")
    ref: list[str] = described([], "one or more files of references")
    sentence_level: bool = described(False, "score each sentence")
    format: Format = described("text", "form of the output")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    hyp = settings.hyp or piped_input("hyp=FILE")
    test_set = read_test_set(settings.src, settings.ref, settings)
    hypotheses = test_set.read_translations(hyp, settings)
    warn_unused(invocation.given, unused_by_command(settings, texts=[hyp, settings.src, *settings.ref]))
    metric_settings = replace(settings, tgt_lang=test_set.tgt_lang)
    scores = score_corpus(hypotheses, test_set.references, metric_settings, settings.sentence_level, test_set.sources)

    if settings.format == "json":
        print_result(scores_as_json(scores), invocation.job)
    elif settings.sentence_level:
        rows = enumerate(zip(*(score.sentences for score in scores.values()), strict=True), 1)
        table = [["line", *scores], *([str(line), *(f"{value:.2f}" for value in row)] for line, row in rows)]
        print_result("\n".join(map("\t".join, table)), invocation.job)
        print(scores_as_text(scores), file=sys.stderr)
    else:
        print_result(scores_as_text(scores), invocation.job)


COMMAND = Command("score", run, Settings)
