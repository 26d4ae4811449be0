"""Chooses one of the directions of a multilingual or a pretrained model."""

from dataclasses import replace
from itertools import product

from nmt.base.errors import UserError, suggest
from nmt.corpus.languages import base_code, closest_language, find_language, needs_other_script
from nmt.corpus.settings import UNNAMED_LANGUAGES, Direction
from nmt.corpus.units import Languages
from nmt.translation.model_info import ANY_LANGUAGE, NO_LANGUAGE, ModelInfo

_MOST_LISTED_LANGUAGES = 12


def direction_of(info: ModelInfo) -> Direction:
    return Direction(info.src_lang, info.tgt_lang)


def choose_direction(info: ModelInfo, languages: Languages, prefix: str = "") -> ModelInfo:
    """Return the direction that `languages` ask for. A model with one direction has no choice to make.

    The network is told only the target, so any of its source languages can go with any target, even if the two were
    never trained together. Messages put `prefix` before the names of the settings.
    """
    if info.is_reference:
        chosen_source = _choose_language(languages[0], info.source_choices, f"{prefix}src_lang", UNNAMED_LANGUAGES[0])
        chosen_target = _choose_language(languages[1], info.target_choices, f"{prefix}tgt_lang", UNNAMED_LANGUAGES[1])
        return replace(info, src_lang=chosen_source, tgt_lang=chosen_target, source_choices=[], target_choices=[])
    src_lang, tgt_lang = languages
    if not info.directions:
        # A model's bare code, such as `zh`, does not say which script it has learnt. The user may know.
        is_more_specific = tgt_lang and tgt_lang.startswith((f"{info.tgt_lang}-", f"{info.tgt_lang}_"))
        return replace(info, tgt_lang=str(tgt_lang)) if is_more_specific else info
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


def offered_directions(info: ModelInfo, languages: Languages) -> list[ModelInfo]:
    """Return the directions that `languages` leave open, for a command that offers each of them."""
    if not info.is_reference:
        return (
            open_directions(replace(info, has_default_direction=False), languages)
            if info.directions
            else [choose_direction(info, languages)]
        )
    sides = zip(languages, (info.source_choices, info.target_choices), strict=True)
    sources, targets = ([wanted] if wanted or len(codes) == 1 else _plain_codes(codes) for wanted, codes in sides)
    if len(sources) * len(targets) > _MOST_LISTED_LANGUAGES:
        return [choose_direction(info, languages)]  # This raises the error that asks for a choice.
    return [choose_direction(info, pair) for pair in product(sources, targets)]


def _choose_language(wanted: str | None, codes: list[str], setting: str, unnamed: str) -> str:
    """Return a language of a pretrained model as the user writes it, or else its only one."""
    if codes == [NO_LANGUAGE]:
        raise UserError(
            "the model does not say how it is told to translate; choose one that does, or fine-tune it with init="
        )
    if codes == [ANY_LANGUAGE]:
        return wanted or unnamed
    plain = _plain_codes(codes)
    if wanted is None and len(plain) == 1:
        return plain[0]
    if wanted and closest_language(wanted, codes):
        return wanted
    side = "from" if setting.endswith("src_lang") else "into"
    is_short = len(plain) <= _MOST_LISTED_LANGUAGES
    offered = f"the model translates {side} {', '.join(plain) if is_short else f'{len(plain)} languages'}"
    if wanted is None:
        raise UserError(f"{offered}; choose one with {setting}=")
    if any(needs_other_script(wanted, code) for code in codes):
        raise UserError(f"{setting}={wanted}, but the model has it only in another script; choose another model")
    if is_short:
        raise UserError(f"{setting}={wanted}, but {offered}; choose {'another model' if len(plain) == 1 else 'one'}")
    raise UserError(f"{setting}={wanted}, but {offered}, and that is not among them; {suggest(wanted, plain)}")


def _plain_codes(codes: list[str]) -> list[str]:
    """Return codes as users write them, such as `de` for `deu_Latn`."""
    return sorted(set(map(base_code, codes)))
