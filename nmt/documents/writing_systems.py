"""Says in which script and direction a language is written, after Unicode's CLDR."""

from babel.core import get_global

from nmt.corpus.languages import base_code, normalize_code

_RIGHT_TO_LEFT = ("Adlm", "Arab", "Hebr", "Mand", "Nkoo", "Rohg", "Samr", "Syrc", "Thaa")


def script_of(language: str | None) -> str:
    """Return the script that a code states or implies, such as `Arab` for `fa` and for `pa-PK`, or else nothing."""
    base, subtags = base_code(language or ""), normalize_code(language or "").split("-")[1:]
    likely = get_global("likely_subtags")
    usual = likely.get(f"{base}_{''.join(subtags).upper()}") or likely.get(base, "")
    candidates = [*subtags, *usual.split("_")[1:]]
    return next((subtag.title() for subtag in candidates if len(subtag) == 4), "")


def is_right_to_left(language: str | None) -> bool:
    return script_of(language) in _RIGHT_TO_LEFT
