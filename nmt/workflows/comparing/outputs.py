"""Gets the test set, and each system's translations of it with the facts that the report shows."""

import json
import re
import time
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from nmt.base.atomic import write_bytes, write_json
from nmt.base.cache import short_hash
from nmt.base.errors import UserError
from nmt.base.huggingface import PREFIX
from nmt.base.logs import log
from nmt.base.metrics_log import read_metrics_log
from nmt.base.outputs import refuse_writing_over
from nmt.base.settings import changed_settings, command_line
from nmt.corpus.download import sha256
from nmt.corpus.prepared import PreparedCorpus
from nmt.corpus.testset import TestSet, read_test_set
from nmt.corpus.units import Languages
from nmt.evaluation.outputs import Costs, Output, SystemOutputs
from nmt.evaluation.report.figures import Figure, figure_of
from nmt.runs.checkpoint_paths import is_llm_name, model_folder, model_info, run_of
from nmt.runs.folder import RunFolder
from nmt.translation.directions import choose_direction, direction_of
from nmt.translation.settings import LlmSettings, SearchSettings
from nmt.workflows.aids import Aids
from nmt.workflows.comparing.settings import SystemsSettings
from nmt.workflows.comparing.systems import SystemSet, is_model
from nmt.workflows.evaluate import overlap_with
from nmt.workflows.load import open_model
from nmt.workflows.swapped_sides import refuse_swapped_test_set
from nmt.workflows.training.plan import stored_plan
from nmt.workflows.training.request import overrides_of


def corpus_of(model: Path, languages: Languages) -> PreparedCorpus | None:
    """Return the corpus that a model was trained on in the chosen direction, if it is at hand."""
    run = run_of(model)
    direction = direction_of(choose_direction(model_info(model), languages))
    return PreparedCorpus(run.data).of_direction(direction) if run else None


def find_test_set(systems: SystemSet, settings: SystemsSettings) -> TestSet:
    """Read the given files, or else the split that all the runs share. For a sweep that is the validation set."""
    models = systems.models()
    if settings.src or settings.ref:
        if models:
            info = choose_direction(model_info(models[0]), settings.languages)
            settings = settings.with_default_languages(info.src_lang, info.tgt_lang)
        test_set = read_test_set(settings.src, settings.ref, settings, need_sources=bool(models))
        return replace(test_set, checksums=_checksums([settings.src, *settings.ref]))

    split = settings.split or ("valid" if systems.is_sweep else "test")
    corpora = {run.path: corpus_of(model, settings.languages) for model in models if (run := run_of(model))}
    test_sets = {path: corpus.test_set(split) for path, corpus in corpora.items() if corpus}
    if not test_sets:
        raise UserError("none of the systems is a run with a test set; add ref=FILE, and src=FILE for models")
    (first_run, test_set), *others = test_sets.items()
    for other_run, other_test_set in others:
        if other_test_set != test_set:
            raise UserError(
                f"{first_run} and {other_run} have different {split} sets; give one for all with src= and ref="
            )
    return test_set


def collect_outputs(
    systems: SystemSet, test_set: TestSet, settings: SystemsSettings, cache_folder: Path | None
) -> list[SystemOutputs]:
    """Read or make every system's translations. A model's are kept in `cache_folder` until anything changes."""
    # The files go first, so that a mistake in one of them does not have to wait for the models.
    outputs = {path: _read_output(path, test_set, settings) for path in systems.paths() if not is_model(path)}
    for system in systems.systems:
        for number, path in enumerate(system.paths, 1):
            if path not in outputs:
                cache_file = cache_folder / _cache_file_name(system.name, number) if cache_folder else None
                refuse_writing_over(filter(None, [cache_file]), systems.paths(), "out")
                outputs[path] = _model_output(path, test_set, settings, cache_file)
    return [
        SystemOutputs(system.name, [outputs[path] for path in system.paths], system.settings)
        for system in systems.systems
    ]


def _cache_file_name(system_name: str, run_number: int) -> str:
    stem = re.sub(r"[^\w.,=+-]+", "_", system_name)[:150]
    return f"{stem}.txt" if run_number == 1 else f"{stem}.{run_number}.txt"


def _read_output(path: Path, test_set: TestSet, settings: SystemsSettings) -> Output:
    translations = test_set.read_translations(str(path), settings)
    return Output(str(path), translations, checksums=_checksums([str(path)]))


def _checksums(files: list[str | None]) -> dict[str, str]:
    return {file: sha256(Path(file)) for file in files if file and Path(file).is_file()}


