"""Splits a line into sentences, and joins sentences into a line.

The library sentencex knows the abbreviations and quotation marks of each language. Tokenised text needs no such
knowledge, because there a full stop that ends a sentence stands alone.
"""

import re
from itertools import pairwise

import regex
import sentencex

from nmt.base.text import base_language

# Most lines have no such mark before their last word, and so they are never handed to the library.
_POSSIBLE_END = regex.compile(r"[\p{Sentence_Terminal}…][^\w\p{Sentence_Terminal}…]*+\w")
_TOKENIZED_END = re.compile(r" [.!?]+(?: [.!?)\]])* ")
_TOKENIZED_QUOTES = ("&quot; ", '" ')
_LETTER_AFTER_END = re.compile(r"(?<=[!?] )[a-z]")
# In these languages a number with a full stop is an ordinal, as in "im 19. Jahrhundert".
_LANGUAGES_WITH_DOTTED_ORDINALS = frozenset(
    ("bs", "cs", "da", "de", "et", "fi", "hr", "hu", "is", "lv", "nb", "nn", "no", "pl", "sk", "sl", "sr", "tr")
)
_ORDINAL = re.compile(r"(?<=\D\D )\d{1,3}\. $")
# The library also cuts at bullets, and inside names such as "NETWORKDAYS.INTL". This must come before a sentence.
_END = regex.compile(r"(?:[\p{Sentence_Terminal}…;]\W*\s|[。！？]\W*)$")
_WINDOW = 12  # These two patterns look at this many characters.
_FINAL_MARK = re.compile(r"""[.!?…:;。！？।؟۔]["'’”“»«)\]」』）\s]*$""")
# This matches a Chinese or Japanese character or punctuation mark, which no space should follow.
_UNSPACED_END = re.compile("[\u3001-\u30ff\u3400-\u9fff\uff01-\uff60]$")


def split_sentences(line: str, longest: int, language: str | None = None) -> list[str]:
    """Split a line into sentences. Cut any that has more than `longest` characters, at a space if possible."""
    starts = with_cuts(line, sentence_starts(line, language), longest)
    parts = (line[start:end].strip() for start, end in pairwise([0, *starts, len(line)]))
    return [part for part in parts if part]


def sentence_starts(line: str, language: str | None) -> list[int]:
    """Return the offsets at which the second and all later sentences of a line begin."""
    language = base_language(language or "en")
    # Greek asks questions with a semicolon.
    if not (_POSSIBLE_END.search(line) or (language == "el" and ";" in line)):
        return []
    is_cased = not line.islower()
    is_tokenized = " . " in f"{line} " or not (is_cased or re.search(r"\w[.!?] ", line))
    if is_tokenized and _TOKENIZED_END.search(line):
        starts = _starts_in_tokenized_text(line)
    else:
        starts = _starts_in_raw_text(line, language, is_cased)
    # A lower-case letter means that the sentence goes on, unless the whole line is in lower case.
    return [start for start in starts if start < len(line) and not (is_cased and line[start].islower())]


def with_cuts(line: str, starts: list[int], longest: int) -> list[int]:
    """Return `starts` with more offsets, so that no part has more than `longest` characters besides end spaces."""
    cuts = []
    for start, end in pairwise([0, *starts, len(line)]):
        cuts.append(start)
        text_end = start + len(line[start:end].rstrip())
        while text_end - start > longest:
            space = line.rfind(" ", start + 1, start + longest + 1)
            start = space + 1 if space > 0 else start + longest
            cuts.append(start)
    return cuts[1:]


def _starts_in_tokenized_text(line: str) -> list[int]:
    starts = []
    for match in _TOKENIZED_END.finditer(line):
        start = match.end()
        for quote in _TOKENIZED_QUOTES:
            if line.startswith(quote, start) and line.count(quote, 0, start) % 2:
                start += len(quote)
        if not line.startswith((",", ";", ":", "."), start):
            starts.append(start)
    return starts


def _starts_in_raw_text(line: str, language: str, is_cased: bool) -> list[int]:
    # The library goes on after a question that a lower-case letter follows.
    text = line if is_cased else _LETTER_AFTER_END.sub(lambda match: match[0].upper(), line)
    starts = []
    position = 0
    for sentence in filter(None, map(str.strip, sentencex.segment(language, text))):
        start = text.find(sentence, position)
        if start < 0:
            continue
        position = start + len(sentence)
        before = line[max(0, start - _WINDOW) : start]
        is_ordinal = language in _LANGUAGES_WITH_DOTTED_ORDINALS and _ORDINAL.search(before)
        if _END.search(before) and not is_ordinal:
            starts.append(start)
    return starts


def ends_sentence(line: str) -> bool:
    """Return whether a line ends in a mark that can end a sentence, before any closing quotes or brackets."""
    return bool(_FINAL_MARK.search(line))


def join_sentences(*sentences: str) -> str:
    """Join sentences with spaces, but put no space after a Chinese or Japanese sentence."""
    parts = []
    for sentence in sentences[:-1]:
        parts.append(sentence)
        if not _UNSPACED_END.match(sentence[-1:]):
            parts.append(" ")
    parts.extend(sentences[-1:])
    return "".join(parts)
