"""Scores given translations, and evaluates a model or all the checkpoints of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.manifest import copy_history
from nmt.base.outputs import Location
from nmt.base.settings import build_settings, described, field_names, given_names, not_with, only_with
from nmt.base.unused import unused_in, warn_unused
from nmt.corpus.settings import ReadSettings
from nmt.corpus.testset import TestSet
from nmt.corpus.tokenized_text import as_words, looks_tokenized
from nmt.corpus.units import Languages
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import MetricSettings, Score, check_sentence_counts, choose_tokenizer, score_corpus
from nmt.evaluation.outputs import Output, SystemOutputs
from nmt.evaluation.overlap import NOTICEABLE_CHANGE, Overlap
from nmt.evaluation.settings import SignificanceSettings
from nmt.runs.checkpoint_paths import as_list, model_info, run_of
from nmt.runs.history import seen_by
from nmt.translation.directions import choose_direction, direction_of
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, Precision, Search, SearchSettings
from nmt.workflows.aids import Aids, GlossarySource, is_glossary_file
from nmt.workflows.load import open_model
from nmt.workflows.swapped_sides import refuse_swapped_test_set
from nmt.workflows.training.plan import stored_plan
from nmt.workflows.unused import unused_by_command

References = Sequence[str] | Sequence[Sequence[str]]


@dataclass(frozen=True)
class EvaluateSettings(DecodingSettings, MetricSettings):
    split: Literal["test", "valid"] = described("test", "set of the run", not_with("src", "ref", "tests"))
    src_lang: str | None = described(None, "code of the source language")
    glossary_encoding: str | None = described(None, "encoding of the glossary", only_with("glossary"))
    memory: list[str] | None = described(None, "approved translations, without the tested sources; [] for none")
    memory_encoding: str | None = described(None, "encoding of the memory", only_with("memory"))
    search: SearchSettings = SearchSettings()


@dataclass(frozen=True)
class Evaluation:
    """A model's scores and translations.

    `seen_in_training` counts the sources that the model or its ancestors were trained on. If not all of that text is
    known, as with a pretrained model, `training_is_known` is false, and the count is a lower bound or else None.
    `unseen_scores` are the scores on the other sentences, if the seen ones change any score.
    """

    scores: dict[str, Score]
    translations: list[str]
    seen_in_training: int | None
    training_is_known: bool = True
    unseen_scores: dict[str, Score] = field(default_factory=dict)


class EvaluationTask(NamedTuple):
    """What to evaluate a model on, and how. Without sources and references, the run's own split is used."""

    settings: EvaluateSettings
    sources: Sequence[str] | None
    references: References | None
    glossary: GlossarySource

    @property
    def languages(self) -> Languages:
        return ReadSettings(self.settings.src_lang, self.settings.tgt_lang).languages


class _TestData(NamedTuple):
    sources: Sequence[str]
    references: Sequence[Sequence[str]]


def score(
    hypotheses: Sequence[str],
    references: References,
    *,
    sentence_level: bool = False,
    sources: Sequence[str] | None = None,
    **settings: Any,
) -> dict[str, Score]:
    """Return the scores by metric name. `references` is a list of sentences, or a list of such lists.

    The settings are those of `nmt score`: `metrics`, `tokenize` and so on. Only a plug-in's metric may read `sources`.
    """
    reference_sets = _as_reference_sets(hypotheses, references)
    if sources is not None and len(sources) != len(hypotheses):
        raise UserError(f"there are {len(hypotheses)} sentences but {len(sources)} sources; the counts must be equal")
    metric_settings = build_settings(MetricSettings, settings)
    warn_unused(given_names(settings), unused_in(metric_settings))
    return score_corpus(hypotheses, reference_sets, metric_settings, sentence_level, sources)


def warn_about_stored_tokenizer(references: Sequence[str], tokenizer: str) -> None:
    """Warn if a run scores its tokenised references with the tokeniser for raw text, which it was stored with."""
    if tokenizer == "13a" and looks_tokenized(references):
        log.warning("the references are already tokenised, but the run scores with 13a; tokenize=none changes that")


