"""`nmt evaluate`"""

from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from nmt.base.settings import build
from nmt.base.translator import SearchSettings
from nmt.cli.command import Command, required
from nmt.cli.output import Format, open_output, scores_as_json, scores_as_text
from nmt.corpus.lines import read_parallel
from nmt.evaluating import evaluate
from nmt.evaluation.metrics import MetricSettings
from nmt.neural.settings import DecodingSettings


@dataclass(frozen=True)
class Settings(DecodingSettings, MetricSettings):
    checkpoint: str | None = None
    split: Literal["test", "valid"] = "test"
    src: str | None = None
    ref: list[str] = field(default_factory=list)
    encoding: str | None = None
    output: str | None = None
    format: Format = "text"
    search: SearchSettings = SearchSettings()


def run(values: dict[str, Any]) -> None:
    settings = build(Settings, values)
    checkpoint = required(settings.checkpoint, "checkpoint=RUN_FOLDER")
    files: list[str] = []
    sources, references = None, None
    if settings.src or settings.ref:
        files = [required(settings.src, "src=FILE"), *required(settings.ref, "ref=FILE")]
        sources, *references = read_parallel(files, settings.encoding)
    passed = {f.name: getattr(settings, f.name) for f in (*fields(DecodingSettings), *fields(MetricSettings))}
    with ExitStack() as stack:
        output = stack.enter_context(open_output(settings.output, files)) if settings.output else None
        result = evaluate(checkpoint, sources, references, split=settings.split, search=settings.search, **passed)
        if output:
            output.writelines(f"{line}\n" for line in result.translations)

    seen, total = result.seen_in_training, len(result.translations)
    if settings.format == "json":
        print(scores_as_json(result.scores, overlap={"seen_in_training": seen, "sentences": total}))
    else:
        print(scores_as_text(result.scores))
        if seen is not None:
            print(f"{seen} of {total} source sentences also occur in the training data")


COMMAND = Command("evaluate", {"evaluate": Settings}, ("search",), run)
