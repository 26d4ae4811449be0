"""Plain text. Lines that were wrapped are joined into their paragraph, and its translation is wrapped alike."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from nmt.base.sentences import ends_sentence, join_sentences
from nmt.base.text import UNSPACED_CHARACTER
from nmt.documents.document import Document, SourceFile
from nmt.documents.text_file import TextFile
from nmt.segments.spans import Segment, text_of

_QUOTE_MARKS = r"[ \t]*(?:>[ \t]*)*"
_INDENT = re.compile(_QUOTE_MARKS)
_INDENT_AND_BULLET = re.compile(rf"{_QUOTE_MARKS}(?P<bullet>(?:[-*+•–]|\(?(?:\d{{1,3}}|[a-z])[.)])[ \t]+)?")
_VERY_LONG_WORD = re.compile(r"[!-~]{40}")  # An address may be longer than the width of its paragraph.
_GAP = re.compile(f" |{UNSPACED_CHARACTER.pattern}")
_NO_SPACE = re.compile("[^ ]")
_FIELD = re.compile(r"\s*[A-Z][\w-]*: ")
# A line is full if the next word would have made it longer than this share of the longest line beside it.
_FULL = 0.8
_NARROWEST_WRAP = 24


class _Paragraph(NamedTuple):
    lines: list[str]
    first_prefix: str
    later_prefix: str


class PlainTextDocument(Document):
    def __init__(self, file: SourceFile) -> None:
        self._file = TextFile.of(file)
        self._paragraphs = list(_paragraphs(self._file.text.split("\n")))
        self.segments = [[_text(paragraph)] for paragraph in self._paragraphs]

    def write(self, translations: Sequence[Segment]) -> bytes:
        lines = []
        for paragraph, segment, translation in zip(self._paragraphs, self.segments, translations, strict=True):
            lines += paragraph.lines if translation == segment else _lay_out(text_of(translation), paragraph)
        return self._file.encode("\n".join(lines))


def _paragraphs(lines: list[str]) -> Iterator[_Paragraph]:
    for has_words, group in groupby(lines, lambda line: any(map(str.isalnum, line))):
        block = list(group)
        continues = _find_wraps(block) if has_words else [False] * (len(block) - 1)
        starts = [0, *(index for index, goes_on in enumerate(continues, 1) if not goes_on), len(block)]
        for start, end in pairwise(starts):
            yield _Paragraph(
                block[start:end], _prefix(_INDENT_AND_BULLET, block[start]), _prefix(_INDENT, block[end - 1])
            )


def _find_wraps(block: list[str]) -> list[bool]:
    """Return for each line but the last whether its paragraph goes on in the next line."""
    width = max((len(line) for line in block if not _VERY_LONG_WORD.search(line)), default=0)
    is_full = []
    is_inside_sentence = []
    for line, next_line in pairwise(block):
        prefix = _prefix(_INDENT_AND_BULLET, next_line)
        next_word = next_line[len(prefix) :].partition(" ")[0]
        may_go_on = prefix == _prefix(_INDENT, next_line) and "\t" not in line.strip()
        may_go_on = may_go_on and not (_FIELD.match(line) and _FIELD.match(next_line))
        is_long = len(line) + 1 + len(next_word) > max(_FULL * width, _NARROWEST_WRAP)
        is_full.append(may_go_on and is_long)
        is_inside_sentence.append(is_full[-1] and not ends_sentence(line))
    # Where every line is a sentence or a label, some lines are full by chance.
    is_one_sentence = block[0].lstrip()[0].isupper() and block[-1].lstrip()[0].islower()
    has_sentences = is_one_sentence or any(map(ends_sentence, block))
    is_wrapped = has_sentences and 2 * sum(is_inside_sentence) >= sum(is_full)
    return [full and is_wrapped and any(is_inside_sentence) for full in is_full]


def _prefix(pattern: re.Pattern[str], line: str) -> str:
    match = pattern.match(line)
    return match[0] if match else ""


def _text(paragraph: _Paragraph) -> str:
    first, *others = paragraph.lines
    first = first[len(paragraph.first_prefix) :]
    if not others:
        return first
    lines = [first.rstrip(), *(line[len(_prefix(_INDENT, line)) :].rstrip() for line in others)]
    # A word that ends its line in a hyphen goes on in the next one.
    return join_sentences(*re.sub(r"(?<=[^\W\d]-)\n(?=\w)", "", "\n".join(lines)).split("\n"))


def _lay_out(text: str, paragraph: _Paragraph) -> list[str]:
    if len(paragraph.lines) == 1:
        return [paragraph.first_prefix + text]
    # The module textwrap takes quadratic time on text without spaces.
    width = max(map(len, paragraph.lines))
    lines: list[str] = []
    start = 0
    while start < len(text):
        prefix = paragraph.later_prefix if lines else paragraph.first_prefix
        end = start + max(width - len(prefix), width // 2, 1)
        if end < len(text) and not UNSPACED_CHARACTER.search(text, end - 1, end + 1):
            space = text.rfind(" ", start + 1, end + 1)
            end = space if space > 0 else next((match.start() for match in _GAP.finditer(text, end)), len(text))
        lines.append(prefix + text[start:end].strip(" "))
        start = next((match.start() for match in _NO_SPACE.finditer(text, end)), len(text))
    return lines