def evaluate(
    checkpoint: Location | Sequence[Location],
    sources: Sequence[str] | None = None,
    references: References | None = None,
    *,
    split: Literal["test", "valid"] | None = None,
    search: Search = None,
    device: str | None = None,
    precision: Precision | None = None,
    threads: int | None = None,
    glossary: GlossarySource = None,
    **settings: Any,
) -> Evaluation:
    """Translate and score the given sentences, or else the run's own `split`, which is "test" by default.

    The other arguments are those of `load`, `Translator.translate` and `score`.
    """
    settings |= {"split": split, "search": search, "device": device, "precision": precision, "threads": threads}
    return evaluate_model(checkpoint, _task_from_python(checkpoint, sources, references, glossary, settings))


def evaluate_checkpoints(
    run: Location,
    sources: Sequence[str] | None = None,
    references: References | None = None,
    *,
    average: int | None = None,
    **settings: Any,
) -> dict[str, Evaluation]:
    """Evaluate each checkpoint that a neural run has kept, and the mean of the last `average` of them, or of all.

    The keys are folders inside the run, where the mean is stored too. `settings` are as for `evaluate`.
    """
    glossary = settings.pop("glossary", None)
    return evaluate_run(run, average, _task_from_python(run, sources, references, glossary, settings))


def evaluate_model(checkpoint: Location | Sequence[Location], task: EvaluationTask) -> Evaluation:
    """Evaluate one model or ensemble, for a caller that has already warned about unused settings."""
    return _translate_and_score(checkpoint, task, _test_data(as_list(checkpoint)[0], task))


def _test_data(checkpoint: Location, task: EvaluationTask) -> _TestData:
    from nmt.corpus.prepared import PreparedCorpus

    sources = task.sources
    references = task.references
    run = run_of(checkpoint)
    info = choose_direction(model_info(checkpoint), task.languages)
    if sources is None and references is None:
        corpus = PreparedCorpus(run.data).of_direction(direction_of(info)) if run else None
        if run and corpus is None:
            raise UserError(f"{checkpoint} has no test set for {direction_of(info)}; give src= and ref=")
        if corpus is None:
            raise UserError(f"{checkpoint} is a model without its run, so it has no test set; give src= and ref=")
        test_set = corpus.test_set(task.settings.split)
        sources = test_set.sources
        references = test_set.references
        if not task.settings.tokenize:
            warn_about_stored_tokenizer(references[0], info.bleu_tokenize)
    if sources is None or references is None:
        raise UserError("sources and references go together; give both src= and ref=, or neither")
    reference_sets = _as_reference_sets(sources, references)
    if task.sources is None:
        return _TestData(sources, reference_sets)
    return _TestData(as_words(sources, "the source"), [as_words(texts, "a reference") for texts in reference_sets])


def _translate_and_score(
    checkpoint: Location | Sequence[Location], task: EvaluationTask, data: _TestData
) -> Evaluation:
    settings = task.settings
    aids = Aids(
        task.glossary, settings.glossary_encoding, settings.memory, settings.memory_encoding, tested=data.sources
    )
    translator = open_model(checkpoint, settings, aids, task.languages)
    translations = translator.translate(data.sources, settings.search)
    if task.sources is not None:
        refuse_swapped_test_set(translator, data.sources, data.references[0], translations)
    settings = _with_defaults_of(translator.info, settings, data, [translations])
    scores = score_corpus(translations, data.references, settings, sources=data.sources)

    overlap = overlap_with(as_list(checkpoint), data.sources)
    unseen = [index for index in overlap.unseen if any(texts[index].strip() for texts in data.references)]
    unseen_scores = {}
    if unseen:
        hypotheses, sources, *references = (
            [texts[index] for index in unseen] for texts in (translations, data.sources, *data.references)
        )
        unseen_scores = score_corpus(hypotheses, references, settings, sources=sources)
    if all(abs(score.score - scores[name].score) < NOTICEABLE_CHANGE for name, score in unseen_scores.items()):
        unseen_scores = {}
    return Evaluation(scores, translations, overlap.count, overlap.is_complete, unseen_scores)


def _with_defaults_of(
    info: ModelInfo, settings: EvaluateSettings, data: _TestData, outputs: list[list[str]]
) -> EvaluateSettings:
    tokenize = choose_tokenizer(data.references[0], settings.tokenize, stored=info.bleu_tokenize, outputs=outputs)
    return replace(settings, tokenize=tokenize, tgt_lang=settings.tgt_lang or info.tgt_lang)


