"""Finds the numbers of a source that its translation lacks, and corrects those that it has garbled.

A number has come through if its digits have. Its separators may change, its digits may be those of another script, and
a small number may become a word.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import product

from rapidfuzz.distance import Indel
from unicode_rbnf import FormatPurpose, RbnfEngine

from nmt.base.text import UNSPACED_SCRIPTS, base_language
from nmt.segments.spans import Edit, Span, overlaps

NUMBER = re.compile(r"\d+(?:[.,:'’٫٬]\d+|(?:[\u00a0\u202f]| , (?=0))\d{3}(?!\d))*")
_LETTERS_AT_END = re.compile(rf"[^\W\d_{UNSPACED_SCRIPTS}]*$")
_LARGEST_SPELT_NUMBER = 100
# In a language whose words for numbers we do not know, a missing number up to this one is taken to be spelt out.
_LARGEST_NUMBER_ON_TRUST = 20
_MONTHS = 12


def digits_of(text: str) -> str:
    """Return the digits of a text as ASCII digits."""
    return "".join(str(unicodedata.decimal(character)) for character in text if character.isdecimal())


def find_numbers(text: str, kept: Sequence[Span]) -> list[Span]:
    """Return the numbers outside the `kept` spans."""
    return [match.span() for match in NUMBER.finditer(text) if not overlaps(match.span(), kept)]


def correct_numbers(
    source: str, numbers: Sequence[Span], translation: str, kept: Sequence[Span], language: str
) -> tuple[list[Edit], list[Span]]:
    """Return edits that correct the garbled numbers of a translation, and those of `numbers` that it lacks."""
    missing, strays = _unmatched(source, numbers, translation, find_numbers(translation, kept))
    missing = [span for span in missing if not _is_spelt_out(source[slice(*span)], translation, language, bool(strays))]

    def similarity(pair: tuple[Span, Span]) -> float:
        number, stray = pair
        distance = abs(number[0] / len(source) - stray[0] / len(translation))
        return Indel.normalized_similarity(source[slice(*number)], translation[slice(*stray)]) - distance

    edits = []
    pairs = zip(missing, strays, strict=True) if len(missing) == len(strays) else product(missing, strays)
    for number, stray in sorted(pairs, key=similarity, reverse=True):
        if (
            number in missing
            and stray in strays
            and not _is_conversion(source[slice(*number)], translation[slice(*stray)])
        ):
            missing.remove(number)
            strays.remove(stray)
            start, end = stray
            if not source[number[0] - 1 : number[0]].isalpha():
                # The model may have begun to spell the number, as in "drei511".
                letters = _LETTERS_AT_END.search(translation, 0, start)
                start = letters.start() if letters else start
            # It may also have broken the number in two.
            rest = next((other for other in strays if other[0] == end + 1 and len(strays) > len(missing)), None)
            if rest:
                strays.remove(rest)
                end = rest[1]
            edits.append((start, end, source[slice(*number)]))
    return edits, missing


def _is_conversion(number: str, stray: str) -> bool:
    """Return whether a model may have meant its number, as when it gives the year 21 of an era as 1946."""
    return len(stray) > len(number) + 1 and number not in stray


def _unmatched(
    source: str, numbers: Sequence[Span], translation: str, found: Sequence[Span]
) -> tuple[list[Span], list[Span]]:
    """Return the numbers that only the source has, and those that only the translation has."""
    missing = list(numbers)
    strays = list(found)
    # One side may write several numbers where the other has one, as in "10 000" or "3 h 30".
    for source_count, target_count in ((1, 1), (1, 2), (2, 1), (1, 3), (3, 1)):
        index = 0
        while strays and index + source_count <= len(missing):
            runs = _digit_runs(source, missing[index : index + source_count])
            firsts = range(len(strays) - target_count + 1)
            equal = [
                first for first in firsts if _are_equal(runs, _digit_runs(translation, strays[first:][:target_count]))
            ]
            if equal:
                del missing[index : index + source_count], strays[equal[0] : equal[0] + target_count]
            else:
                index += 1
    return missing, strays


def _digit_runs(text: str, spans: Sequence[Span]) -> list[str]:
    return [digits_of(run) for start, end in spans for run in re.findall(r"\d+", text[start:end])]


def _are_equal(runs: list[str], other_runs: list[str]) -> bool:
    """Return whether two numbers differ at most in their separators, and in whether they separate thousands."""

    def without_thousands(digit_runs: list[str]) -> str:
        return "".join(run if len(run) == 3 else f" {run}" for run in digit_runs).strip()

    return without_thousands(runs) == without_thousands(other_runs)


def _is_spelt_out(number: str, translation: str, language: str, has_strays: bool) -> bool:
    if not (number.isdecimal() and len(number) <= 3 and int(number) <= _LARGEST_SPELT_NUMBER):
        return False
    words = _words_for(int(number), base_language(language))
    if words is None:
        return int(number) <= _LARGEST_NUMBER_ON_TRUST and not has_strays
    return words.search(translation) is not None


@cache
def _words_for(number: int, language: str) -> re.Pattern[str] | None:
    """Return a pattern for the cardinals, the ordinals and the month of a number, from Unicode's CLDR."""
    from babel import UnknownLocaleError, dates

    if language not in RbnfEngine.get_supported_languages():
        return None
    engine = _spelling_rules(language)
    words: set[str] = set()
    for purpose in (FormatPurpose.CARDINAL, FormatPurpose.ORDINAL):
        with suppress(Exception):  # The library has no common base class for a language that lacks a rule.
            words.update(engine.format_number(number, purpose).text_by_ruleset.values())
    if 1 <= number <= _MONTHS:
        with suppress(UnknownLocaleError):
            words.add(dates.get_month_names("wide", locale=language)[number])
    patterns = ["[- ]*".join(map(re.escape, re.split("[- \u00ad]+", word))) for word in words if word]
    return re.compile(rf"(?<![^\W{UNSPACED_SCRIPTS}])(?:{'|'.join(patterns)})", re.IGNORECASE) if patterns else None


@cache
def _spelling_rules(language: str) -> RbnfEngine:
    return RbnfEngine.for_language(language)
