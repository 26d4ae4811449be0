"""Collects the declarations of settings that cannot apply, for the workflows that train or load models."""

from collections.abc import Collection, Sequence
from pathlib import Path

from nmt.base.processes import launcher_rank
from nmt.base.settings import field_names
from nmt.base.unused import Unused, unused_by_all, warn_unused
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import ReadSettings
from nmt.corpus.unused import are_plain_text, unused_data_settings
from nmt.evaluation.metrics import MetricSettings
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import Location, model_folder, model_info
from nmt.runs.settings import RunSettings
from nmt.translation.family import Family
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.workflows.additions import with_family_of_init
from nmt.workflows.fine_tune import apply_init
from nmt.workflows.parts import plan_parts
from nmt.workflows.run_settings import changes_from_presets
from nmt.workflows.teacher import with_teacher_as_init

# Of all the commands, only `nmt translate` has somewhere to show an alignment.
ALIGNMENT_NOT_SHOWN = {"search.align": "in this command; `nmt translate format=json` shows the alignment"}


def unused_in_training(settings: RunSettings) -> Unused:
    """Return the settings that this run will not read."""
    settings = with_teacher_as_init(with_family_of_init(settings))
    fine_tuning = apply_init(settings)
    tuned = fine_tuning.settings
    unused = (
        settings.set_aside | unused_data_settings(settings.data) | tuned.family.unused_settings(tuned.family_settings)
    )
    if not tuned.data.directions:
        unused["train.temperature"] = "without data.directions"
    if settings.get("replay"):
        unused["data.extra_weight"] = "with replay, which is the weight of the old corpus"
    return unused_by_parts(settings) | unused | fine_tuning.unused


def unused_by_parts(settings: RunSettings) -> Unused:
    """Return the settings that are passed on to the parts of a model, and that none of them will read."""
    declarations = []
    for name, part in plan_parts(settings).items():
        if isinstance(part, RunSettings):
            declarations.append(unused_in_training(part))
        else:
            declarations.append(dict.fromkeys(settings.for_parts, f"on model.{name}, which is trained already"))
    return {name: reason for name, reason in unused_by_all(declarations).items() if name in settings.for_parts}


def given_in_training(settings: RunSettings) -> list[str]:
    """Return the names of the settings that the user typed, or set in a preset of their own."""
    return [*settings.given, *settings.set_aside, *changes_from_presets(settings)]


def warn_about_training(settings: RunSettings) -> None:
    """Warn about the given settings that the run will not read. Of several processes, only the first warns."""
    if not launcher_rank():
        warn_unused(given_in_training(settings), unused_in_training(settings))


def unused_by_models(checkpoints: Sequence[Location], search: SearchSettings | None = None) -> Unused:
    """Return the settings of decoding, and of `search`, that none of these stored models reads."""
    if not checkpoints:
        search_names = [f"search.{name}" for name in field_names(SearchSettings)]
        return dict.fromkeys([*field_names(DecodingSettings), "search", *search_names], "without a model to run")
    return unused_by_all([_unused_by_model(model_folder(checkpoint), search) for checkpoint in checkpoints])


def _unused_by_model(folder: Path, search: SearchSettings | None) -> Unused:
    families = _families_in(folder)
    used = {name for family in families for name in family.decoding_settings}
    unused = {name: f"on {families[0].description}" for name in field_names(DecodingSettings) if name not in used}
    searches = next((family.searches for family in families if family.searches), None)
    if search and searches:
        unused |= searches.unused(search)
    return unused


def _families_in(folder: Path) -> list[Family]:
    """Return the family of the model in `folder`, and then those of its parts."""
    family = family_of_model(folder)
    return [family, *(inner for part in family.parts for inner in _families_in(model_folder(folder / part)))]


def unused_languages(files: Sequence[str], reading: ReadSettings, checkpoints: Sequence[Location]) -> Unused:
    """Return the unused ones of `src_lang` and `tgt_lang`. They choose a file's text, and a multilingual task."""
    if not checkpoints:
        return dict.fromkeys(("src_lang", "tgt_lang"), "on plain text") if are_plain_text(files, reading) else {}
    info = model_info(checkpoints[0])
    unused: dict[str, str] = {}
    if info.offers_choice:
        return unused
    if different_languages(reading.src_lang, info.src_lang):
        unused["src_lang"] = f"on the model, which translates from {info.src_lang}"
    if different_languages(reading.tgt_lang, info.tgt_lang):
        unused["tgt_lang"] = f"on the model, which translates into {info.tgt_lang}"
    return unused


def with_metric_settings(unused: Unused, metrics: MetricSettings, also_used: Collection[str] = ()) -> Unused:
    """Add what the metrics do not read. `tgt_lang` stays unused only if it chooses neither a text nor a stemmer."""
    by_metrics = metrics.unused_metric_settings(also_used)
    combined = by_metrics | unused
    if not ("tgt_lang" in unused and "tgt_lang" in by_metrics):
        combined.pop("tgt_lang", None)
    return combined
