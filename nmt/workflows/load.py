"""Opens a stored model, or an ensemble of several, as a `Translator`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.outputs import Location
from nmt.base.settings import build_settings, given_names
from nmt.base.unused import warn_unused
from nmt.corpus.languages import different_languages
from nmt.corpus.settings import ReadSettings
from nmt.corpus.units import Languages
from nmt.families import family_of_model
from nmt.runs.checkpoint_paths import as_list, is_llm_name, model_folder, model_info, refuse_llm
from nmt.translation.confidence.calibration import Calibrations
from nmt.translation.directions import choose_direction, direction_of, offered_directions
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import DecodingSettings, Precision
from nmt.translation.translator import Translator
from nmt.workflows.aids import NO_AIDS, Aids, GlossarySource, give_aids, is_glossary_file
from nmt.workflows.unused import unused_by_command


def load(
    checkpoint: Location | Sequence[Location],
    *,
    device: str | None = None,
    precision: Precision | None = None,
    threads: int | None = None,
    glossary: GlossarySource = None,
    glossary_encoding: str | None = None,
    memory: Location | Sequence[Location] | None = None,
    memory_encoding: str | None = None,
    corrections: Location | None = None,
    src_lang: str | None = None,
    tgt_lang: str | None = None,
    llm: Mapping[str, Any] | None = None,
) -> Translator:
    """Open a run folder's best model, or one model folder. A list of neural models is opened as an ensemble.

    `hf:NAME` is a pretrained model of the Hugging Face hub, and `hf:FOLDER` one on this machine. `llm:NAME` is a
    language model on the server that `llm={"url": ...}` names.

    By default the model runs on the best device, in fp32, on all cores. `glossary` is a dict from source terms to
    their translations, or a file of them in any corpus format. `tgt_lang` and `src_lang` choose the direction of a
    multilingual or a pretrained model.

    `memory` has approved translations, as corpora or runs. `Translator.correct` writes to the TMX file `corrections`.
    """
    arguments = {"device": device, "precision": precision, "threads": threads, "llm": llm}
    given = {name: value for name, value in arguments.items() if value is not None}
    reading = ReadSettings(src_lang, tgt_lang)
    settings = build_settings(DecodingSettings, given)
    aids = Aids(glossary, glossary_encoding, memory, memory_encoding, corrections)
    translator = open_model(checkpoint, settings, aids, reading.languages)
    encodings = {"glossary_encoding": glossary_encoding, "memory_encoding": memory_encoding}
    names = given_names(given | encodings | {"src_lang": src_lang, "tgt_lang": tgt_lang})
    unused = unused_by_command(settings, as_list(checkpoint)) | unused_by_command(reading, as_list(checkpoint))
    if not is_glossary_file(glossary):
        unused["glossary_encoding"] = "without a glossary file"
    if not memory:
        unused["memory_encoding"] = "without memory"
    warn_unused(names, unused)
    return translator


def open_model(
    checkpoint: Location | Sequence[Location],
    settings: DecodingSettings,
    aids: Aids = NO_AIDS,
    languages: Languages = (None, None),
) -> Translator:
    """Open a model as `load` does, for a workflow that warns about unused settings itself."""
    first = as_list(checkpoint)[0]
    info = choose_direction(model_info(first), languages)
    return _ready_to_use(_open_all(checkpoint, settings), info, aids, first)


def open_every_direction(
    checkpoint: Location, settings: DecodingSettings, aids: Aids = NO_AIDS, languages: Languages = (None, None)
) -> list[Translator]:
    """Return a translator for each direction of the model that `languages` leave open. They share its weights."""
    directions = offered_directions(model_info(checkpoint), languages)
    model = _open_all(checkpoint, settings)
    return [_ready_to_use(model, info, aids, checkpoint) for info in directions]


def _open_all(checkpoint: Location | Sequence[Location], settings: DecodingSettings) -> Translator:
    members = as_list(checkpoint)
    for member in members if members[1:] else ():
        if is_llm_name(member):
            raise UserError(f"{member} is a language model on a server, and cannot join an ensemble; give it alone")
    folders = list(map(model_folder, members))
    if len(folders) > 1:
        return _open_ensemble(folders, settings)
    translator = _open_one(folders[0], settings)
    translator.calibrations = Calibrations.open(folders[0], translator.info)
    return translator


def _ready_to_use(translator: Translator, info: ModelInfo, aids: Aids, checkpoint: Location) -> Translator:
    if translator.info.offers_choice:
        if translator.info.directions and direction_of(info) not in map(direction_of, translator.info.directions):
            log.warning(f"the model was not trained from {info.src_lang} to {info.tgt_lang}, so expect poor results")
        translator = translator.for_direction(info)
    else:
        translator.info = replace(translator.info, tgt_lang=info.tgt_lang)
    give_aids(translator, aids, checkpoint)
    return translator


def can_be_opened(checkpoint: Location) -> bool:
    """Return whether there is a model with all its files intact."""
    try:
        _open_all(checkpoint, DecodingSettings("cpu"))
    except UserError:
        return False
    return True


def require_reverse_model(reverse: Location, tgt_lang: str | None) -> None:
    """Refuse a model that does not translate back from `tgt_lang`."""
    info = model_info(reverse)
    language = info.src_lang
    if not info.offers_choice and different_languages(language, tgt_lang):
        raise UserError(f"reverse={reverse} translates from {language}, not from {tgt_lang}; give one that does")


def require_one_direction(setting: str, checkpoint: Location) -> None:
    """Refuse a multilingual model as a part of another model."""
    refuse_llm(setting, checkpoint, "be a part of another model")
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
