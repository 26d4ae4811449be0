"""`nmt evaluate` translates a test set and scores the result."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from nmt.base.errors import UserError, required
from nmt.base.outputs import Location, OutputSettings
from nmt.base.settings import PositiveInt, build_settings, described
from nmt.base.unused import warn_unused
from nmt.cli.command import Command, Invocation
from nmt.cli.output import open_output, print_result, scores_as_json, scores_as_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.testset import read_test_set
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import TITLES
from nmt.evaluation.overlap import describe_overlap
from nmt.evaluation.table_layout import text_table
from nmt.evaluation.tables import TableFormat, render_comparison
from nmt.runs.checkpoint_paths import model_info
from nmt.translation.directions import choose_direction, direction_of, open_directions
from nmt.workflows.comparing.names import short_names
from nmt.workflows.comparing.settings import TableSettings
from nmt.workflows.comparing.several_tests import TestFiles, compare_on_each, find_tests
from nmt.workflows.evaluate import (
    EvaluateSettings,
    Evaluation,
    EvaluationTask,
    checkpoints_of,
    compare_models,
    evaluate_model,
    evaluate_run,
)
from nmt.workflows.unused import unused_by_command


@dataclass(frozen=True)
class Settings(TableSettings, OutputSettings, ReadSettings, EvaluateSettings):
    glossary: str | None = described(None, "file of terms and their required translations")
    checkpoint: list[str] = described([], "run or model folder; several for an ensemble")
    checkpoints: Literal["best", "all"] = described("best", "which of a run's models to score")
    average: PositiveInt | None = described(None, "average this many of the last checkpoints")
    src: str | None = described(None, "sources, in place of the run's test set")
    ref: list[str] = described([], "one or more files of references")
    format: TableFormat = described("text", "form of the output")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    checkpoint = required(settings.checkpoint, "checkpoint=RUN_FOLDER")
    every_checkpoint = settings.checkpoints == "all" or settings.average
    if every_checkpoint and len(checkpoint) > 1:
        raise UserError("checkpoints=all and average= are for one run; give one checkpoint")
    is_table = settings.tests or settings.details or settings.format not in ("text", "json")
    if settings.output and (every_checkpoint or is_table):
        raise UserError(
            "output= takes one model's translations of one test set, with format=text or json; leave it out"
        )
    if settings.tests and (settings.src or settings.ref):
        raise UserError("tests= does not go with src= and ref=, which are for one test set; leave those out")

    task = _task(settings)
    unused = unused_by_command(settings, checkpoint, [settings.src, *settings.ref, *settings.tests])
    if settings.average and settings.checkpoints == "best":
        unused["checkpoints"] = "with average=, which evaluates them all"
    warn_unused(invocation.given, unused)

    if is_table:
        names = " + ".join(short_names([[Path(model)] for model in checkpoint]))
        models = checkpoints_of(checkpoint[0], settings.average) if every_checkpoint else {names: checkpoint}
        table = render_comparison(_compare(models, settings), settings.format, settings.details).removesuffix("\n")
        print_result(json.loads(table) if settings.format == "json" else table, invocation.job)
        return
    if every_checkpoint:
        results = evaluate_run(checkpoint[0], settings.average, task)
        print_result(_as_table("Checkpoint", results, settings.format), invocation.job)
        return
    directions = list(map(direction_of, open_directions(model_info(checkpoint[0]), settings.languages)))
    if len(directions) > 1 and not (settings.src or settings.ref or settings.output):
        results = {}
        for direction in directions:
            chosen = replace(settings, src_lang=direction.source, tgt_lang=direction.target)
            results[str(direction)] = evaluate_model(checkpoint, _task(chosen))
        print_result(_as_table("Direction", results, settings.format), invocation.job)
        return
    with open_output(settings) if settings.output else nullcontext() as output:
        result = evaluate_model(checkpoint, task)
        if output:
            output.writelines(f"{line}\n" for line in result.translations)
    print_result(_as_json(result) if settings.format == "json" else _as_text(result), invocation.job)


def _compare(models: Mapping[str, Location | Sequence[Location]], settings: Settings) -> Comparison:
    if not settings.tests:
        name = (
            next(iter(settings.ref), settings.src) or f"the {'validation' if settings.split == 'valid' else 'test'} set"
        )
        return compare_models(models, _task(settings), name, None)

    def compare_on(name: str, files: TestFiles, baseline: str | None) -> Comparison:
        return compare_models(models, _task(replace(settings, src=files.src, ref=files.ref)), files.ref[0], baseline)

    info = choose_direction(model_info(settings.checkpoint[0]), settings.languages)
    tests = find_tests(settings.tests, settings.with_default_languages(info.src_lang, info.tgt_lang))
    return compare_on_each(tests, compare_on)


def _task(settings: Settings) -> EvaluationTask:
    if not (settings.src or settings.ref):
        return EvaluationTask(settings, None, None, settings.glossary)
    info = choose_direction(model_info(settings.checkpoint[0]), settings.languages)
    reading = settings.with_default_languages(info.src_lang, info.tgt_lang)
    test_set = read_test_set(settings.src, settings.ref, reading, need_sources=True)
    return EvaluationTask(settings, test_set.sources, test_set.references, settings.glossary)


def _as_table(title: str, results: dict[str, Evaluation], output_format: TableFormat) -> str | dict[str, Any]:
    if output_format == "json":
        return {name: _as_json(result) for name, result in results.items()}
    first_scores = next(iter(results.values())).scores
    header = [title, *(TITLES[name] for name in first_scores)]
    rows = [[name, *(f"{score.score:.2f}" for score in result.scores.values())] for name, result in results.items()]
    scores = (item for result in results.values() for item in result.scores.items())
    signatures = dict.fromkeys(f"{TITLES[name]}: {score.signature}" for name, score in scores)
    overlaps = (f"{name}: {_overlap_as_text(result)}" for name, result in results.items() if result.seen_in_training)
    return "\n".join([text_table([header, *rows]), "", *signatures, *overlaps])


def _as_json(result: Evaluation) -> dict[str, Any]:
    overlap: dict[str, Any] = {"seen_in_training": result.seen_in_training, "sentences": len(result.translations)}
    if not result.training_is_known:
        overlap["training_is_known"] = False
    if result.unseen_scores:
        overlap["unseen"] = scores_as_json(result.unseen_scores)
    return scores_as_json(result.scores) | {"overlap": overlap}


def _as_text(result: Evaluation) -> str:
    return f"{scores_as_text(result.scores)}\n{_overlap_as_text(result)}"


def _overlap_as_text(result: Evaluation) -> str:
    text = describe_overlap(result.seen_in_training, result.training_is_known, len(result.translations))
    unseen = ", ".join(f"{TITLES[name]} {score.score:.2f}" for name, score in result.unseen_scores.items())
    return f"{text}; on the unseen ones, {unseen}" if unseen else text


COMMAND = Command("evaluate", run, Settings, ("search",))