def _model_output(path: Path, test_set: TestSet, settings: SystemsSettings, cache_file: Path | None) -> Output:
    sources = test_set.sources or []
    model = model_folder(path)
    file_stats = [file.stat() for file in model.rglob("*") if file.is_file()]
    model_state = sorted((stat.st_size, stat.st_mtime_ns) for stat in file_stats)
    key = short_hash(model_state, sources, asdict(settings.search), settings.precision, settings.device)
    info = model_info(model)
    if info.offers_choice:
        key = short_hash(key, settings.languages)
    if is_llm_name(path):  # Its folder has only its name, and may have been made again.
        llm = settings.llm
        request = [str(path), llm.url, llm.wording, llm.max_failures]
        key = short_hash(request, sources, asdict(settings.search), settings.languages)
    record: dict[str, Any] = {}
    if cache_file:
        with suppress(OSError, ValueError):
            record = json.loads(cache_file.with_suffix(".json").read_bytes())
    is_edited = bool(cache_file and record and cache_file.is_file() and cache_file.read_bytes() != _as_file(record))
    if record.get("key") != key:
        if is_edited:
            raise UserError(f"{cache_file} has been edited, and would be overwritten; move it, or choose another out=")
        log.info(f"Translating {len(sources):,} sentences with {path}")
        record = {"key": key} | _translate(path, sources, test_set.references[0], settings)
    if cache_file and not is_edited:
        cache_file.unlink(missing_ok=True)  # After a crash, the old text must not pass for an edit.
        write_json(cache_file.with_suffix(".json"), record)
        write_bytes(cache_file, _as_file(record))

    size = sum(stat.st_size for stat in file_stats)
    if info.origin and info.is_reference:
        size = max(size, info.origin.weight_bytes)
    costs = Costs(megabytes=size / 1e6, sentences_per_second=record["seconds"] and len(sources) / record["seconds"])
    pretrained = PREFIX + info.origin.pinned_name if info.origin else None
    if is_llm_name(path):
        costs, pretrained = replace(costs, megabytes=None), str(path)
    output = Output(
        str(path),
        record["translations"],
        costs,
        translate_command=_translate_command(path, settings),
        overlap=overlap_with([path], sources),
        pretrained=pretrained,
    )
    run = run_of(path)
    return _add_training_facts(output, run, model, settings.languages) if run else output


def _as_file(record: dict[str, Any]) -> bytes:
    return "".join(f"{line}\n" for line in record.get("translations", [])).encode()


def _translate(path: Path, sources: list[str], references: list[str], settings: SystemsSettings) -> dict[str, Any]:
    translator = open_model(path, settings, Aids(tested=sources), settings.languages)
    if not translator.is_remote:
        translator.translate(sources[:1], settings.search)  # This loads the kernels, which must not count as decoding.
    start = time.perf_counter()
    translations = translator.translate(sources, settings.search)
    seconds = None if translator.has_used_cache() else time.perf_counter() - start
    if settings.src or settings.ref:
        refuse_swapped_test_set(translator, sources, references, translations)
    return {"seconds": seconds, "translations": translations}


def _translate_command(path: Path, settings: SystemsSettings) -> str:
    values = {
        "checkpoint": path,
        **changed_settings({"search": asdict(settings.search)}, {"search": asdict(SearchSettings())}),
    }
    if model_info(path).offers_choice:
        values |= {name: code for name, code in zip(("src_lang", "tgt_lang"), settings.languages, strict=True) if code}
    if is_llm_name(path):
        values |= changed_settings({"llm": asdict(settings.llm)}, {"llm": asdict(LlmSettings())})
    return command_line("translate", values)


def draw_sentences(
    system: SystemOutputs, sentences: list[int], test_set: TestSet, settings: SystemsSettings, cache_folder: Path
) -> dict[int, Figure]:
    """Return the attention or the phrases of a system's first run. They are kept with its translations."""
    if is_llm_name(system.outputs[0].path):
        return {}
    cache_file = (cache_folder / _cache_file_name(system.name, 1)).with_suffix(".json")
    record = json.loads(cache_file.read_bytes())
    figures = record.setdefault("figures", {})
    if missing := [sentence for sentence in sentences if str(sentence) not in figures]:
        translator = open_model(
            system.outputs[0].path, settings, Aids(tested=test_set.sources or []), settings.languages
        )
        sources = [(test_set.sources or [])[sentence] for sentence in missing]
        for sentence, [best] in zip(
            missing, translator.nbest(sources, 1, replace(settings.search, align=True)), strict=True
        ):
            figures[str(sentence)] = figure_of(best.attention, best.segments or best.derivation)
        write_json(cache_file, record)
    return {sentence: figures[str(sentence)] for sentence in sentences if figures[str(sentence)]}


def _add_training_facts(output: Output, run: RunFolder, model: Path, languages: Languages) -> Output:
    plan = stored_plan(run)
    result = run.result() or {}
    seconds = result.get("seconds") if model.resolve() == run.best.resolve() else None

    corpus_files = {f"data.{split}": paths for split, paths in plan.settings.data.files().items()}
    checksums: dict[str, str] = {}
    for setting, values in plan.checksums.items():
        labels = corpus_files.get(setting) or [f"{setting} {number}" for number in range(1, len(values) + 1)]
        checksums.update(zip(labels, values, strict=False))

    direction = direction_of(choose_direction(model_info(model), languages))
    validations = [record for record in read_metrics_log(run.path) if "bleu" in record]
    curve = [(record["seconds"], record.get(f"bleu_{direction}", record["bleu"])) for record in validations]
    if seconds and not curve and plan.settings.family.parts:
        curve = [(seconds, result["valid_bleu"])]
    return replace(
        output,
        costs=replace(output.costs, parameters=result.get("parameters"), training_seconds=seconds),
        curve=curve,
        command=command_line("train", overrides_of(plan)),
        versions=run.manifest()["versions"],
        checksums=checksums,
    )
