"""Trains a model of any family, from its settings to a finished run folder."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmt.base.cache import is_intact
from nmt.base.logs import log, show_logs
from nmt.base.manifest import copy_history
from nmt.base.progress import format_duration
from nmt.corpus.sources import checksums, copy_pipes, resolve_data
from nmt.runs.checkpoint_paths import model_folder
from nmt.runs.folder import Checksums, RunFolder
from nmt.runs.settings import RunSettings
from nmt.translation.family import TrainFunction
from nmt.workflows.additions import with_family_of_init
from nmt.workflows.ancestors import ancestors_of, record_history
from nmt.workflows.collect_parts import collect_parts
from nmt.workflows.distillation import distilled_corpus
from nmt.workflows.fine_tune import apply_init, warn_about_languages
from nmt.workflows.larger_budget import refuse_larger_budget
from nmt.workflows.load import can_be_opened
from nmt.workflows.model_size import with_chosen_size
from nmt.workflows.parts import find_finished_run, plan_parts
from nmt.workflows.plain_corpus import plain_corpus
from nmt.workflows.run_corpus import (
    build_run_corpus,
    corpus_cache_key,
    describe_model,
    log_corpus,
    require_one_direction_or_multilingual,
)
from nmt.workflows.run_settings import settings_from_python, stored_settings, with_older_behaviour
from nmt.workflows.swapped_sides import refuse_swapped_corpus
from nmt.workflows.teacher import teacher_files, with_teacher_as_init
from nmt.workflows.tracking.follower import tracked
from nmt.workflows.unused import warn_about_training
from nmt.workflows.word_links import align_words

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus


@dataclass(frozen=True)
class TrainResult:
    """A finished run. `path` is its folder, which `load` and `evaluate` take. `seconds` adds up all invocations."""

    path: Path
    valid_bleu: float
    seconds: float


def train(**settings: Any) -> TrainResult:
    """Train a model, or resume its run. The settings are those of `nmt train`, with a dict for each group:

    nmt.train(model="rnn", data={"train": "corpus.tsv"}, train={"max_minutes": 10}, out="runs/rnn")
    """
    show_logs()
    run = settings_from_python(settings)
    warn_about_training(run)
    return run_training(run)


def run_training(settings: RunSettings) -> TrainResult:
    """Train or resume a run, for a caller that has already warned about unused settings."""
    show_logs()
    settings = replace(with_teacher_as_init(with_family_of_init(settings)), shared_ancestors=settings.shared_ancestors)
    require_one_direction_or_multilingual(settings)
    return settings.family.launch(partial(_train_in_folder, settings))


def prepare_shared_corpus(settings: RunSettings, folder: Path) -> "PreparedCorpus":
    """Prepare the corpus as a run in `folder` would. Runs beside that folder then reuse the result."""
    if init := settings.get("init"):
        settings = settings.with_values({"init": str(model_folder(init))})
    settings = replace(settings, data=resolve_data(settings.data))
    input_checksums = _input_checksums(settings)
    key = corpus_cache_key(settings, input_checksums)
    return build_run_corpus(settings, folder.with_name(f"{folder.name}-{key}") / "data", input_checksums)


def check_hardware(settings: RunSettings) -> None:
    """Refuse a device that cannot train the model or one of its parts."""
    for run in (settings, *plan_parts(settings).values()):
        if isinstance(run, RunSettings):
            run.family.check_hardware(run.family_settings)


def _train_in_folder(settings: RunSettings, train_model: TrainFunction[Any]) -> TrainResult:
    run = RunFolder(settings.folder)
    tuned = replace(apply_init(settings).settings, shared_ancestors=settings.shared_ancestors)
    warn_about_languages(replace(tuned, data=settings.data))
    with copy_pipes(tuned.data) as data:
        settings = with_kept_values(replace(tuned, data=data, out=settings.out or str(run.path)), run)
        settings = replace(settings, data=resolve_data(settings.data))
        input_checksums = _input_checksums(settings)
        with run.locked():
            if run.exists():
                refuse_larger_budget(settings, run)
                run.require_same_run(
                    stored_settings(run).fixed_on_resume(), settings.fixed_on_resume(), input_checksums
                )
            else:
                run.record_start(settings.nested(), input_checksums)
            result = run.result()
            if result and can_be_opened(run.path):
                log.info(f"{run.path} has already finished; to train again, choose another out=")
                if not is_intact(run.data):
                    build_run_corpus(settings, run.data, input_checksums)
            else:
                if result:
                    log.warning(
                        f"the model in {run.best} is missing or damaged, so it is made again from what the run has kept"
                    )
                check_hardware(settings)
                if not run.data.exists():
                    refuse_swapped_corpus(settings)
                corpus = build_run_corpus(settings, run.data, input_checksums)
                log_corpus(settings, corpus)
                settings = with_chosen_size(settings, corpus, run)
                record_history(settings, corpus, run)
                train_part = partial(_reuse_or_train, whole=settings)
                seconds_of_parts = collect_parts(settings, run, train_part)
                aligner = partial(align_words, threads=settings.get("threads"))
                if settings.data.markup == "strip":
                    corpus = plain_corpus(corpus, run.plain_data)
                info = describe_model(settings, corpus, run)
                if settings.get("teacher"):
                    corpus = distilled_corpus(settings, corpus, run, input_checksums["teacher"])
                with tracked(settings.trackers, run, settings.fixed_on_resume()):
                    result = train_model(settings.family_settings, corpus, info, run.path, aligner)
                    result["seconds"] += seconds_of_parts
                    copy_history(run.path, run.best)
                    _record_result(settings, run, result)
    duration = format_duration(result["seconds"])
    log.info(f"Trained for {duration}; validation BLEU {result['valid_bleu']:.2f}; model in {run.best}")
    return TrainResult(run.path, result["valid_bleu"], result["seconds"])


def _reuse_or_train(part: RunSettings, whole: RunSettings) -> Path:
    """Return a finished run with the settings of a part. It is trained unless there is one beside the whole."""
    part = replace(part, shared_ancestors=(*whole.shared_ancestors, *ancestors_of(whole)))
    finished = find_finished_run(part, _input_checksums(part), RunFolder(whole.folder))
    if finished and can_be_opened(finished):
        log.info(f"Reusing {finished}")
        return finished
    return run_training(part).path


def with_kept_values(settings: RunSettings, run: RunFolder) -> RunSettings:
    """Fill in the stored values that nobody typed, so that a run resumes by the command that began it."""
    if not run.exists():
        return settings
    settings = with_older_behaviour(settings, run)
    stored = stored_settings(run).fixed_on_resume()
    names = ("data.src_lang", "data.tgt_lang", *settings.family.stored_if_unset)
    return settings.with_values({name: stored[name] for name in names if name in stored and settings.get(name) is None})


def _input_checksums(settings: RunSettings) -> Checksums:
    files = {f"data.{split}": paths for split, paths in settings.data.files().items()}
    files |= settings.family.input_files(settings.family_settings)
    for name, part in plan_parts(settings).items():
        if isinstance(part, RunSettings):
            files |= part.family.input_files(part.family_settings)
        else:
            files[f"model.{name}"] = [str(file) for file in sorted(part.iterdir()) if file.is_file()]
    files["teacher"] = teacher_files(settings)
    files["data.extra"] = settings.data.extra or []
    return checksums(files)


def _record_result(settings: RunSettings, run: RunFolder, result: dict[str, float]) -> None:
    from nmt.base.tensorboard_writer import TensorBoardWriter

    TensorBoardWriter(run.path).add_result(settings.fixed_on_resume(), result)
    run.record_result(result)
