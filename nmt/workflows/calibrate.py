"""Calibrates a model's confidence: it translates text that it has not learnt, and is told the chrF of each line."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from nmt.base.errors import UserError, required
from nmt.base.logs import log, show_logs
from nmt.base.outputs import Location
from nmt.base.progress import progress_bar
from nmt.base.settings import build_settings, described, given_names
from nmt.base.unused import warn_unused
from nmt.corpus.settings import Direction, ReadSettings
from nmt.corpus.testset import TestSet, read_test_set
from nmt.corpus.tokenized_text import as_words
from nmt.corpus.units import Languages
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.runs.checkpoint_paths import model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.runs.history import seen_by
from nmt.segments.parser import parse
from nmt.segments.spans import text_of
from nmt.translation.confidence.signals import unknown_words
from nmt.translation.directions import choose_direction, direction_of, offered_directions
from nmt.translation.hypothesis import count_letters, join_nbest_lists
from nmt.translation.memory.entries import Memory
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import Translator, clean_line
from nmt.workflows.aids import Aids
from nmt.workflows.load import open_every_direction
from nmt.workflows.swapped_sides import refuse_swapped_test_set
from nmt.workflows.unused import unused_by_command

if TYPE_CHECKING:
    from nmt.translation.confidence.regression import Example

_LEAST_LINES = 100
_MOST_LINES = 5000
# These hold for a new model, where nobody has asked for the wait. Its directions share the lines.
_LEAST_LINES_UNASKED = 200
_MOST_LINES_UNASKED = 1000
_LINES_AT_ONCE = 500  # Progress is shown after this many.


@dataclass(frozen=True)
class CalibrateSettings(DecodingSettings, ReadSettings):
    checkpoint: str | None = described(None, "run or model folder")
    src: str | None = described(None, "sources to calibrate on, in place of the run's validation set")
    ref: list[str] = described([], "one or more files of references")
    search: SearchSettings = SearchSettings()


class _Line(NamedTuple):
    source: str
    references: tuple[str, ...]


def calibrate(checkpoint: Location | None, **settings: Any) -> dict[str, float]:
    """Give a model's translations a confidence from now on. The settings are those of `nmt calibrate`.

    Return for each direction, such as "en-de", Pearson's r of confidence and sentence chrF, by cross-validation.
    """
    options = build_settings(CalibrateSettings, settings | {"checkpoint": checkpoint})
    model = required(options.checkpoint, "checkpoint=RUN_FOLDER")
    if model_info(model).is_reference:
        raise UserError(
            f"checkpoint={model} cannot keep a calibration; give a model that nmt has trained or fine-tuned"
        )
    show_logs()
    test_sets = _test_sets(model, options)
    unused = unused_by_command(options, [model], [options.src, *options.ref])
    warn_unused(given_names(settings), unused)
    lines = {direction: _usable_lines(model, test_set, _MOST_LINES) for direction, test_set in test_sets.items()}
    for direction in [direction for direction, own in lines.items() if len(own) < _LEAST_LINES]:
        problem = (
            f"{test_sets[direction].name} has {len(lines.pop(direction))} different lines for {direction} that the "
            f"model has not learnt, and calibration needs {_LEAST_LINES}; give more as src= and ref="
        )
        if not lines:
            raise UserError(problem)
        log.warning(problem)
    translators = _open(model, options, lines, options.languages)
    if options.src or options.ref:
        [own] = lines.values()
        refuse_swapped_test_set(translators[0], [line.source for line in own], [line.references[0] for line in own])
    return _fit_and_store(translators, lines, options.search)


def calibrate_new_model(model: Path, run: RunFolder, settings: DecodingSettings) -> None:
    """Calibrate a model for the default search, if the run's validation set allows that. A failure loses no model."""
    try:
        test_sets = _validation_sets(run, offered_directions(model_info(model), (None, None)))
        most = max(_LEAST_LINES_UNASKED, _MOST_LINES_UNASKED // max(1, len(test_sets)))
        large = {key: found for key, found in test_sets.items() if len(found.references[0]) >= _LEAST_LINES_UNASKED}
        lines = {direction: _usable_lines(model, test_set, most) for direction, test_set in large.items()}
        if lines := {direction: own for direction, own in lines.items() if len(own) >= _LEAST_LINES_UNASKED}:
            _fit_and_store(_open(model, settings, lines, (None, None)), lines, SearchSettings())
    except UserError as error:
        log.warning(f"the model is not calibrated, and gives no confidence: {error}")


def _test_sets(model: str, options: CalibrateSettings) -> dict[Direction, TestSet]:
    info = model_info(model)
    if options.src or options.ref:
        direction = direction_of(choose_direction(info, options.languages))
        reading = options.with_default_languages(*direction)
        return {direction: read_test_set(options.src, options.ref, reading, need_sources=True)}
    # Only an unsupervised model has a default direction, and the sources of its validation set are its own output.
    run = None if info.has_default_direction else run_of(model)
    if run and (test_sets := _validation_sets(run, offered_directions(info, options.languages))):
        return test_sets
    raise UserError(f"{model} has no validation set to calibrate on; give src= and ref=")


def _validation_sets(run: RunFolder, directions: Sequence[ModelInfo]) -> dict[Direction, TestSet]:
    from nmt.corpus.prepared import PreparedCorpus

    corpus = PreparedCorpus(run.data)
    parts = {direction: corpus.of_direction(direction) for direction in map(direction_of, directions)}
    return {direction: part.test_set("valid") for direction, part in parts.items() if part}


def _usable_lines(model: Location, test_set: TestSet, most: int) -> list[_Line]:
    """Return an even sample of the lines. Those that the model has learnt would make it too sure of itself."""
    sources = list(map(clean_line, as_words(test_set.sources or [], "the source")))
    references = zip(*(as_words(texts, "a reference") for texts in test_set.references), strict=True)
    rows = zip(map(_Line, sources, references), seen_by(model).among(sources), strict=True)
    usable = {line.source: line for line, is_seen in rows if not is_seen and any(line.references)}
    lines = [line for line in usable.values() if count_letters(line.source)]
    count = min(most, len(lines))
    return [lines[index * len(lines) // count] for index in range(count)]


def _open(
    model: Location, settings: DecodingSettings, lines: dict[Direction, list[_Line]], languages: Languages
) -> list[Translator]:
    aids = Aids(tested=[line.source for line in chain(*lines.values())])
    translators = open_every_direction(model, settings, aids, languages)
    return [translator for translator in translators if direction_of(translator.info) in lines]


def _fit_and_store(
    translators: list[Translator], lines: dict[Direction, list[_Line]], search: SearchSettings
) -> dict[str, float]:
    from nmt.translation.confidence.regression import fit

    entries = []
    correlations = {}
    for translator in translators:
        if translator.searches:
            translator.searches.require(search)
        direction = direction_of(translator.info)
        own = lines[direction]
        examples, with_matches = _examples(translator, own, search)
        if translator.matches_read and with_matches:
            # The model may also be used without its memory, or with one that has no match for such lines.
            translator.memory = Memory()
            examples += _examples(translator, with_matches, search)[0]
        if len(examples) < _LEAST_LINES / 2:
            raise UserError(
                f"only {len(examples)} of the lines for {direction} need the model; give other src= and ref="
            )
        words = [unknown_words(text_of(parse([line.source])), translator.known_words) for line in own]
        calibration = fit(examples, (sum(map(sum, words)) + 1) / (sum(map(len, words)) + 2))
        entries.append((translator.scope(search), calibration))
        correlations[str(direction)] = calibration.correlation
        log.info(
            f"Confidence, {direction.source} to {direction.target}: calibrated on {len(own):,} lines; "
            f"its correlation with sentence chrF is {calibration.correlation:.2f}"
        )
    translators[0].calibrations.save_with(entries)
    return correlations


def _examples(
    translator: Translator, lines: list[_Line], search: SearchSettings
) -> tuple[list["Example"], list[_Line]]:
    """Return an example for each line whose words are all the model's, and the lines that had a near match."""
    from nmt.translation.confidence.regression import Example

    reader = translator.reader(search)
    read = [reader.sentences([line.source]) for line in lines]
    translated = []
    with progress_bar("Calibrating") as show_progress:
        for start in range(0, len(lines), _LINES_AT_ONCE):
            show_progress(start / len(lines), f"{start:,} of {len(lines):,} lines")
            block = read[start : start + _LINES_AT_ONCE]
            found = iter(translator.translate_sentences(list(chain(*block)), search, 1))
            translated += [list(islice(found, len(sentences))) for sentences in block]
    texts = [join_nbest_lists(results, 1)[0].hypothesis.text for results in translated]
    references = list(zip(*(line.references for line in lines), strict=True))
    scores = score_corpus(texts, references, MetricSettings(["chrf"]), sentence_level=True)["chrf"].sentences

    examples = []
    for sentences, results, chrf in zip(read, translated, scores, strict=True):
        parts = [pair for pair in zip(sentences, results, strict=True) if count_letters(pair[1].source)]
        if parts and all(sentence.result is None and not sentence.remembered for sentence, _ in parts):
            signals = [translator.signals(sentence, result.nbest[0]) for sentence, result in parts]
            examples.append(Example(signals, [count_letters(result.source) for _, result in parts], chrf))
    have_matches = (any(sentence.matches for sentence in sentences) for sentences in read)
    return examples, list(compress(lines, have_matches))
