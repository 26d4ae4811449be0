"""Trains a model of any family, from the draft of its plan to a finished run folder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nmt.base.cache import is_intact
from nmt.base.logs import log, show_logs
from nmt.base.manifest import copy_history
from nmt.base.processes import launcher_rank
from nmt.base.progress import Outlook, as_part_of_whole, format_duration, is_part_of_whole
from nmt.base.settings import Choice, changed_settings, format_value
from nmt.corpus.sources import copy_pipes
from nmt.runs.folder import RunFolder
from nmt.runs.history import save_recipe
from nmt.runs.plan import RunPlan
from nmt.runs.settings import RunSettings
from nmt.translation.confidence.calibration import CALIBRATION_FILE
from nmt.translation.model_info import ModelInfo
from nmt.translation.word_alignment import Link
from nmt.workflows.calibrate import calibrate_new_model
from nmt.workflows.load import can_be_opened
from nmt.workflows.swapped_sides import refuse_swapped_corpus
from nmt.workflows.tracking.follower import tracked
from nmt.workflows.training.ancestors import ancestors_of, record_seen_sources
from nmt.workflows.training.corpus import build_run_corpus, corpus_cache_key, describe_model, log_corpus, plain_corpus
from nmt.workflows.training.distillation import distilled_corpus
from nmt.workflows.training.fine_tune import warn_about_languages
from nmt.workflows.training.forecast import outlooks_of
from nmt.workflows.training.parts import collect_parts, plan_parts
from nmt.workflows.training.plan import draft_plan, with_inputs, with_size
from nmt.workflows.training.resuming import begin_or_resume, find_finished_run

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

# A model below this has no good translations to tell from its bad ones, and searches up to the length limit.
_LEAST_BLEU_TO_CALIBRATE = 2.0


@dataclass(frozen=True)
class TrainResult:
    """A finished run. `path` is its folder, which `load` and `evaluate` take. `seconds` adds up all invocations."""

    path: Path
    valid_bleu: float
    seconds: float


def run_training(draft: RunPlan, calibrates: bool = True) -> TrainResult:
    """Train or resume the run of a draft from `draft_plan`. Calibration needs a validation set of real pairs."""
    show_logs()
    if launcher_rank() is None:
        return _run_in_folder(draft, calibrates)
    return draft.settings.family.run_under_launcher(partial(_run_in_folder, draft, calibrates))


def _run_in_folder(draft: RunPlan, calibrates: bool) -> TrainResult:
    run = RunFolder(draft.settings.folder)
    warn_about_languages(draft)
    draft = replace(draft, settings=replace(draft.settings, out=draft.settings.out or str(run.path)))
    with copy_pipes(draft.settings.data) as data:
        draft = with_inputs(draft, data)
        with run.locked():
            plan = begin_or_resume(draft, run)
            result = run.result()
            if result and can_be_opened(run.path):
                log.info(f"{run.path} has already finished; to train again, choose another out=")
                if not is_intact(run.data):
                    build_run_corpus(plan, run.data)
            else:
                if result:
                    log.warning(
                        f"the model in {run.best} is missing or damaged, so it is made again from what the run has kept"
                    )
                result = _train(plan, run)
                if calibrates and result["valid_bleu"] >= _LEAST_BLEU_TO_CALIBRATE:
                    calibrate_new_model(run.best, run, plan.settings.hardware)
    duration = format_duration(result["seconds"])
    log.info(f"Trained for {duration}; validation BLEU {result['valid_bleu']:.2f}; model in {run.best}")
    return TrainResult(run.path, result["valid_bleu"], result["seconds"])


def _train(plan: RunPlan, run: RunFolder) -> dict[str, float]:
    settings = plan.settings
    check_machine(settings)
    if not run.data.exists() and (ancestors := ancestors_of(settings)):
        refuse_swapped_corpus(settings.data, ancestors[0], settings.hardware)
    corpus = build_run_corpus(plan, run.data)
    log_corpus(settings, corpus)
    record_seen_sources(settings, corpus, run)
    with _outlooks_of_parts(settings, corpus) as outlooks:
        train_part = partial(_reuse_or_train, whole=settings, corpus=corpus, outlooks=outlooks)
        seconds_of_parts = collect_parts(settings, run, train_part)
    plan, corpus, info = prepare_text(plan, corpus, run)
    if settings.teachers:
        corpus = distilled_corpus(plan, corpus, run)

    plan = with_choices_of_family(plan, corpus, info, run)
    if not plan.is_complete:
        plan = replace(plan, is_complete=True)
        run.record_plan(plan)
    save_recipe(run.path, plan)
    settings = plan.settings
    (run.best / CALIBRATION_FILE).unlink(missing_ok=True)  # It is of a model that is about to be replaced.
    with tracked(settings.trackers, run, settings.fixed_on_resume()):
        result = settings.family.train(settings.family_settings, corpus, info, run.path)
        result["seconds"] += seconds_of_parts
        copy_history(run.path, run.best)
        _record_result(settings, run, result)
    return result


def _outlooks_of_parts(settings: RunSettings, corpus: "PreparedCorpus") -> AbstractContextManager[dict[Path, Outlook]]:
    if settings.family.parts and not is_part_of_whole():
        return outlooks_of([settings], corpus, settings.folder)
    return nullcontext({})


def _record_result(settings: RunSettings, run: RunFolder, result: dict[str, float]) -> None:
    from nmt.base.tensorboard_writer import TensorBoardWriter

    TensorBoardWriter(run.path).add_result(settings.fixed_on_resume(), result)
    run.record_result(result)


def prepare_text(
    plan: RunPlan, corpus: "PreparedCorpus", run: RunFolder
) -> tuple[RunPlan, "PreparedCorpus", ModelInfo]:
    """Return the plan with the model's size, the corpus as the model sees it, and what the model records about it."""
    sized = with_size(plan, corpus)
    if changes := changed_settings(sized.settings.nested(), plan.settings.nested()):
        listed = " ".join(f"{name}={format_value(value)}" for name, value in changes.items())
        pairs = corpus.sizes["train"]
        log.info(
            f"Size, chosen for {pairs:,} pairs, the device and the budget: {listed}; give model.width to choose another"
        )
    if plan.settings.data.markup == "strip":
        corpus = plain_corpus(corpus, run.plain_data)
    return sized, corpus, describe_model(plan.settings, corpus, run)


