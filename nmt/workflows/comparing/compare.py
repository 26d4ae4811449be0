"""Compares models and files of translations on one test set, and writes the report.

The imports inside functions keep NumPy out of `import nmt`.
"""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.errors import UserError, suggest
from nmt.base.logs import log, show_logs
from nmt.base.outputs import Location, inputs_of, refuse_writing_over
from nmt.base.settings import build_settings, changed_settings, command_line, given_names
from nmt.base.unused import warn_unused
from nmt.corpus.settings import Direction
from nmt.corpus.testset import TestSet
from nmt.corpus.units import Languages
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import choose_tokenizer
from nmt.runs.checkpoint_paths import model_info
from nmt.translation.directions import choose_direction, direction_of, open_directions
from nmt.workflows.comparing.settings import WITH_ONE_SYSTEM, CompareSettings
from nmt.workflows.comparing.several_tests import TestFiles, compare_on_each, find_tests
from nmt.workflows.comparing.systems import SystemSet, find_systems, is_model
from nmt.workflows.evaluate import warn_about_stored_tokenizer

if TYPE_CHECKING:
    from nmt.evaluation.breakdowns import Splitter


_RESULT_FILE = "comparison.json"
_REPORT_FILES = (
    *(_RESULT_FILE, "comparison.csv", "comparison.md", "comparison.tex"),
    *("sentences.csv", "examples.tex", "report.html"),
)


def compare(systems: list[str | PathLike[str]] | str | PathLike[str], **settings: Any) -> Comparison:
    """Compare run folders, model folders and files of translations. The settings are those of `nmt compare`:

    nmt.compare(["runs/phrase", "runs/transformer", "other.txt"], src="test.en", ref="test.de", out="report")
    """
    show_logs()
    options = build_settings(CompareSettings, settings | {"systems": systems})
    system_set = find_systems(options.systems, options.names)
    unused = system_set.unused(options) | (WITH_ONE_SYSTEM if len(system_set.systems) == 1 else {})
    warn_unused(given_names(settings), unused)
    command = command_line("compare", changed_settings(asdict(options), asdict(CompareSettings())))
    return compare_systems(system_set, options, command)


def compare_systems(systems: SystemSet, settings: CompareSettings, command: str) -> Comparison:
    """Compare systems that have been found. The report shows `command` as the way to make it again."""
    directions = _directions_to_compare(systems, settings)
    if len(directions) > 1 and (settings.src or settings.ref or settings.tests):
        raise UserError(f"the models translate {', '.join(map(str, directions))}; choose one with tgt_lang=")
    if settings.tests:
        return _compare_on_tests(
            systems, settings.with_default_languages(*directions[0]) if directions else settings, command
        )
    by_direction = {}
    for direction in directions:
        chosen = replace(settings, src_lang=direction.source, tgt_lang=direction.target)
        if settings.out and len(directions) > 1:
            chosen = replace(chosen, out=str(Path(settings.out, str(direction))))
        by_direction[str(direction)] = _compare_one_direction(systems, chosen, command)
    if not by_direction:
        return _compare_one_direction(systems, settings, command)
    first = next(iter(by_direction.values()))
    return replace(first, by_direction=by_direction) if len(by_direction) > 1 else first


def _compare_on_tests(systems: SystemSet, settings: CompareSettings, command: str) -> Comparison:
    """Each test set gets a report of its own, in the folder `tests` inside `out`."""
    from nmt.evaluation.report.files import write_overview

    if settings.src or settings.ref or settings.human:
        raise UserError("tests= does not go with src=, ref= or human=, which are for one test set; leave those out")
    if files := [path for path in systems.paths() if not is_model(path)]:
        raise UserError(f"{files[0]} translates one test set, and tests= needs models; give that set as ref=")
    tests = find_tests(settings.tests, settings.with_default_languages(*_languages_of(systems, settings)))
    out = Path(settings.out).expanduser() if settings.out else None
    if out:
        refuse_to_overwrite(out, inputs_of(settings))

    def compare_on(name: str, files: TestFiles, baseline: str | None) -> Comparison:
        own = replace(settings, src=files.src, ref=files.ref, out=str(out / "tests" / name) if out else None)
        return _compare_one_direction(systems, replace(own, baseline=baseline or settings.baseline), command)

    comparison = compare_on_each(tests, compare_on)
    if out:
        comparison = write_overview(out, comparison, settings.details)
        log.info(f"Report on all test sets: {comparison.report}")
    return comparison


def _languages_of(systems: SystemSet, settings: CompareSettings) -> Languages:
    """Return the languages of the first model, or else those that the user gave."""
    infos = (choose_direction(model_info(model), settings.languages) for model in systems.models())
    return next(((info.src_lang, info.tgt_lang) for info in infos), settings.languages)


def _directions_to_compare(systems: SystemSet, settings: CompareSettings) -> list[Direction]:
    """Return the directions of the multilingual models, if there are any. A model of one direction decides for all."""
    infos = [model_info(model) for model in systems.models()]
    if not any(info.offers_choice for info in infos):
        return []
    for info in infos:
        if not info.offers_choice:
            settings = settings.with_default_languages(info.src_lang, info.tgt_lang)
    # A pretrained model takes any direction that the others choose.
    choosing = [info for info in infos if info.directions] or [next(info for info in infos if info.is_reference)]
    first, *others = (open_directions(info, settings.languages) for info in choosing)
    shared = [set(map(direction_of, options)) for options in others]
    directions = [direction for direction in map(direction_of, first) if all(direction in known for known in shared)]
    if not directions:
        raise UserError("the models have no direction in common; choose one with src_lang= and tgt_lang=")
    return directions


