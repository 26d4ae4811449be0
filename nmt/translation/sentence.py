"""Turns a line as people write it into the sentences that a model reads."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import regex

from nmt.base.sentences import sentence_starts, with_cuts
from nmt.base.text import normalize_spaces
from nmt.translation.casing import usual_case
from nmt.translation.edits import apply_edits
from nmt.translation.glossary import Glossary
from nmt.translation.known_words import KnownWords
from nmt.translation.markup.accelerators import Accelerator, find_accelerator
from nmt.translation.markup.plain_text import Mark, PlainText, take_out
from nmt.translation.markup.tags import BLOCK_ELEMENTS, find_tags
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term, overlaps, verbatim_spans
from nmt.translation.unreadable import find_unreadable_symbols, with_plainer_punctuation, without_invisible

# A sentence is cut between words only if it has more characters than this, and than any source in training.
_SHORTEST_CUT = 400
_SHORTEST_PART_OF_IDENTIFIER = 3
_WORD = regex.compile(r"\w+")
_LETTER = regex.compile(r"\p{L}")


@dataclass
class Sentence:
    """A part of a line that is translated by itself."""

    written: str  # This is the text as the line has it.
    source: str  # This is what the model reads.
    terms: list[Term]
    result: str | None = None  # This is its translation, if that needs no model.
    remembered: str | None = None  # This is the translation of `source` in the translation memory.
    marks: list[Mark] = field(default_factory=list)
    accelerator: Accelerator | None = None
    in_capitals: bool = False
    touches_previous: bool = False  # Only markup stands between it and the sentence before.

    def is_readable_as_written(self, known: KnownWords) -> bool:
        """Return whether the sentence has tags that the model has learnt, and nothing else that it must not see."""
        if not (self.marks and known.reads_tags) or self.accelerator or self.in_capitals or self.remembered:
            return False
        return all(mark.text.startswith("<") and mark.name and known.knows(mark.name) for mark in self.marks)


def protects(search: SearchSettings, info: ModelInfo) -> bool:
    """Return whether a line is adapted to the model, and the translation mended."""
    return search.protect and info.habits.has_letters


@dataclass(frozen=True)
class LineReader:
    """Reads lines for one model and one search."""

    info: ModelInfo
    known: KnownWords
    glossary: Glossary
    memory: Mapping[str, str]
    search: SearchSettings
    knows_paragraphs: bool

    @property
    def protects(self) -> bool:
        return protects(self.search, self.info)

    def sentences(self, line: str) -> list[Sentence]:
        """Return the sentences of a line that has single spaces."""
        if line in self.memory:
            return [Sentence(line, line, [], result=self.memory[line])]
        return self._adapted_sentences(line) if self.protects else self._unchanged_sentences(line)

    def _unchanged_sentences(self, line: str) -> list[Sentence]:
        starts = self._sentence_starts(PlainText(line, [], ()))
        texts = [line[start:end].strip() for start, end in pairwise([0, *starts, len(line)])]
        return [Sentence(text, text, self.glossary.find(text, self.search.protect)) for text in texts if text]

    def _adapted_sentences(self, line: str) -> list[Sentence]:
        line = normalize_spaces(without_invisible(line))
        plain, accelerator = self._take_out_markup(line)
        starts = [0] if plain.text in self.memory else [0, *self._sentence_starts(plain)]
        sentences = []
        for span in _spans(line, plain, starts):
            if not span.written:
                continue
            sentence = self._read(span.written, span.text)
            sentence.marks = span.marks
            if accelerator and span.line_start <= accelerator.start < span.line_end:
                sentence.accelerator = accelerator
            sentence.touches_previous = line.endswith(">", 0, span.line_start)
            sentences.append(sentence)
        return sentences

    def _take_out_markup(self, line: str) -> tuple[PlainText, Accelerator | None]:
        """Return the line without its tags, its accelerator mark and the symbols that the model cannot read."""
        tags = find_tags(line)
        kept = [term.span for term in self.glossary.find(line, protect=True)] + [tag[:2] for tag in tags]
        accelerator = find_accelerator(line, kept, self._is_one_word)
        if accelerator:
            kept.append(accelerator[:2])
        symbols = find_unreadable_symbols(line, kept, self.known)
        return take_out(line, sorted(tags + symbols), accelerator), accelerator

    def _read(self, written: str, text: str) -> Sentence:
        if written in self.memory:
            return Sentence(written, text, [], result=self.memory[written])
        if text in self.memory:
            return Sentence(written, text, [], remembered=self.memory[text])
        terms = self.glossary.find(text, protect=True)
        without_verbatim = apply_edits(text, [(*term.span, "") for term in terms if term.verbatim]) if terms else text
        if not _LETTER.search(without_verbatim) and all(term.verbatim for term in terms):
            return Sentence(written, text, terms, result=written)
        # A glossary term in lower case matches in any case, so only the others need to keep theirs.
        kept = [
            term.span
            for term in terms
            if term.verbatim or not self.glossary.find(text[term.start : term.end].lower(), False)
        ]
        source, in_capitals = usual_case(text, kept, self.known, self.info.src_lang)
        source = normalize_spaces(with_plainer_punctuation(source, [term.span for term in terms], self.known))
        if source != text:
            terms = self.glossary.find(source, protect=True)
        return Sentence(written, source, terms, in_capitals=in_capitals)

    def _sentence_starts(self, plain: PlainText) -> list[int]:
        text = plain.text
        fits = self.known.fits(text)
        is_too_long = len(text) > self.info.longest_source or not fits
        splits = is_too_long or self.search.split_sentences is not False
        starts = sentence_starts(text, self.info.src_lang) if splits else []
        if self.knows_paragraphs and self.search.split_sentences is None and not is_too_long:
            starts = self._starts_needed_for_case(text, starts)
        if starts:
            terms = self.glossary.find(text, self.search.protect)
            starts = [start for start in starts if not any(term.start < start < term.end for term in terms)]
        for mark in plain.marks:
            start = mark.offset + text.startswith(" ", mark.offset)
            if mark.name in BLOCK_ELEMENTS and 0 < start < len(text):
                starts.append(start)
        longest = max(self.info.longest_source, _SHORTEST_CUT)
        starts = sorted(set(starts))
        if len(text) <= longest and fits:
            return starts
        cuts = with_cuts(text, starts, longest)
        if not fits:
            cuts = [cut for span in pairwise([0, *cuts, len(text)]) for cut in self._fitting_starts(text, *span)][1:]
        whole = verbatim_spans(text)
        return [cut for cut in cuts if not overlaps((cut, cut), whole)]

    def _fitting_starts(self, text: str, start: int, end: int) -> list[int]:
        """Return the starts of parts that fit the model. A part that does not is cut near its middle."""
        if end - start < 2 or self.known.fits(text[start:end]):
            return [start]
        middle = (start + end) // 2
        cut = text.rfind(" ", start + 1, middle) + 1 or middle
        return self._fitting_starts(text, start, cut) + self._fitting_starts(text, cut, end)

    def _starts_needed_for_case(self, text: str, starts: list[int]) -> list[int]:
        """Return those starts of sentences at which even a model that knows paragraphs needs its line split."""
        sentences = [text[start:end] for start, end in pairwise([0, *starts, len(text)])]
        needed = []
        for start, (before, after) in zip(starts, pairwise(sentences), strict=True):
            # A word that the model knows only in lower case must come first, where it is truecased.
            first_word = _WORD.search(text, start)
            has_unknown_start = first_word and math.isinf(self.known.rarity(first_word[0]))
            if has_unknown_start or self._is_in_capitals(before) != self._is_in_capitals(after):
                needed.append(start)
        return needed

    def _is_in_capitals(self, sentence: str) -> bool:
        return self.protects and sentence.isupper() and usual_case(sentence, [], self.known, self.info.src_lang)[1]

    def _is_one_word(self, before: str, after: str) -> bool:
        parts = (before, after)
        are_two_words = all(len(part) >= _SHORTEST_PART_OF_IDENTIFIER and self.known.knows(part) for part in parts)
        return self.known.knows(before + after) and not are_two_words


class _Span(NamedTuple):
    """The place of a sentence in its line, and its part of the plain text."""

    line_start: int
    line_end: int
    written: str
    text: str
    marks: list[Mark]  # Their offsets count from the start of `text`.


def _spans(line: str, plain: PlainText, starts: list[int]) -> Iterator[_Span]:
    """Cut a line where its plain text has the starts of sentences."""
    mark_lists = _marks_by_sentence(plain, starts)
    ends = [*starts[1:], len(plain.text)]
    line_start = 0
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        is_last = index == len(starts) - 1
        line_end = len(line) if is_last else _start_in_line(line, plain, end, mark_lists[index + 1])
        marks = [mark._replace(offset=max(0, mark.offset - start)) for mark in mark_lists[index]]
        yield _Span(line_start, line_end, line[line_start:line_end].strip(), plain.text[start:end].rstrip(), marks)
        line_start = line_end


def _marks_by_sentence(plain: PlainText, starts: Sequence[int]) -> list[list[Mark]]:
    """Share out the marks. Of those between two sentences, the second gets all from the first opening one on."""
    mark_lists: list[list[Mark]] = [[] for _ in starts]
    current = 0
    for mark in plain.marks:
        latest = bisect_right(starts, mark.offset + plain.text.startswith(" ", mark.offset)) - 1
        is_between = latest > 0 and mark.offset <= starts[latest]
        leans_right = mark.role == "open" or (mark.role == "void" and mark.space_before and not mark.space_after)
        current = max(current, latest - 1 if is_between and not leans_right else latest)
        mark_lists[current].append(mark)
    return mark_lists


def _start_in_line(line: str, plain: PlainText, start: int, marks: Sequence[Mark]) -> int:
    """Return where a sentence begins in the line, with the marks before its first character."""
    if marks and marks[0].offset <= start:
        return marks[0].origin
    position = plain.origins[start]
    has_accelerator = line[position - 1] in "_&~" and plain.origins[start - 1] < position - 1
    return position - has_accelerator
