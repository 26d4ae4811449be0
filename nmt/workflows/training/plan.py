"""Plans a run, in the order in which things become known.

what the user typed, the presets, and any model to start from  ->  `draft_plan`
the input files                                                ->  `with_inputs`
the prepared corpus, the device and the budget                 ->  `with_size`, then the family's `prepare`
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from nmt.base.cache import short_hash
from nmt.base.errors import UserError
from nmt.base.processes import launcher_rank
from nmt.base.settings import Origin
from nmt.base.unused import Unused, unused_by_all, unused_in, warn_unused
from nmt.corpus.settings import DataSettings
from nmt.corpus.sources import checksums, resolve_data
from nmt.corpus.unused import unused_data_settings
from nmt.runs.checkpoint_paths import is_llm_name
from nmt.runs.folder import RunFolder
from nmt.runs.plan import RunPlan
from nmt.runs.settings import RunSettings
from nmt.translation.confidence.calibration import CALIBRATION_FILE
from nmt.workflows.training.fine_tune import apply_init, teacher_folder
from nmt.workflows.training.parts import plan_parts
from nmt.workflows.training.request import run_settings, set_by_user
from nmt.workflows.unused import unused_without_llm

if TYPE_CHECKING:
    from nmt.corpus.prepared import PreparedCorpus

_SHAPE = ("model.width", "model.encoder_layers", "model.decoder_layers", "model.heads", "model.feed_forward")


def draft_plan(request: RunSettings) -> RunPlan:
    """Return the plan as far as it is known without reading the corpus."""
    if request.data.directions and not request.family.is_multilingual:
        raise UserError(
            f"{request.family.description} has one direction; train one for each with data.src_lang and "
            "data.tgt_lang in place of data.directions, or choose a neural model"
        )
    users_own = set(set_by_user(request))
    # A group's name stands for its member `name`, as in model=rnn.
    typed = {name: value for name, value in request.flat().items() if users_own & {name, name.removesuffix(".name")}}
    origins: dict[str, Origin] = dict.fromkeys(typed, "typed")
    plan = apply_init(RunPlan(request, origins, {"model.name": request.family_settings.model.name, **typed}))
    plan = replace(plan, unused=_unused_settings(request, plan.settings) | plan.unused)
    for name, (value, origin) in (request.repeats.chosen if request.repeats else {}).items():
        if not (plan.settings.init and name.startswith("model.")):  # That model has settled the shape.
            plan = plan.with_values({name: value}, origin)
    return plan


def _unused_settings(request: RunSettings, planned: RunSettings) -> Unused:
    by_parts = [
        dict.fromkeys(request.for_parts, f"on model.{name}, which is trained already")
        if isinstance(part, Path)
        else draft_plan(part).unused
        for name, part in plan_parts(request).items()
    ]
    unused = {name: reason for name, reason in unused_by_all(by_parts).items() if name in request.for_parts}
    unused |= request.set_aside | unused_data_settings(request.data) | unused_in(request.data, prefix="data.")
    unused |= unused_in(planned.family_settings, planned.flat()) | planned.family.unused_settings(
        planned.family_settings
    )
    if request.replay:
        unused["data.extra_weight"] = "with replay, which is the weight of the old corpus"
    return unused | unused_in(request.llm, prefix="llm.") | unused_without_llm(_all_teachers(request))


def _all_teachers(settings: RunSettings) -> list[str]:
    parts = (part for part in plan_parts(settings).values() if isinstance(part, RunSettings))
    return [teacher for run in (settings, *parts) for teacher in run.teachers]


def draft_and_warn(request: RunSettings) -> RunPlan:
    """Draft the plan, and warn about what the user gave and it will not read. Only the first process warns."""
    draft = draft_plan(request)
    if not launcher_rank():
        warn_unused(set_by_user(request), draft.unused)
    return draft


def with_inputs(draft: RunPlan, data: DataSettings) -> RunPlan:
    """Return the draft with the files and the languages of its corpus, and the checksums of all that it reads."""
    repeats = draft.settings.repeats
    if repeats and repeats.keeps_corpus:
        plan = draft
        found = {name: sums for name, sums in repeats.checksums.items() if name.startswith("data.")}
        found |= checksums(_files_of_models(plan.settings))
    else:
        plan = draft.with_data(resolve_data(data), "corpus")
        files = {f"data.{split}": paths for split, paths in plan.settings.data.files().items()}
        found = checksums(files | _files_of_models(plan.settings) | {"data.extra": plan.settings.data.extra or []})
    if any(map(is_llm_name, _all_teachers(plan.settings))):
        found["teacher"].append(short_hash(plan.settings.llm.wording))
    if repeats and (changed := [name for name, sums in repeats.checksums.items() if found.get(name, sums) != sums]):
        name = changed[0]
        raise UserError(f"{name} has changed since {repeats.run} was trained; to take it as it is, give {name}= too")
    return replace(plan, checksums=found)


def _files_of_models(settings: RunSettings) -> dict[str, list[str]]:
    files = settings.family.input_files(settings.family_settings)
    for name, part in plan_parts(settings).items():
        if isinstance(part, RunSettings):
            files |= _files_of_models(part)
        else:
            files[f"model.{name}"] = _files_among(part.iterdir())
    for folder in map(teacher_folder, settings.teachers):
        files.setdefault("teacher", []).extend(_files_among(folder.rglob("*")))
    return files


def _files_among(paths: Iterable[Path]) -> list[str]:
    """A calibration changes no translation, so a model stays the same with a new one."""
    return [str(path) for path in sorted(paths) if path.is_file() and path.name != CALIBRATION_FILE]


def with_size(plan: RunPlan, corpus: "PreparedCorpus") -> RunPlan:
    """Let the model's size follow the corpus, the device and the budget, unless a part of its shape is settled."""
    if plan.is_complete or any(plan.origin(name) != "preset" for name in _SHAPE):
        return plan
    settings = plan.settings
    size = settings.family.choose_size(settings.family_settings, corpus)
    changes = {name: value for name, value in size.items() if not plan.was_typed(name) and value != settings.get(name)}
    return plan.with_values(changes, "device")


def stored_plan(run: RunFolder) -> RunPlan:
    """Return the plan that a run folder holds."""
    manifest = run.manifest()
    origins = {name: origin for name, origin in manifest["origins"].items() if origin != "preset"}
    settings = run_settings(manifest["settings"])
    return RunPlan(settings, origins, manifest["typed"], manifest["data_sha256"], manifest["is_complete"])