def _compare_one_direction(systems: SystemSet, settings: CompareSettings, command: str) -> Comparison:
    from nmt.evaluation.paired_comparison import PairedComparison
    from nmt.workflows.comparing.outputs import collect_outputs, draw_sentences, find_test_set

    out = Path(settings.out).expanduser() if settings.out else None
    if out:
        refuse_to_overwrite(out, inputs_of(settings))
    baseline = _baseline_name(systems, settings.baseline)
    test_set = find_test_set(systems, settings)
    choose_tokenizer([], settings.tokenize)  # A mistake shows before anything is translated.
    human_scores = None
    if settings.human:
        from nmt.evaluation.human.scores import read_human_scores

        names = [system.name for system in systems.systems]
        sentences = len(test_set.references[0])
        human_scores = read_human_scores(
            settings.human, settings.human_column, names, sentences, settings.human_encoding
        )

    outputs = collect_outputs(systems, test_set, settings, out / "translations" if out else None)
    translations = [output.translations for system in outputs for output in system.outputs]
    settings = _with_metric_defaults(settings, systems, test_set, translations)
    paired = PairedComparison(outputs, test_set, settings)
    comparison = replace(paired.comparison(baseline), failures=systems.failures)
    if human_scores:
        from nmt.evaluation.human.correlation import correlate

        comparison = replace(comparison, correlations=correlate(paired, human_scores))
    if out:
        from nmt.evaluation.metrics.tokenizers import word_splitter
        from nmt.evaluation.report.figures import sentences_to_draw
        from nmt.evaluation.report.files import write_report
        from nmt.evaluation.report.page import Background

        split_words = word_splitter(str(settings.tokenize), settings.lowercase)
        figures = {
            index: draw_sentences(paired.systems[index], sentences, test_set, settings, out / "translations")
            for index, sentences in sentences_to_draw(paired, comparison.baseline).items()
            if sentences and paired.systems[index].outputs[0].translate_command
        }
        training_words = _count_training_words(systems, settings, split_words)
        background = Background(command, _languages_of(systems, settings), split_words, training_words, figures)
        comparison = write_report(out, comparison, paired, background, settings.details)
        log.info(f"Report: {comparison.report}")
    return comparison


def refuse_to_overwrite(out: Path, inputs: Iterable[Location] = ()) -> None:
    """Refuse a folder in which the report would replace anything other than an earlier comparison."""
    if out.exists() and not out.is_dir():
        raise UserError(f"out={out} is a file; choose a folder")
    refuse_writing_over((out / name for name in _REPORT_FILES), inputs, "out")
    with suppress(OSError, ValueError, TypeError):
        if "verdict" in json.loads((out / _RESULT_FILE).read_bytes()):
            return
    at_risk = [out / name for name in _REPORT_FILES if (out / name).exists()]
    at_risk += [text for text in out.glob("translations/*.txt") if not text.with_suffix(".json").exists()]
    if at_risk:
        raise UserError(f"{at_risk[0]} could be overwritten, and is not from a comparison; choose another out=")


def _with_metric_defaults(
    settings: CompareSettings, systems: SystemSet, test_set: TestSet, outputs: list[list[str]]
) -> CompareSettings:
    """Fill in the tokeniser and the target language from the models, the test set and its translations."""
    infos = [choose_direction(model_info(model), settings.languages) for model in systems.models()]
    tokenizers = {info.bleu_tokenize for info in infos if info.bleu_tokenize}
    stored = tokenizers.pop() if len(tokenizers) == 1 else None
    tokenize = choose_tokenizer(test_set.references[0], settings.tokenize, stored=stored, outputs=outputs)
    if stored and not (settings.tokenize or settings.src or settings.ref):
        warn_about_stored_tokenizer(test_set.references[0], stored)
    tgt_lang = settings.tgt_lang or test_set.tgt_lang or (infos[0].tgt_lang if infos else None)
    return replace(settings, tokenize=tokenize, tgt_lang=tgt_lang)


def _baseline_name(systems: SystemSet, baseline: str | None) -> str | None:
    """Return the name of the system that `baseline` names by its name or path. None stands for the best system."""
    if baseline is None:
        return systems.systems[0].name if systems.in_given_order else None
    for system in systems.systems:
        if baseline == system.name or Path(baseline).expanduser().resolve() in map(Path.resolve, system.paths):
            return system.name
    names = [system.name for system in systems.systems]
    raise UserError(f"baseline={baseline} is not among the systems; {suggest(baseline, names)}")


def _count_training_words(
    systems: SystemSet, settings: CompareSettings, split_words: "Splitter"
) -> Counter[str] | None:
    """Count the words of the first run's training targets."""
    from nmt.evaluation.breakdowns import count_words
    from nmt.workflows.comparing.outputs import corpus_of

    corpus = next(filter(None, (corpus_of(model, settings.languages) for model in systems.models())), None)
    if corpus is None:
        return None
    return count_words((target for _, target in corpus.pairs("train")), split_words)