def overlap_with(models: Sequence[Location], sources: Sequence[str]) -> Overlap:
    """Return which of the sources any of the models has learnt from."""
    return Overlap.of_any([Overlap(seen.among(sources), seen.is_complete) for seen in map(seen_by, models)])


def evaluate_run(checkpoint: Location, average: int | None, task: EvaluationTask) -> dict[str, Evaluation]:
    """Evaluate a run's checkpoints and their mean, for a caller that has already warned about unused settings."""
    checkpoints = checkpoints_of(checkpoint, average)
    data = _test_data(checkpoint, task)
    return {name: _translate_and_score(folder, task, data) for name, folder in checkpoints.items()}


def checkpoints_of(checkpoint: Location, average: int | None) -> dict[str, Path]:
    """Return the checkpoints of a run and their mean, which is stored now, by their folders inside the run."""
    run = run_of(checkpoint)
    checkpoints = run.checkpoints() if run else []
    if not (run and checkpoints):
        raise UserError(f"{checkpoint} has no checkpoints; only a neural run keeps them, in its checkpoints/ folder")
    if average is not None and not 2 <= average <= len(checkpoints):
        raise UserError(
            f"average={average} must be from 2 to the {len(checkpoints)} checkpoints that the run has kept; "
            "train.keep_checkpoints keeps more"
        )
    to_average = checkpoints[-average:] if average else checkpoints
    if len(to_average) > 1:
        mean = run.path / "averages" / f"{len(to_average)}-from-{_step(to_average[0])}-to-{_step(to_average[-1])}"
        if not mean.exists():
            stored_plan(run).settings.family.average(to_average, mean)
            copy_history(run.path, mean)
        checkpoints = [*checkpoints, mean]
    return {folder.relative_to(run.path).as_posix(): folder for folder in checkpoints}


def compare_models(
    models: Mapping[str, Location | Sequence[Location]], task: EvaluationTask, test_name: str, baseline: str | None
) -> Comparison:
    """Evaluate models or ensembles by their names, and test them against `baseline`, or else against the best."""
    from nmt.evaluation.paired_comparison import PairedComparison

    first = as_list(next(iter(models.values())))[0]
    data = _test_data(first, task)
    systems = []
    for name, model in models.items():
        result = _translate_and_score(model, task, data)
        output = Output(name, result.translations, overlap=overlap_with(as_list(model), data.sources))
        systems.append(SystemOutputs(name, [output]))
    outputs = [system.outputs[0].translations for system in systems]
    metrics = _with_defaults_of(choose_direction(model_info(first), task.languages), task.settings, data, outputs)
    settings = SignificanceSettings(**{name: getattr(metrics, name) for name in field_names(MetricSettings)})
    test_set = TestSet(test_name, list(data.sources), list(map(list, data.references)))
    return PairedComparison(systems, test_set, settings).comparison(baseline)


def _step(checkpoint: Path) -> int:
    return int(checkpoint.name.removeprefix("step-"))


def _task_from_python(
    checkpoint: Location | Sequence[Location],
    sources: Sequence[str] | None,
    references: References | None,
    glossary: GlossarySource,
    arguments: dict[str, Any],
) -> EvaluationTask:
    given = {name: value for name, value in arguments.items() if value is not None}
    task = EvaluationTask(build_settings(EvaluateSettings, given), sources, references, glossary)
    unused = unused_by_command(task.settings, as_list(checkpoint))
    if is_glossary_file(glossary):
        del unused["glossary_encoding"]
    if references is not None:
        unused["split"] = "when the references are given"
    warn_unused(given_names(given), unused)
    return task


def _as_reference_sets(sentences: Sequence[str], references: References) -> Sequence[Sequence[str]]:
    if isinstance(sentences, str) or isinstance(references, str):
        raise UserError("expected lists of sentences but got one string; pass [sentence]")
    is_single_set = all(isinstance(reference, str) for reference in references)
    reference_sets = cast(Sequence[Sequence[str]], [references] if is_single_set else references)
    check_sentence_counts(len(sentences), reference_sets)
    return [[text or "" for text in texts] for texts in reference_sets]  # sacrebleu's users mark a gap by None.
