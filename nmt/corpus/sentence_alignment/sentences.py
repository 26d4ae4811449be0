"""Reads the sentences of a document, which either is running text or has one sentence on each line."""

from collections.abc import Iterator
from itertools import chain, groupby, pairwise
from typing import Literal

from nmt.base.sentences import ends_sentence, join_sentences, split_sentences
from nmt.base.text import normalize_spaces
from nmt.corpus import limits
from nmt.corpus.reader import read_text
from nmt.corpus.settings import ReadSettings

Layout = Literal["auto", "lines", "running"]


def read_document(path: str, side: Literal["source", "target"], reading: ReadSettings, layout: Layout) -> list[str]:
    """Return the sentences of a document.

    If it has one sentence on each line, blank lines are kept, so that a sentence has the number of its line.
    """
    lines = list(map(normalize_spaces, chain.from_iterable(read_text(path, side, reading))))
    if layout == "lines":
        return lines
    is_wrapped = _is_hard_wrapped(lines)
    paragraphs = _join_paragraphs(lines) if is_wrapped else lines
    language = reading.src_lang if side == "source" else reading.tgt_lang
    sentences: list[str] = []
    for paragraph in paragraphs:
        sentences.extend(split_sentences(paragraph, limits.LINE_CHARACTERS, language))
    # Even a list of sentences has some lines that hold two, so only many more sentences than lines show running text.
    has_long_lines = len(sentences) > 1.25 * sum(map(bool, lines))
    if layout == "running" or is_wrapped or has_long_lines:
        return sentences
    return lines


def _is_hard_wrapped(lines: list[str]) -> bool:
    """Return whether most lines end because they are full, and not because a sentence ends."""
    inner_lines = [line for line, next_line in pairwise(lines) if line and next_line]
    if len(inner_lines) < 3:
        return False
    width = sorted(map(len, inner_lines))[len(inner_lines) * 9 // 10]
    full_lines = [line for line in inner_lines if len(line) > 0.75 * width and not ends_sentence(line)]
    return len(full_lines) > len(inner_lines) / 2


def _join_paragraphs(lines: list[str]) -> Iterator[str]:
    for has_text, paragraph in groupby(lines, bool):
        if has_text:
            yield join_sentences(*paragraph)
