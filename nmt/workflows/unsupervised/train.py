"""Trains a model of both directions from one text in each language, and no translations."""

import shutil
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from nmt.base.atomic import atomic_write, remove, write_json
from nmt.base.cache import link_or_copy, short_hash
from nmt.base.errors import UserError
from nmt.base.logs import log, show_logs
from nmt.base.manifest import MODEL_MANIFEST, read_manifest
from nmt.base.processes import launcher_rank
from nmt.base.progress import format_duration
from nmt.base.settings import build_settings, field_names, given_names
from nmt.base.unused import unused_in, warn_unused
from nmt.corpus.settings import Direction
from nmt.corpus.sources import checksums
from nmt.runs.folder import RunFolder
from nmt.runs.settings import RunSettings
from nmt.workflows.training.parts import copy_model
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.request import run_settings, set_by_user, with_presets
from nmt.workflows.training.resuming import begin_or_resume
from nmt.workflows.training.run import TrainResult, check_machine
from nmt.workflows.unsupervised.neural import run_neural_rounds
from nmt.workflows.unsupervised.settings import DEFAULT_MINUTES, UnsupervisedSettings
from nmt.workflows.unsupervised.stages import Stages, describe
from nmt.workflows.unsupervised.texts import find_direction, read_inputs

_PHRASE_SHARE = 0.3  # No phrase-based round begins after this share of the budget.
_USED_DATA_SETTINGS = ("name", "test", "encoding", "max_chars", "bleu_tokenize")


def unsupervised(**settings: Any) -> TrainResult:
    """Train with no parallel text, or resume. The settings are those of `nmt unsupervised`:

    nmt.unsupervised(mono=["text.en", "text.de"], src_lang="en", tgt_lang="de", out="runs/u")

    The `valid_bleu` of the result is the BLEU of round trips.
    """
    return run_unsupervised(
        with_presets({**settings, "data": {"name": "files", **settings.get("data", {})}}), given_names(settings)
    )


def run_unsupervised(values: Mapping[str, Any], given: list[str]) -> TrainResult:
    """Train with nested values that include the presets. `given` names those that the user gave."""
    show_logs()
    names = field_names(UnsupervisedSettings)
    settings = build_settings(UnsupervisedSettings, {name: values[name] for name in names if name in values})
    direction = find_direction(settings)
    run = _checked_run(
        run_settings({name: value for name, value in values.items() if name not in names}, given), direction
    )
    folder = RunFolder(run.folder)
    input_checksums = checksums(
        {
            "mono": settings.mono,
            "dictionary": list(filter(None, [settings.dictionary])),
            "data.test": run.data.test or [],
        }
    )
    own = {name: value for name, value in asdict(settings).items() if name not in ("mono", "dictionary")}
    input_checksums["the rounds or the languages"] = [short_hash(own | {"src_lang": None, "tgt_lang": None}, direction)]
    with folder.locked():
        run = begin_or_resume(replace(draft_plan(run), checksums=input_checksums), folder, has_rounds=True).settings
        result = folder.result()
        if result and (folder.best / MODEL_MANIFEST).exists():
            log.info(f"{folder.path} has already finished; to train again, choose another out=")
        else:
            check_machine(run)
            result = _train(settings, run, direction, folder)
            folder.record_result(result)
    log.info(f"Trained for {format_duration(result['seconds'])}; {describe(result)}; model in {folder.best}")
    return TrainResult(folder.path, result["valid_bleu"], result["seconds"])


def _checked_run(run: RunSettings, direction: Direction) -> RunSettings:
    if not run.family.is_multilingual:
        raise UserError(f"{run.family.description} cannot learn both directions; choose a neural model")
    if launcher_rank() is not None:
        raise UserError("the first stages run in one process, so leave torchrun out; devices= holds for the network")
    if run.data.train or run.data.valid or run.init or run.teachers:
        raise UserError("this command takes no parallel text and no model; with those, use `nmt back-translate`")
    names = [
        name for name in run.flat() if name.startswith("data.") and name[len("data.") :] not in _USED_DATA_SETTINGS
    ]
    by_network = unused_in(run.family_settings) | run.family.unused_settings(run.family_settings)
    by_network.pop("train.temperature", None)  # It trains both directions.
    warn_unused(set_by_user(run), dict.fromkeys(names, "without parallel text") | run.set_aside | by_network)
    if not run.family_settings.train.has_budget:
        run = run.with_values({"train.max_minutes": DEFAULT_MINUTES})
    return replace(run, out=run.out or f"runs/{direction}-unsupervised")


def _train(
    settings: UnsupervisedSettings, run: RunSettings, direction: Direction, folder: RunFolder
) -> dict[str, float]:
    from nmt.workflows.unsupervised.statistical import StatisticalStages

    stages = Stages(folder.path / "stages")
    inputs = read_inputs(settings, direction, run.data)
    statistical = StatisticalStages(inputs, stages, run.data.bleu_tokenize, run.hardware.threads)
    max_seconds = _PHRASE_SHARE * 60 * (run.family_settings.train.max_minutes or float("inf"))
    translations = statistical.run(settings.phrase_rounds, max_seconds)
    del statistical
    best = run_neural_rounds(settings, run, inputs, stages, translations)

    with atomic_write(folder.best) as temporary:
        copy_model(stages.folder / best, temporary)
        manifest = read_manifest(temporary / MODEL_MANIFEST)
        manifest["info"]["has_default_direction"] = True
        write_json(temporary / MODEL_MANIFEST, manifest)
        remove(folder.best)
    if inputs.test and not folder.data.exists():
        with atomic_write(folder.data) as temporary:
            shutil.copytree(RunFolder(stages.folder / best).data, temporary, copy_function=link_or_copy)
    figures = stages.figures[best]
    return figures | {"valid_bleu": figures["round_trip_bleu"], "seconds": stages.seconds}
