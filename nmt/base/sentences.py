"""Splits a line into sentences, and joins sentences into a line.

The library sentencex knows the abbreviations and quotation marks of each language. Tokenised text needs no such
knowledge, because there a full stop that ends a sentence stands alone.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import regex
import sentencex

from nmt.base.text import base_language

# Most lines have no such mark before their last word, and so they are never handed to the library.
_POSSIBLE_END = regex.compile(r"[\p{Sentence_Terminal}…][^\w\p{Sentence_Terminal}…]*+\w")
_TOKENIZED_END = re.compile(r" [.!?]+(?: [.!?)\]])* ")
_TOKENIZED_QUOTES = ("&quot; ", '" ')
_LETTER_AFTER_END = re.compile(r"(?<=[!?] )[a-z]")
# This is a short word or number with a full stop, as in "Vol. 3" and "im 19. Jahrhundert".
_SHORT_WORD = r"(?<![\w.,:/-])(\p{L}{1,5}|\d{1,3})\."
_SHORT_WORD_BEFORE = regex.compile(rf"{_SHORT_WORD} $")
_SHORT_WORD_IN_CORPUS = regex.compile(rf"(?<=. ){_SHORT_WORD}(?=( \w)|\W*$)")
_QUOTED_QUESTION = re.compile(r'[?!][”"“»«] $')  # as in: "Why?" Tom asked.
_FEWEST_ABBREVIATED = 3
_LEAST_SHARE_INSIDE = 0.6
_LONGEST_PART = 2000  # The library needs more than linear time, so it gets a long line in parts.
# The library also cuts at bullets, and inside names such as "NETWORKDAYS.INTL". This must come before a sentence.
_END = regex.compile(r"(?:[\p{Sentence_Terminal}…;]\W*\s|[。！？]\W*)$")
_WINDOW = 12  # The patterns for what comes before a sentence look at this many characters.
_FINAL_MARK = re.compile(r"""[.!?…:;。！？।؟۔]["'’”“»«)\]」』）\s]*$""")
# This matches a Chinese or Japanese character or punctuation mark, which no space should follow.
_UNSPACED_END = re.compile("[\u3001-\u30ff\u3400-\u9fff\uff01-\uff60]$")


def split_sentences(line: str, longest: int, language: str | None = None) -> list[str]:
    """Split a line into sentences. Cut any that has more than `longest` characters, at a space if possible."""
    starts = with_cuts(line, sentence_starts(line, language), longest)
    parts = (line[start:end].strip() for start, end in pairwise([0, *starts, len(line)]))
    return [part for part in parts if part]


def find_abbreviations(lines: Sequence[str]) -> str:
    """Return the words whose full stop mostly stands inside a line, with spaces between. "0" stands for any number."""
    inside: Counter[str] = Counter()
    dotted: Counter[str] = Counter()
    for line in lines:
        for word, following in _SHORT_WORD_IN_CORPUS.findall(line):
            dotted["0" if word.isdecimal() else word] += 1
            inside["0" if word.isdecimal() else word] += bool(following)
    # An abbreviation is seldom without its full stop, unlike the last word of a sentence in a paragraph.
    undotted = Counter(word for line in lines for word in line.split(" ") if word in inside)
    needed = {word: _LEAST_SHARE_INSIDE * (dotted[word] + undotted[word] * (word != "0")) for word in inside}
    return " ".join(sorted(word for word in inside if inside[word] >= max(_FEWEST_ABBREVIATED, needed[word])))


def sentence_starts(
    line: str,
    language: str | None,
    abbreviations: str | None = None,
    begins_sentence: Callable[[str], bool] = lambda _: False,
) -> list[int]:
    """Return the offsets at which the second and all later sentences of a line begin.

    After a quoted question or one of the `abbreviations`, a sentence starts only with a word that `begins_sentence`.
    If they are not known, a number may be an ordinal.
    """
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
    known = set(("0" if abbreviations is None else abbreviations).split())

    def is_start(start: int) -> bool:
        # A lower-case letter means that the sentence goes on, unless the whole line is in lower case.
        if start >= len(line) or (is_cased and line[start].islower()):
            return False
        before, word = line[max(0, start - _WINDOW) : start], re.split(r"\W", line[start : start + _WINDOW])[0]
        if word and _QUOTED_QUESTION.search(before):
            return begins_sentence(word)
        if not (short := _SHORT_WORD_BEFORE.search(before)):
            return True
        if ("0" if short[1].isdecimal() else short[1]) in known:
            return begins_sentence(word)
        return not (word[:1].isdecimal() and (short[1].istitle() or len(short[1]) <= 2))

    return list(filter(is_start, starts))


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
    quotes = {quote: [match.start() for match in re.finditer(quote, line)] for quote in _TOKENIZED_QUOTES}
    for match in _TOKENIZED_END.finditer(line):
        start = match.end()
        for quote, offsets in quotes.items():
            if line[start : start + len(quote)] in (quote, quote[:-1]) and bisect_left(offsets, start) % 2:
                start += len(quote)
        if not line.startswith((",", ";", ":", "."), start):
            starts.append(start)
    return starts


def _starts_in_raw_text(line: str, language: str, is_cased: bool) -> list[int]:
    # The library goes on after a question that a lower-case letter follows.
    text = line if is_cased else _LETTER_AFTER_END.sub(lambda match: match[0].upper(), line)
    starts: list[int] = []
    position = 0
    while position < len(text):
        end = position + _LONGEST_PART
        for sentence in filter(None, map(str.strip, sentencex.segment(language, text[position:end]))):
            if (start := text.find(sentence, position, end)) >= 0:
                position = start + len(sentence)
                if _END.search(line[max(0, start - _WINDOW) : start]) and start not in starts[-1:]:
                    starts.append(start)
        # The last sentence may go on in the next part.
        goes_on = end < len(text) and starts and starts[-1] > end - _LONGEST_PART // 2
        position = starts[-1] if goes_on else end
    return starts


def ends_sentence(line: str) -> bool:
    """Return whether a line ends in a mark that can end a sentence, before any closing quotes or brackets."""
    return bool(_FINAL_MARK.search(line))


def join_sentences(*sentences: str) -> str:
    """Join sentences with spaces, but put no space after a Chinese or Japanese sentence."""
    return "".join([*(sentence + space_after(sentence) for sentence in sentences[:-1]), *sentences[-1:]])


def space_after(sentence: str) -> str:
    return "" if _UNSPACED_END.match(sentence[-1:]) else " "
