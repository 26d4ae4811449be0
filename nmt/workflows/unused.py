"""Finds the settings that a command will not read, given its files and its models."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nmt.base.outputs import Location
from nmt.base.settings import field_names, flatten
from nmt.base.unused import Unused, unused_by_all, unused_in
from nmt.corpus.formats.registry import FORMATS, Format
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import ReadSettings
from nmt.corpus.unused import formats_of, unused_by_formats
from nmt.evaluation.metrics import MetricSettings
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import is_llm_name, model_folder, model_info
from nmt.translation.family import Family
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.translation.translator import Translator

# Of all the commands, only `nmt translate` has somewhere to show an alignment.
ALIGNMENT_NOT_SHOWN = {"search.align": "in this command; `nmt translate format=json` shows the alignment"}
NO_EMPTY_LINES = {"llm.max_failures": "in this command, which leaves no text out"}
_DECODING_NAMES = list(flatten(asdict(DecodingSettings())))


def unused_by_command(
    settings: Any,
    models: Sequence[Location] = (),
    texts: Sequence[str | None] = (),
    corpora: Sequence[str] = (),
    translator: Translator | None = None,
) -> Unused:
    """Return the settings that a command will not read. `texts` are its files of one language, or None if left out.

    A `translator` that is open already knows more about its search than its family does.
    """
    unused = unused_in(settings)
    formats = []
    if isinstance(settings, ReadSettings):
        formats = formats_of([*filter(None, texts)], settings, one_side=True) + formats_of(corpora, settings)
        unused |= unused_by_formats(formats)
    if translator:
        unused |= unused_by_models(models) | translator.unused_search_settings(settings.search)
    elif isinstance(settings, DecodingSettings):
        unused |= unused_by_models(models, getattr(settings, "search", None)) | ALIGNMENT_NOT_SHOWN
    by_languages = _unused_languages(settings, models, formats)
    if isinstance(settings, MetricSettings) and not unused.pop("tgt_lang", None):
        by_languages.pop("tgt_lang", None)  # It chooses a stemmer.
    return unused | by_languages


def unused_by_models(checkpoints: Sequence[Location], search: SearchSettings | None = None) -> Unused:
    """Return the settings of decoding, and of `search`, that none of these stored models reads."""
    if not checkpoints:
        search_names = [f"search.{name}" for name in field_names(SearchSettings)]
        return dict.fromkeys([*_DECODING_NAMES, "search", *search_names], "without a model to run")
    return unused_by_all([_unused_by_model(model_folder(checkpoint), search) for checkpoint in checkpoints])


def unused_without_llm(models: Sequence[Location]) -> Unused:
    """Return the settings of `llm`, unless one of these models is a language model."""
    names = (name for name in _DECODING_NAMES if name.startswith("llm."))
    return {} if any(map(is_llm_name, models)) else dict.fromkeys(names, "without a model llm:NAME")


def _unused_by_model(folder: Path, search: SearchSettings | None) -> Unused:
    families = _families_in(folder)
    used = {name for family in families for name in family.decoding_settings}
    unused = {name: f"on {families[0].description}" for name in _DECODING_NAMES if name.partition(".")[0] not in used}
    searches = next((family.searches for family in families if family.searches), None)
    if search and searches:
        unused |= searches.unused(search)
    return unused


def _families_in(folder: Path) -> list[Family]:
    """Return the family of the model in `folder`, and then those of its parts."""
    family = family_of_model(folder)
    return [family, *(inner for part in family.parts for inner in _families_in(model_folder(folder / part)))]


def _unused_languages(settings: Any, models: Sequence[Location], formats: Sequence[Format]) -> Unused:
    """`src_lang` and `tgt_lang` choose the text of a file, and the direction of a multilingual model."""
    if not models:
        is_plain = all(each is FORMATS["text"] for each in formats)
        return dict.fromkeys(("src_lang", "tgt_lang"), "on plain text") if is_plain else {}
    infos = list(map(model_info, models))
    if any(info.offers_choice for info in infos):
        return {}
    return {
        name: f"on the model, which translates {verb} {getattr(infos[0], name)}"
        for name, verb in (("src_lang", "from"), ("tgt_lang", "into"))
        if all(different_languages(getattr(settings, name, None), getattr(info, name)) for info in infos)
    }
