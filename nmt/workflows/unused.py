"""Collects the declarations of settings that cannot apply, for the workflows that load models."""

from collections.abc import Collection, Sequence
from pathlib import Path

from nmt.base.outputs import Location
from nmt.base.settings import field_names
from nmt.base.unused import Unused, unused_by_all
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import ReadSettings
from nmt.corpus.unused import are_plain_text
from nmt.evaluation.metrics import MetricSettings
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import model_folder, model_info
from nmt.translation.family import Family
from nmt.translation.settings import DecodingSettings, SearchSettings

# Of all the commands, only `nmt translate` has somewhere to show an alignment.
ALIGNMENT_NOT_SHOWN = {"search.align": "in this command; `nmt translate format=json` shows the alignment"}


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
