"""Removes what a model adds because it has only seen whole sentences: repeated words, and a final full stop."""

import re

from nmt.base.text import UNSPACED_CHARACTER

_LONGEST_FRAGMENT = 4  # This is counted in words.
_CHARACTERS_PER_UNSPACED_WORD = 2
_FINAL_FULL_STOP = re.compile(r"(?<![.\s]) ?[.。]$")
_REPEAT = re.compile(r"(?<!\S)([^\W\d]\S*(?: \S+){0,5}?)(?: \1(?![\w-]))+", re.IGNORECASE)
_WORD = re.compile(r"\w+")


def is_fragment(source: str) -> bool:
    """Return whether a source is a few words, such as a label or a heading."""
    if source.count(" ") >= _LONGEST_FRAGMENT:
        return False
    return len(UNSPACED_CHARACTER.findall(source)) <= _LONGEST_FRAGMENT * _CHARACTERS_PER_UNSPACED_WORD


def without_repeats(source: str, translation: str) -> str:
    """Keep only the first of words that follow themselves, unless the source repeats itself too.

    In a whole sentence, words may rightly come twice, as in "that that".
    """
    if not _REPEAT.search(translation):
        return translation
    source_words = _WORD.findall(source.lower())
    is_short = is_fragment(source)
    if _REPEAT.search(" ".join(source_words)) or (is_short and len(set(source_words)) < len(source_words)):
        return translation

    def keep_first(match: re.Match[str]) -> str:
        is_only_twice = len(match[0]) == 2 * len(match[1]) + 1
        return match[0] if is_only_twice and not is_short else match[1]

    return _REPEAT.sub(keep_first, translation)


def without_added_full_stop(source: str, translation: str) -> str:
    """Remove the full stop from the translation of a fragment that ends in a word."""
    if source[-1:].isalnum() and is_fragment(source):
        return _FINAL_FULL_STOP.sub("", translation)
    return translation
