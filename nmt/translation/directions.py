"""Chooses one of the directions of a multilingual model."""

from dataclasses import replace

from nmt.base.errors import UserError
from nmt.corpus.languages import find_language
from nmt.corpus.settings import Direction
from nmt.corpus.units import Languages
from nmt.translation.model_info import ModelInfo


def direction_of(info: ModelInfo) -> Direction:
    return Direction(info.src_lang, info.tgt_lang)


def choose_direction(info: ModelInfo, languages: Languages, prefix: str = "") -> ModelInfo:
    """Return the direction that `languages` ask for. A model with one direction has no choice to make.

    The network is told only the target, so any of its source languages can go with any target, even if the two were
    never trained together. Messages put `prefix` before the names of the settings.
    """
    if not info.directions:
        return info
    src_lang, tgt_lang = languages
    offered = f"the model translates {', '.join(str(direction_of(option)) for option in info.directions)}"
    source = _known(src_lang, [option.src_lang for option in info.directions], f"{prefix}src_lang", offered)
    target = _known(tgt_lang, [option.tgt_lang for option in info.directions], f"{prefix}tgt_lang", offered)
    into_target = [option for option in info.directions if target in (None, option.tgt_lang)]
    matches = [option for option in into_target if source in (None, option.src_lang)]
    if not matches:
        return replace(into_target[0], src_lang=str(source))
    if len({option.tgt_lang for option in matches}) > 1 and not info.has_default_direction:
        raise UserError(f"{offered}; choose one with {prefix}tgt_lang=")
    return matches[0]


def open_directions(info: ModelInfo, languages: Languages) -> list[ModelInfo]:
    """Return all the directions that `languages` leave open, for a command that can report on each."""
    if not info.directions or info.has_default_direction or all(languages):
        return [choose_direction(info, languages)]
    options = info.directions
    for side, wanted in enumerate(languages):
        codes = [direction_of(option)[side] for option in options]
        if wanted:
            index = find_language(wanted, codes)
            if index is None:
                return [choose_direction(info, languages)]  # This raises the error that lists the directions.
            options = [option for option, code in zip(options, codes, strict=True) if code == codes[index]]
    return options


def _known(wanted: str | None, codes: list[str], setting: str, offered: str) -> str | None:
    """Return the model's own code for a language."""
    if wanted is None:
        return None
    index = find_language(wanted, codes)
    if index is None:
        raise UserError(f"{setting}={wanted}, but {offered}; choose one of those")
    return codes[index]
