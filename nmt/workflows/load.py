"""Opens a stored model, or an ensemble of several, as a `Translator`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import fspath
from pathlib import Path

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.outputs import Location
from nmt.base.settings import build_settings, described, format_value, given_names, only_with
from nmt.base.unused import warn_unused
from nmt.corpus.corpora import open_corpora
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import ReadSettings, SideFileSettings
from nmt.corpus.units import NO_SOURCE, UNTRANSLATED, Languages, Unit, well_formed_units
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import as_list, model_folder, model_info
from nmt.translation.directions import choose_direction, direction_of, offered_directions
from nmt.translation.glossary import Glossary
from nmt.translation.memory import Memory
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, Precision
from nmt.translation.translator import Translator
from nmt.workflows.unused import unused_by_command

# A glossary is a file, or a mapping from source terms to their translations.
GlossarySource = Location | Mapping[str, str] | None


@dataclass(frozen=True)
class GlossarySettings:
    glossary: str | None = described(None, "file of terms and their required translations")
    glossary_encoding: str | None = described(None, "encoding of the glossary", only_with("glossary"))


def load(
    checkpoint: Location | Sequence[Location],
    *,
    device: str | None = None,
    precision: Precision | None = None,
    threads: int | None = None,
    glossary: GlossarySource = None,
    glossary_encoding: str | None = None,
    src_lang: str | None = None,
    tgt_lang: str | None = None,
) -> Translator:
    """Open a run folder's best model, or one model folder. A list of neural models is opened as an ensemble.

    `hf:NAME` is a pretrained model of the Hugging Face hub, and `hf:FOLDER` one on this machine.

    By default the model runs on the best device, in fp32, on all cores. `glossary` is a dict from source terms to
    their translations, or a file of them in any corpus format. `tgt_lang` and `src_lang` choose the direction of a
    multilingual or a pretrained model.
    """
    arguments = {"device": device, "precision": precision, "threads": threads}
    given = {name: value for name, value in arguments.items() if value is not None}
    reading = ReadSettings(src_lang, tgt_lang)
    settings = build_settings(DecodingSettings, given)
    translator = open_model(checkpoint, settings, glossary, glossary_encoding, reading.languages)
    names = given_names(given | {"glossary_encoding": glossary_encoding, "src_lang": src_lang, "tgt_lang": tgt_lang})
    unused = unused_by_command(settings, as_list(checkpoint)) | unused_by_command(reading, as_list(checkpoint))
    if not is_glossary_file(glossary):
        unused["glossary_encoding"] = "without a glossary file"
    warn_unused(names, unused)
    return translator


def open_model(
    checkpoint: Location | Sequence[Location],
    settings: DecodingSettings,
    glossary: GlossarySource = None,
    glossary_encoding: str | None = None,
    languages: Languages = (None, None),
) -> Translator:
    """Open a model as `load` does, for a workflow that warns about unused settings itself."""
    info = choose_direction(model_info(as_list(checkpoint)[0]), languages)
    return _ready_to_use(_open_all(checkpoint, settings), info, glossary, glossary_encoding)


def open_every_direction(
    checkpoint: Location,
    settings: DecodingSettings,
    glossary: GlossarySource,
    glossary_encoding: str | None,
    languages: Languages = (None, None),
) -> list[Translator]:
    """Return a translator for each direction of the model that `languages` leave open. They share its weights."""
    directions = offered_directions(model_info(checkpoint), languages)
    model = _open_all(checkpoint, settings)
    return [_ready_to_use(model, info, glossary, glossary_encoding) for info in directions]


def _open_all(checkpoint: Location | Sequence[Location], settings: DecodingSettings) -> Translator:
    folders = [model_folder(member) for member in as_list(checkpoint)]
    return _open_one(folders[0], settings) if len(folders) == 1 else _open_ensemble(folders, settings)


def _ready_to_use(
    translator: Translator, info: ModelInfo, glossary: GlossarySource, glossary_encoding: str | None
) -> Translator:
    if translator.info.offers_choice:
        if translator.info.directions and direction_of(info) not in map(direction_of, translator.info.directions):
            log.warning(f"the model was not trained from {info.src_lang} to {info.tgt_lang}, so expect poor results")
        translator = translator.for_direction(info)
    else:
        translator.info = replace(translator.info, tgt_lang=info.tgt_lang)
    if isinstance(glossary, Mapping):
        translator.glossary = Glossary(glossary.items())
    elif glossary is not None:
        translator.glossary = _read_glossary(glossary, glossary_encoding, translator.info)
    return translator


def read_memory(paths: Location | Sequence[Location], encoding: str | None, info: ModelInfo) -> Memory:
    """Return the finished translations of corpora in any format. They are named as in `data.train`."""
    files = [fspath(path) for path in as_list(paths)]
    memory = Memory(_read_units(files, encoding, "memory_encoding", info))
    if not memory.translations:
        given = format_value(files if files[1:] else files[0])
        raise UserError(f"memory={given} has no translations from {info.src_lang} to {info.tgt_lang}; leave it out")
    return memory


def can_be_opened(checkpoint: Location) -> bool:
    """Return whether there is a model with all its files intact."""
    try:
        _open_all(checkpoint, DecodingSettings("cpu"))
    except UserError:
        return False
    return True


def is_glossary_file(glossary: GlossarySource) -> bool:
    return glossary is not None and not isinstance(glossary, Mapping)


def require_reverse_model(reverse: Location, tgt_lang: str | None) -> None:
    """Refuse a model that does not translate back from `tgt_lang`."""
    info = model_info(reverse)
    language = info.src_lang
    if not info.offers_choice and different_languages(language, tgt_lang):
        raise UserError(f"reverse={reverse} translates from {language}, not from {tgt_lang}; give one that does")


def require_one_direction(setting: str, checkpoint: Location) -> None:
    """Refuse a multilingual model as a part of another model."""
    if model_info(checkpoint).is_reference:
        raise UserError(f"{setting}={checkpoint} is not stored as a model of nmt; fine-tune it with init={checkpoint}")
    if model_info(checkpoint).directions:
        raise UserError(f"{setting}={checkpoint} is multilingual; give a model of one direction, such as its student")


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


def _read_units(
    paths: Sequence[Location], encoding: str | None, encoding_setting: str, info: ModelInfo
) -> Iterator[Unit]:
    reading = SideFileSettings(info.src_lang, info.tgt_lang, encoding, encoding_setting=encoding_setting)
    for corpus in open_corpora([fspath(Path(path).expanduser()) for path in paths], reading):
        unpaired = 0
        for unit in well_formed_units(corpus):
            unpaired += unit.problem in (UNTRANSLATED, NO_SOURCE)
            if not unit.problem:
                yield unit
        if unpaired and corpus.has_keys:
            log.info(f"Keys left out, as only one of {corpus.name} has a text for them: {unpaired:,}")


def _read_glossary(path: Location, encoding: str | None, info: ModelInfo) -> Glossary:
    glossary = Glossary((unit.source, unit.target) for unit in _read_units([path], encoding, "glossary_encoding", info))
    if not glossary:
        raise UserError(f"glossary={path} has no terms; write a term, a tab and its translation on each line")
    return glossary
