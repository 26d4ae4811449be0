"""Trains several systems on one split of a corpus, and then compares them."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from shlex import quote
from typing import Any, Literal, NamedTuple, overload

from nmt.base.errors import UserError, suggest
from nmt.base.logs import log, show_logs
from nmt.base.manifest import read_manifest, write_manifest
from nmt.base.progress import Outlook
from nmt.base.settings import build_settings, changed_settings, command_line, field_names, flatten, given_names
from nmt.base.unused import Unused, unused_by_all
from nmt.corpus.settings import DataSettings, ReadSettings
from nmt.corpus.sources import copy_pipes, resolve_data
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import choose_tokenizer
from nmt.evaluation.settings import SignificanceSettings
from nmt.llm.searches import LLM_SEARCHES
from nmt.runs.checkpoint_paths import is_llm_name, model_info
from nmt.runs.folder import RunFolder
from nmt.runs.migrate import older_default_systems
from nmt.runs.presets import preset_names
from nmt.runs.settings import RunSettings
from nmt.translation.directions import choose_direction
from nmt.translation.settings import DecodingSettings
from nmt.workflows.aids import MODEL_ALONE
from nmt.workflows.comparing.compare import compare_systems, refuse_to_overwrite
from nmt.workflows.comparing.experiment_plan import Plan, PresetLookup, plan_runs, untouched_systems, warn_about_plan
from nmt.workflows.comparing.settings import WITH_ONE_SYSTEM, CompareSettings, ExperimentSettings, TableSettings
from nmt.workflows.comparing.several_tests import find_tests
from nmt.workflows.comparing.subprocess_training import train_in_subprocess
from nmt.workflows.comparing.systems import System, SystemSet
from nmt.workflows.load import open_model
from nmt.workflows.training.ancestors import ancestors_of
from nmt.workflows.training.dry_run import DryRun, dry_run
from nmt.workflows.training.forecast import outlooks_of
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.request import with_presets
from nmt.workflows.training.resuming import adjustments_missed
from nmt.workflows.training.run import check_machine, prepare_shared_corpus
from nmt.workflows.unused import ALIGNMENT_NOT_SHOWN

_MANIFEST = "experiment.json"


class UserPresets(NamedTuple):
    """The folder that `--config-dir` names, and the way to read its model presets."""

    folder: str
    find: PresetLookup


@overload
def experiment(*, dry_run: Literal[True], **settings: Any) -> DryRun: ...
@overload
def experiment(**settings: Any) -> Comparison: ...
def experiment(**settings: Any) -> Comparison | DryRun:
    """Train or resume each of `systems`, and compare them. The settings are those of `nmt experiment`:

    nmt.experiment(data={"train": "corpus.tsv"}, train={"max_minutes": 10}, rnn={"optim": {"lr": 3e-3}}, out="runs/x")

    A system that fails is named in the result's `failures`.
    """
    data = settings.get("data", {})
    has_own_name = isinstance(data, Mapping) and data.get("name", "files") not in preset_names("data")
    if not (has_own_name and data.get("train")):
        data = with_presets({"data": data})["data"]
    return run_experiment(settings | {"data": data}, given_names(settings))


def run_experiment(
    values: Mapping[str, Any], given: list[str], presets: UserPresets | None = None
) -> Comparison | DryRun:
    """Run an experiment whose `values` include the preset of `data`. `given` names those that the user gave."""
    show_logs()
    names = field_names(ExperimentSettings)
    settings = build_settings(ExperimentSettings, {key: value for key, value in values.items() if key in names})
    training = {key: value for key, value in values.items() if key not in names}
    out = Path(settings.out or f"runs/{settings.data.name}-experiment").expanduser()
    if "systems" not in given and (own_systems := _systems_of(out)):
        settings = replace(settings, systems=own_systems)
        log.info(f"{out} goes on with its own systems: {', '.join(own_systems)}")
    command = _command_to_repeat(settings, training, out, presets)

    with copy_pipes(settings.data) as data:
        plan = plan_runs(replace(settings, data=data), training, out, presets.find if presets else None)
        _check_before_training(settings, plan, out)
        warn_about_plan(plan, settings.systems, given, training, _unused_in_comparison(settings, plan))
        if "seed" in given:
            seed = settings.seed
            log.info(f"seed={seed} is for the significance tests; to train with it, write 'seeds=[{seed}]'")
        # All the systems must have one test set, which none of them may have seen.
        ancestors = tuple(model for runs in plan.values() for model in ancestors_of(runs[0]))
        plan = {name: [replace(run, shared_ancestors=ancestors) for run in runs] for name, runs in plan.items()}
        # A model that is made of others comes last, so that it can reuse them.
        runs = sorted(chain(*plan.values()), key=lambda run: bool(run.family.parts))
        if settings.dry_run:
            for model in filter(is_llm_name, settings.systems):
                log.info(f"Nothing is sent to {model} in a dry run, so its time is left out")
            return dry_run(runs, translates_test_set=True)
        with outlooks_of(runs, prepare_shared_corpus(runs[0], out / ".corpus"), out) as outlooks:
            write_manifest(out / _MANIFEST, {"systems": settings.systems})
            systems = _with_untouched(_train_all(plan, runs, outlooks), untouched_systems(settings.systems))

    log.info("")
    shared = {
        name: getattr(settings, name) for name in (*field_names(SignificanceSettings), *field_names(TableSettings))
    }
    hardware = {name: training[name] for name in ("device", "threads") if name in training}
    is_there = any(settings.baseline in (system.name, str(system.paths[0])) for system in systems.systems)
    baseline = settings.baseline if is_there else None
    comparing = CompareSettings(
        **shared, **hardware, llm=settings.llm, search=settings.search, baseline=baseline, out=str(out)
    )
    comparison = compare_systems(systems, comparing, command)
    _name_the_one_to_use(comparison, settings.data)
    return comparison


def _systems_of(experiment: Path) -> list[str] | None:
    manifest = experiment / _MANIFEST
    return read_manifest(manifest)["systems"] if manifest.is_file() else older_default_systems(experiment)


def _name_the_one_to_use(comparison: Comparison, data: DataSettings) -> None:
    """No system is named unless it is the best on every test set, and in every direction."""
    best = comparison.systems[0]
    results = (comparison.by_test | comparison.by_direction).values()
    if len(comparison.systems) == 1 or any(result.systems[0].name != best.name for result in results):
        return
    path = Path(best.paths[0])
    if is_llm_name(path):
        log.info(f"Use {best.name}, or distil it into a small model of your own with teacher={path}")
        return
    log.info(f"Use {best.name}: {command_line('translate', {'checkpoint': path})}")
    if RunFolder(path).exists() and data.split_test and not (data.test or data.builtin):
        overrides = {"from": path, "data.split_test": False, "out": f"{path.parent}-final"}
        log.info(f"To let it learn the test set too: {command_line('train', overrides)}")


def _check_before_training(settings: ExperimentSettings, plan: Plan, out: Path) -> None:
    """Find the mistakes that would otherwise show only after training."""
    for name, runs in plan.items():
        if settings.data.directions and not runs[0].family.is_multilingual:
            raise UserError(f"{name} cannot learn data.directions; choose neural ones: 'systems=[rnn,transformer]'")
        searches = runs[0].family.searches
        if searches and (missing := searches.missing(settings.search)):
            raise UserError(f"{name} has no search={missing}; choose beam, or leave that system out")
        check_machine(runs[0])
        # The interrupted runs would take the new values, and the systems could then never be compared.
        for run in () if settings.dry_run else runs:
            if missed := adjustments_missed(draft_plan(run), RunFolder(run.folder)):
                raise UserError(
                    f"{run.folder} has finished, but {missed[0]}; choose another out=, "
                    "or put the name of an unfinished system in front of that setting"
                )
    untouched = untouched_systems(settings.systems)
    for name, model in untouched.items():
        if name in plan:
            raise UserError(f"{model} and another system are both called {name}; rename one")
        languages = resolve_data(next(iter(plan.values()))[0].data).languages
        choose_direction(model_info(model), languages, "data.")
        if is_llm_name(model):
            LLM_SEARCHES.require(settings.search)
            open_model(model, DecodingSettings(llm=settings.llm), MODEL_ALONE, languages)  # This sends nothing.
    if settings.baseline and settings.baseline not in (*plan, *untouched, *untouched.values()):
        remedy = suggest(settings.baseline, [*plan, *untouched])
        raise UserError(f"baseline={settings.baseline} is not among the systems; {remedy}")
    if not (settings.tests or settings.data.has_test_set):
        raise UserError("data.split_test=false leaves nothing to compare on; leave it out, or add tests=")
    if settings.tests:
        data = resolve_data(next(iter(plan.values()))[0].data)
        if len(data.directions or []) > 1:
            raise UserError("tests= is for one direction; leave it out, and give it to `nmt compare` with tgt_lang=")
        find_tests(settings.tests, ReadSettings(*data.languages))
    if RunFolder(out).exists():
        raise UserError(f"out={out} is a single run; choose a new folder for the experiment")
    choose_tokenizer([], settings.tokenize)
    refuse_to_overwrite(out)


def _unused_in_comparison(settings: ExperimentSettings, plan: Plan) -> Unused:
    declarations = [runs[0].family.searches for runs in plan.values()]
    by_searches = unused_by_all([searches.unused(settings.search) if searches else {} for searches in declarations])
    unused = settings.unused() | (
        {} if settings.systems[1:] or untouched_systems(settings.systems) else WITH_ONE_SYSTEM
    )
    return unused | by_searches | ALIGNMENT_NOT_SHOWN


def _train_all(plan: Plan, runs: list[RunSettings], outlooks: Mapping[Path, Outlook]) -> SystemSet:
    failures = {}
    for number, run in enumerate(runs, 1):
        log.info(f"\nRun {number} of {len(runs)}: {run.folder.name}")
        if reason := train_in_subprocess(run, _with_its_parts(run.folder, outlooks)):
            log.warning(f"{run.folder.name} failed: {reason}")
            failures[run.folder.name] = reason
    finished = {name: [run.folder for run in own if run.folder.name not in failures] for name, own in plan.items()}
    systems = [System(name, folders) for name, folders in finished.items() if folders]
    if not systems:
        raise UserError(f"no system could be trained: {next(iter(failures.values()))}")
    return SystemSet(systems, failures, in_given_order=True, is_sweep=False)


def _with_its_parts(folder: Path, outlooks: Mapping[Path, Outlook]) -> Outlook | None:
    own = sum(outlook.own for path, outlook in outlooks.items() if folder in (path, path.parent))
    return Outlook(own, outlooks[folder].after) if outlooks else None


def _with_untouched(trained: SystemSet, untouched: Mapping[str, str]) -> SystemSet:
    """Put each pretrained model before its fine-tuned form, or last if it has none."""
    systems = list(trained.systems)
    for name, model in untouched.items():
        place = next((index for index, system in enumerate(systems) if system.name == f"{name}-tuned"), len(systems))
        systems.insert(place, System(name, [Path(model)]))
    return replace(trained, systems=systems)


def _command_to_repeat(
    settings: ExperimentSettings, training: Mapping[str, Any], out: Path, presets: UserPresets | None
) -> str:
    data_preset = settings.data.name if settings.data.name in preset_names("data") else "files"
    defaults = build_settings(ExperimentSettings, {"data": with_presets({"data": data_preset})["data"]})
    overrides = {"data": data_preset} | changed_settings(asdict(settings), asdict(defaults))
    overrides |= {name.replace(".model.name", ".model"): value for name, value in flatten(training).items()}
    command = command_line("experiment", overrides | {"out": out})
    return f"{command} --config-dir {quote(presets.folder)}" if presets else command
