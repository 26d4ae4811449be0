"""Gives text in capitals or in title case the case that a model knows, and puts a translation into capitals."""

import math
from collections.abc import Sequence

import regex

from nmt.base.text import base_language
from nmt.segments.spans import Span, overlaps
from nmt.translation.known_words import KnownWords

_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")
# Unicode counts the letters of Cherokee as capitals too, although its text has no others.
_CAPITALS = regex.compile(r"[[\p{Lu}\p{M}]--\p{Cherokee}]+", regex.VERSION1)
_LONG_LOWER_CASE_WORD = regex.compile(r"(?:^| )\p{Ll}{5,}[ ,]")
_LONGEST_MINOR_WORD = 4  # A title may have such short words in lower case, as it has "with".
# Menus are in title case too. A model that knows most words of a title as they are written has learnt from such text.
_LEAST_UNFAMILIAR_SHARE = 1 / 3
# A capital sharp s keeps "Maße" apart from "Masse".
_SPECIAL_CAPITALS = {"ß": "ẞ"}
_TURKIC_LANGUAGES = ("az", "tr")


def usual_case(sentence: str, kept: Sequence[Span], known: KnownWords, language: str) -> tuple[str, bool]:
    """Return the sentence as the model knows it best, at the same length, and whether it was taken out of capitals."""
    if _LONG_LOWER_CASE_WORD.search(sentence) or sentence.islower():
        return sentence, False
    matches = [match for match in _WORD.finditer(sentence) if not overlaps(match.span(), kept)]
    words = [match[0] for match in matches]
    in_capitals = all(map(_CAPITALS.fullmatch, words))
    if not (in_capitals or _is_title(words)):
        return sentence, False

    forms = [_best_form(word, known, language) for word in words]
    for index, match in enumerate(matches):
        if sentence[match.start() - 1 : match.start()] in ("'", "’") and index > 0:
            forms[index] = _case_forms(match[0], language)[1]
    if forms and math.isfinite(known.rarity(forms[0].capitalize())) and forms[0].islower():
        forms[0] = words[0][0] + forms[0][1:]
    unfamiliar = sum(map(_is_less_familiar, map(known.rarity, words), map(known.rarity, forms)))
    if unfamiliar == 0 or (not in_capitals and unfamiliar < _LEAST_UNFAMILIAR_SHARE * len(words)):
        return sentence, False
    characters = list(sentence)
    for match, form in zip(matches, forms, strict=True):
        characters[match.start() : match.end()] = form
    return "".join(characters), in_capitals


def to_capitals(text: str, kept: Sequence[Span], language: str) -> str:
    """Return the text in capitals outside the `kept` spans, at the same length."""
    special = _SPECIAL_CAPITALS | ({"i": "İ"} if base_language(language) in _TURKIC_LANGUAGES else {})
    characters = [special.get(character, character.upper())[0] for character in text]
    for start, end in kept:
        characters[start:end] = text[start:end]
    return "".join(characters)


def _is_title(words: list[str]) -> bool:
    capitalised = sum(bool(_CAPITALS.match(word)) for word in words[1:])
    others_are_minor = all(_CAPITALS.match(word) or len(word) <= _LONGEST_MINOR_WORD for word in words)
    return others_are_minor and 2 * capitalised >= len(words) - 1 > 0


def _best_form(word: str, known: KnownWords, language: str) -> str:
    forms = _case_forms(word, language)
    usual = known.usual_form(forms[1])
    return usual if usual and len(usual) == len(word) else min(forms, key=known.rarity)


def _case_forms(word: str, language: str) -> list[str]:
    """Return the word as it is, in lower case, and with a capital. They all have the same length."""
    special = {"İ": "i"} | ({"I": "ı"} if base_language(language) in _TURKIC_LANGUAGES else {})
    lower = "".join(special.get(character, character) for character in word).lower()
    if len(lower) != len(word):
        return [word, word]
    return [word, lower, word[0] + lower[1:]]


def _is_less_familiar(rarity: float, other_rarity: float) -> bool:
    """Return whether the first word takes more tokens than the second."""
    if math.isinf(rarity) or math.isinf(other_rarity):
        return rarity > other_rarity
    return int(rarity) > int(other_rarity)
