"""Finds the names of a source that its translation lacks, and corrects those that it has garbled.

A name is a word that training never saw, and that the model could only guess at. An unseen compound or inflection is
made of long subwords, and the model's translation of it stands.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import regex
from rapidfuzz.distance import Indel

from nmt.base.text import base_language
from nmt.segments.spans import Edit, Span, overlaps
from nmt.translation.known_words import SPELT_WORD, KnownWords
from nmt.translation.model_info import ModelInfo

# These scripts have spaces between words, and names pass unchanged among the languages of each.
_SCRIPTS = ("Latin", "Cyrillic", "Greek", "Arabic", "Devanagari", "Hebrew")
_LETTER_OF_SCRIPT = [regex.compile(rf"\p{{{script}}}") for script in _SCRIPTS]
_LETTER = regex.compile(r"\p{L}")
_LANGUAGES_WITH_CAPITAL_NOUNS = ("de", "lb")
# The subwords of a possible name, and of a sure one, have at most this many letters on average.
_LONGEST_MEAN_SUBWORD = 3.5
_LONGEST_MEAN_SUBWORD_IF_SURE = 2.25
_FEWEST_SUBWORDS_IF_SURE = 3
_LEAST_SIMILARITY = 0.55


class Name(NamedTuple):
    """A word of the source. Unless it is sure to be a name, it only takes the place of a word that a model made up."""

    start: int
    end: int
    is_sure: bool


def find_names(sentence: str, kept: Sequence[Span], known: KnownWords, info: ModelInfo) -> list[Name]:
    """Return the names outside the `kept` spans. A corpus that adapts its names still copies acronyms."""
    names = []
    for match in SPELT_WORD.finditer(sentence):
        word = match[0]
        may_be_name = not sentence.isupper() if word.isupper() else info.habits.copies_names
        if not (may_be_name and known.is_unseen(word)) or overlaps(match.span(), kept):
            continue
        rarity = known.rarity(word)
        fewest_if_sure = max(_FEWEST_SUBWORDS_IF_SURE, math.ceil(len(word) / _LONGEST_MEAN_SUBWORD_IF_SURE))
        is_sure = rarity >= fewest_if_sure or _has_telling_capital(sentence, match.start(), info.src_lang)
        if is_sure or rarity >= math.ceil(len(word) / _LONGEST_MEAN_SUBWORD):
            names.append(Name(*match.span(), is_sure))
    return names


def correct_names(
    source: str, names: Sequence[Name], translation: str, kept: Sequence[Span], known: KnownWords
) -> tuple[list[Edit], list[Span]]:
    """Return edits that correct the garbled names of a translation, and the sure names that it lacks."""
    lower_translation = translation.lower()
    lacking = [name for name in names if source[name.start : name.end].lower() not in lower_translation]
    lacking = [name for name in lacking if _share_a_script(source[name.start : name.end], translation)]
    if not lacking:
        return [], []
    source_words = set(SPELT_WORD.findall(source.lower()))
    strays = [
        match
        for match in SPELT_WORD.finditer(translation)
        if match[0].lower() not in source_words and not overlaps(match.span(), kept)
    ]
    edits = []
    missing = []
    for start, end, is_sure in lacking:
        name = source[start:end]
        candidates = [stray for stray in strays if is_sure or known.is_unseen(stray[0])]
        similarities = [Indel.normalized_similarity(name.lower(), stray[0].lower()) for stray in candidates]
        if max(similarities, default=0) >= _LEAST_SIMILARITY:
            garbled = candidates[similarities.index(max(similarities))]
            strays.remove(garbled)
            edits.append((*garbled.span(), name))
        elif is_sure:
            missing.append((start, end))
    return edits, missing


def _has_telling_capital(sentence: str, start: int, language: str) -> bool:
    """Return whether a word has a capital although it follows a word in lower case."""
    if not sentence[start].isupper() or base_language(language) in _LANGUAGES_WITH_CAPITAL_NOUNS:
        return False
    words_before = sentence[:start].split()
    return bool(words_before) and words_before[-1].isalpha() and words_before[-1].islower()


def _share_a_script(name: str, translation: str) -> bool:
    script = next((script for script in _LETTER_OF_SCRIPT if script.match(name)), None)
    return script is not None and 2 * len(script.findall(translation)) >= len(_LETTER.findall(translation))