def with_choices_of_family(plan: RunPlan, corpus: "PreparedCorpus", info: ModelInfo, run: RunFolder) -> RunPlan:
    """Let the family prepare the run, and fill in what is open. When it resumes, that is only the hardware."""
    settings = plan.settings
    aligner = partial(align_words, threads=settings.hardware.threads)
    choices = settings.family.prepare(settings.family_settings, corpus, info, run.path, aligner)
    if not info.directions:
        choices["data.bleu_tokenize"] = Choice(info.bleu_tokenize, "corpus")
    return plan.with_choices(choices)


def align_words(
    sources: Iterable[Sequence[str]], targets: Iterable[Sequence[str]], threads: int | None
) -> Iterator[list[Link]]:
    """Lend the statistical word aligner to the other families, which do not import it. It is a `WordAligner`."""
    from nmt.smt.alignment.aligner import align
    from nmt.smt.sentences import Vocabulary
    from nmt.smt.settings import AlignSettings

    vocabularies = (Vocabulary(), Vocabulary())
    source = vocabularies[0].encode(sources)
    target = vocabularies[1].encode(targets)
    # Posterior decoding makes the fewest errors. The default aligner draws no random numbers, so any seed will do.
    links = align(source, target, vocabularies, AlignSettings(symmetrize="posterior"), seed=1, threads=threads)
    return map(links.pair_links, range(source.size))


def _reuse_or_train(
    part: RunSettings, whole: RunSettings, corpus: "PreparedCorpus", outlooks: Mapping[Path, Outlook]
) -> Path:
    """Return a finished run with the settings of a part. It is trained unless there is one beside the whole."""
    draft = draft_plan(replace(part, shared_ancestors=(*whole.shared_ancestors, *ancestors_of(whole))))
    finished = find_finished_run(with_size(with_inputs(draft, part.data), corpus), RunFolder(whole.folder))
    if finished and can_be_opened(finished):
        log.info(f"Reusing {finished}")
        return finished
    with as_part_of_whole(outlooks.get(part.folder)):
        return run_training(draft).path


def prepare_shared_corpus(request: RunSettings, folder: Path) -> "PreparedCorpus":
    """Prepare the corpus as a run in `folder` would. Runs beside that folder then reuse the result."""
    draft = draft_plan(request)
    plan = with_inputs(draft, draft.settings.data)
    return build_run_corpus(plan, folder.with_name(f"{folder.name}-{corpus_cache_key(plan)}") / "data")


def check_machine(settings: RunSettings) -> None:
    """Refuse what this machine cannot train, for want of a device or a plug-in."""
    for run in (settings, *plan_parts(settings).values()):
        if isinstance(run, RunSettings):
            run.family.check_machine(run.family_settings)
