"""Says how a translation may write an amount or a range: with its own separators, and the currency as a word."""

import re
from contextlib import suppress
from functools import cache

from nmt.base.text import base_language

_CODE_OF_SIGN = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "₽": "RUB", "₩": "KRW"}
_AMOUNT = re.compile(r"([^\d\s+−.-]*)\s?(\d[\d.,'’\s]*?)\s?([^\d\s.,]*)")
_RANGE = re.compile(r"([\d.,:]+)[-–]([\d.,:]+)")
_LETTERS_OF_STEM = 4


def other_forms(atom: str, language: str) -> str:
    """Return a pattern for the forms in which a language may write a number, or nothing if it must stay as it is."""
    if ends := _RANGE.fullmatch(atom):
        return f"{_digits(ends[1])}[-–]{_digits(ends[2])}"
    amount = _AMOUNT.fullmatch(atom)
    if not amount or bool(amount[1]) == bool(amount[3]):
        return ""
    digits, currency = _digits(amount[2]), amount[1] or amount[3]
    names = "|".join([re.escape(currency), *_stems(_CODE_OF_SIGN.get(currency, currency), base_language(language))])
    # A word such as "million" may stand between the two.
    return rf"(?i:{re.escape(currency)}\s?{digits}|{digits}\s?(?:[^\W\d]+\.?[\s-]){{0,2}}(?:{names}))"


def _digits(number: str) -> str:
    runs = r"[.,'’\s]".join(re.findall(r"[\d:]+", number))
    return rf"(?<!\d)(?<!\d[.,]){runs}(?![.,]?\d)"


@cache
def _stems(code: str, language: str) -> list[str]:
    """Return the beginnings of the words in a currency's name, from Unicode's CLDR."""
    from babel import Locale, UnknownLocaleError

    with suppress(UnknownLocaleError, ValueError):
        words = re.findall(r"\w{3,}", Locale.parse(language).currencies.get(code, ""))
        return [word[:_LETTERS_OF_STEM] for word in words]
    return []
