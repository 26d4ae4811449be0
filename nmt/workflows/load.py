"""Opens a stored model, or an ensemble of several, as a `Translator`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import fspath
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.settings import build_settings
from nmt.base.text import normalize_spaces
from nmt.base.unused import Unused, warn_unused
from nmt.corpus.corpora import open_corpora
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import SideFileSettings
from nmt.corpus.units import Pair, well_formed_units
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import Location, as_list, model_folder, model_info
from nmt.translation.glossary import Glossary
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, Precision
from nmt.translation.translator import Translator
from nmt.workflows.unused import unused_by_models

# A glossary is a file, or a mapping from source terms to their translations.
GlossarySource = Location | Mapping[str, str] | None


@dataclass(frozen=True)
class GlossarySettings:
    glossary: str | None = None
    glossary_encoding: str | None = None


def load(
    checkpoint: Location | Sequence[Location],
    *,
    device: str | None = None,
    precision: Precision | None = None,
    threads: int | None = None,
    glossary: GlossarySource = None,
    glossary_encoding: str | None = None,
) -> Translator:
    """Open a run folder's best model, or one model folder. A list of neural models is opened as an ensemble.

    By default the model runs on the best device, in fp32, on all cores. `glossary` is a dict from source terms to
    their translations, or a file of them in any corpus format.
    """
    arguments = {"device": device, "precision": precision, "threads": threads}
    given = {name: value for name, value in arguments.items() if value is not None}
    translator = open_model(checkpoint, build_settings(DecodingSettings, given), glossary, glossary_encoding)
    names = [*given, "glossary_encoding"] if glossary_encoding else [*given]
    warn_unused(names, unused_by_models(as_list(checkpoint)) | unused_glossary_settings(glossary))
    return translator


def open_model(
    checkpoint: Location | Sequence[Location],
    settings: DecodingSettings,
    glossary: GlossarySource = None,
    glossary_encoding: str | None = None,
) -> Translator:
    """Open a model as `load` does, for a workflow that warns about unused settings itself."""
    folders = [model_folder(member) for member in as_list(checkpoint)]
    translator = _open_one(folders[0], settings) if len(folders) == 1 else _open_ensemble(folders, settings)
    if isinstance(glossary, Mapping):
        translator.glossary = Glossary(glossary.items())
    elif glossary is not None:
        translator.glossary = _read_glossary(glossary, glossary_encoding, translator.info)
    return translator


def read_memory(path: Location, encoding: str | None, info: ModelInfo) -> dict[str, str]:
    """Return the finished translations of a corpus in any format. Of several for one source, the last is taken."""
    pairs = (map(normalize_spaces, pair) for pair in _read_pairs(path, encoding, "memory_encoding", info))
    memory = {source: target for source, target in pairs if source and target}
    if not memory:
        raise UserError(f"memory={path} has no translations from {info.src_lang} to {info.tgt_lang}; leave it out")
    return memory


def can_be_opened(checkpoint: Location) -> bool:
    """Return whether there is a model with all its files intact."""
    try:
        open_model(checkpoint, DecodingSettings("cpu"))
    except UserError:
        return False
    return True


def unused_glossary_settings(glossary: GlossarySource) -> Unused:
    if glossary is None or isinstance(glossary, Mapping):
        return {"glossary_encoding": "without a glossary file"}
    return {}


def require_reverse_model(reverse: Location, tgt_lang: str | None) -> None:
    """Refuse a model that does not translate back from `tgt_lang`."""
    language = model_info(reverse).src_lang
    if different_languages(language, tgt_lang):
        raise UserError(f"reverse={reverse} translates from {language}, not from {tgt_lang}; give one that does")


def _open_one(folder: Path, settings: DecodingSettings) -> Translator:
    family = family_of_model(folder)
    parts = [_open_one(model_folder(folder / name), settings) for name in family.parts]
    return family.load(folder, settings, parts)


def _open_ensemble(folders: list[Path], settings: DecodingSettings) -> Translator:
    families = [family_of_model(folder) for folder in folders]
    load_ensemble = families[0].ensemble_loader()
    if load_ensemble and len(set(families)) == 1:
        return load_ensemble(folders, settings)
    odd = 0 if load_ensemble is None else next(i for i, family in enumerate(families) if family is not families[0])
    raise UserError(f"{folders[odd]} is a {families[odd].kind} model, which cannot join this ensemble; leave it out")


def _read_pairs(path: Location, encoding: str | None, encoding_setting: str, info: ModelInfo) -> Iterator[Pair]:
    reading = SideFileSettings(info.src_lang, info.tgt_lang, encoding, encoding_setting=encoding_setting)
    corpora = open_corpora([fspath(Path(path).expanduser())], reading)
    units = (unit for corpus in corpora for unit in well_formed_units(corpus))
    return ((unit.source, unit.target) for unit in units if not unit.problem)


def _read_glossary(path: Location, encoding: str | None, info: ModelInfo) -> Glossary:
    glossary = Glossary(_read_pairs(path, encoding, "glossary_encoding", info))
    if not glossary:
        raise UserError(f"glossary={path} has no terms; write a term, a tab and its translation on each line")
    return glossary
