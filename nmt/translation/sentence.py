"""Turns a line or a document's segment into the sentences that a model reads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import regex

from nmt.base.sentences import sentence_starts, with_cuts
from nmt.base.text import normalize_spaces
from nmt.segments.accelerators import with_accelerator
from nmt.segments.choices import with_whole_branches
from nmt.segments.parser import kinds_of, parse
from nmt.segments.patterns import PUNCTUATION
from nmt.segments.plain_text import Mark, PlainText, as_written, plain_text
from nmt.segments.promises import syntax_for_programs, with_strays_as_codes
from nmt.segments.spans import (
    CODE,
    Code,
    Segment,
    codes_of,
    flat,
    merged,
    spelt_out,
    spliced,
    text_of,
    written,
)
from nmt.translation.amounts import other_forms
from nmt.translation.casing import usual_case
from nmt.translation.glossary import Glossary
from nmt.translation.known_words import KnownWords
from nmt.translation.masking import FIRST_MASK
from nmt.translation.memory.entries import Memory
from nmt.translation.memory.matches import Match
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term, missing_terms
from nmt.translation.typography import usual_typography, with_unreadable_as_codes

# A sentence is cut between words only if it has more characters than this, and than any source in training.
_SHORTEST_CUT = 400
_SHORTEST_PART_OF_IDENTIFIER = 3
_LONGEST_FUNCTION_WORD = 5
_LONGEST_ATOM_TO_READ = 24  # For a longer one, the model reads a number.
_LEAST_MATCH_OF_PASSAGE = 0.7
_WORD = regex.compile(r"\w+")
_LETTER = regex.compile(r"\p{L}")
# Atoms with hardly any text between them are one expression, as in `{w}x{h}px`. Each atom is a NUL here.
_EXPRESSION = regex.compile(
    r"(?:(?<![\d.,:])\d[\d.,:]*+)?\0(?:(?:[-–+=×/.,:;\d ]{0,6}|[a-z]{1,2})\0)*+(?:[.,:]?\d++|[A-Za-z]{1,3}\b)?"
)


@dataclass
class Sentence:
    """A part of a line that is translated by itself."""

    segment: Segment
    plain: PlainText  # what the model reads
    terms: list[Term]
    kinds: frozenset[str] = frozenset()  # of the codes in its whole line
    before: Segment | None = None  # what parts it from the sentence before, unless that is the usual space
    result: Segment | None = None  # its translation, if that needs no model
    remembered: str | None = None  # the translation of its plain text in the memory
    in_capitals: bool = False
    written: Segment | None = None  # `segment` before its typography was adapted
    is_exact: bool = False  # `result` is from the memory.
    matches: Sequence[Match] = ()  # the near ones, best first

    @property
    def source(self) -> str:
        return self.plain.text

    @property
    def is_protected(self) -> bool:
        return bool(self.written or self.remembered)

    def is_readable_as_written(self, known: KnownWords) -> bool:
        """Return whether the sentence has tags that the model has learnt, and nothing else that it must not see."""
        if not known.reads_tags or self.in_capitals or self.remembered:
            return False
        codes = [mark.code for mark in self.plain.marks if self.source[mark.start : mark.end] != mark.code.text]
        are_tags = (code.kind == "tag" and len(code.text) <= _SHORTEST_CUT and known.knows(code.name) for code in codes)
        return bool(codes) and all(are_tags)


def _finished(segment: Segment, result: Segment, is_exact: bool = False) -> Sentence:
    return Sentence(segment, PlainText("", [], ()), [], result=result, is_exact=is_exact)


@dataclass(frozen=True)
class LineReader:
    """Reads lines for one model and one search."""

    info: ModelInfo
    known: KnownWords
    glossary: Glossary
    memory: Memory
    matches_read: int  # for each sentence, by the model
    search: SearchSettings
    protects: bool
    knows_paragraphs: bool

    def sentences(self, segment: Segment) -> list[Sentence]:
        if remembered := self._from_memory(segment):
            return [remembered]
        if not self.protects and not any(codes_of(segment)):
            line = written(segment)
            texts = (line[start:end].strip() for start, end in pairwise([0, *self._starts(line), len(line)]))
            return [self._from_memory([text]) or self._unprotected(text) for text in texts if text]
        segment = parse(segment)
        if "choice" in (kinds := kinds_of(segment)):
            segment = with_whole_branches(segment, self.info.tgt_lang)
        sentences: list[Sentence] = []
        for before, passage in _passages(segment):
            first, *others = self._sentences_of(passage, kinds)
            first.before = before
            sentences += [first, *others]
        return sentences

    def _unprotected(self, text: str) -> Sentence:
        return Sentence([text], plain_text([text], as_written), self.glossary.find(text), matches=self._near([text]))

    def _near(self, segment: Segment) -> list[Match]:
        return self.memory.near(written(segment), max(1, self.matches_read)) if self.memory else []

    def _exact(self, source: str) -> str | None:
        """A training pair with other syntax than its source, or without a glossary term, is only a near match."""
        translation = self.memory.translations.get(source)
        if translation and source in self.memory.from_training:
            is_sound = syntax_for_programs(source) == syntax_for_programs(translation)
            has_stray_mark = translation.count("_") > source.count("_")
            if not is_sound or has_stray_mark or missing_terms(translation, self.glossary.find(source)):
                return None
        return translation

    def _from_memory(self, segment: Segment) -> Sentence | None:
        translation = self._exact(normalize_spaces(written(segment))) if self.memory else None
        if translation is None:
            return None
        text = written(segment)
        result: Segment = [text[: len(text) - len(text.lstrip())], translation, text[len(text.rstrip()) :]]
        return _finished(segment, result, is_exact=True)

    def _sentences_of(self, passage: Segment, kinds: frozenset[str]) -> list[Sentence]:
        if not self.info.habits.copies_numbers:
            passage = merged(p.text if isinstance(p, Code) and p.kind == "number" else p for p in passage)
        if remembered := self._from_memory(passage):
            return [remembered]
        passage = with_accelerator(passage, self._is_one_word)
        plain = plain_text(passage, self._rough_reading)
        is_remembered = self.memory and self._exact(plain_text(passage, as_written).text)
        starts = [] if is_remembered else self._starts(plain.text)
        inside_atoms = {offset for atom in plain.atoms for offset in range(atom.start + 1, atom.end)}
        if not (starts := [plain.origins[start] for start in starts if start not in inside_atoms]):
            return [self._sentence(passage, kinds)]
        items = spelt_out(passage)
        cuts = sorted({0, *(_cut_before(items, start) for start in starts), len(items)})
        sentences = []
        for start, end in pairwise(cuts):
            sentences.append(self._sentence(merged(items[start : end - (items[end - 1] == " ")]), kinds))
            follows_markup = isinstance(last := items[start - 1], Code) and last.kind not in PUNCTUATION
            sentences[-1].before = [] if follows_markup else None
        is_any_exact = any(sentence.is_exact or sentence.remembered for sentence in sentences)
        if not is_any_exact and self._is_repaired_whole(passage, plain.text):
            return [self._sentence(passage, kinds)]
        return sentences

    def _is_repaired_whole(self, passage: Segment, text: str) -> bool:
        """Return whether the model should read a passage of several sentences together with its match."""
        fits = len(text) <= self.info.longest_source and self.known.fits(text)
        if not (self.matches_read and fits and self.search.split_sentences is None):
            return False
        return any(match.similarity >= _LEAST_MATCH_OF_PASSAGE for match in self._near(passage))

    def _sentence(self, segment: Segment, kinds: frozenset[str]) -> Sentence:
        if self.memory:
            if remembered := self._from_memory(segment):
                return remembered
            plain = plain_text(segment, as_written)
            if translation := self._exact(plain.text):
                hidden = plain._replace(marks=[mark for mark in plain.marks if mark.is_hidden])
                return Sentence(segment, hidden, [], remembered=translation)
        adapted = self._with_terms_as_codes(segment)
        if not (_LETTER.search(text_of(adapted)) or "term" in kinds_of(adapted) or self.glossary.find(flat(adapted))):
            return _finished(segment, segment)

        apostrophe = self.info.habits.apostrophe
        adapted = merged(usual_typography(p, self.known, apostrophe) if isinstance(p, str) else p for p in adapted)
        adapted = with_unreadable_as_codes(with_strays_as_codes(adapted, kinds), self.known)
        plain = self._plain_text(_with_expressions(adapted))
        text, kept = plain.text, [atom.span for atom in plain.atoms]
        # A glossary term in lower case matches in any case, so only the others need to keep theirs.
        cased = [
            term.span
            for term in self.glossary.find(text, kept)
            if not self.glossary.find(text[slice(*term.span)].lower())
        ]
        source, in_capitals = usual_case(text, kept + cased, self.known, self.info.src_lang)
        terms = self.glossary.find(source, kept) + [self._term_of(atom, source) for atom in plain.atoms]
        plain = PlainText(source, [mark for mark in plain.marks if mark.code.kind != "term"], ())
        matches = self._near(segment)
        return Sentence(adapted, plain, sorted(terms), kinds, in_capitals=in_capitals, written=segment, matches=matches)

    def _with_terms_as_codes(self, segment: Segment) -> Segment:
        """Keep the glossary's terms as they are, where they have marks that would be parsed or adapted."""
        if not self.glossary:
            return segment
        text, marks, origins = plain_text(segment, as_written)
        kept = [mark.span for mark in marks if mark.code.role == "word" and mark.code.kind not in ("number", "path")]
        splices = []
        for start, end, targets, *_ in self.glossary.find(text, kept):
            written_as = text[start:end]
            is_plain = all(map(self.known.can_read, written_as)) and written_as.replace(" ", "").isalnum()
            cuts = [mark for mark in marks if mark.start < start < mark.end or mark.start < end < mark.end]
            if not (is_plain or cuts or any(start < mark.start == mark.end < end for mark in marks)):
                splices.append(
                    (origins[start], origins[end - 1] + 1, [Code("word", targets, text=written_as, kind="term")])
                )
        return spliced(segment, splices)

    def _term_of(self, atom: Mark, source: str) -> Term:
        if atom.code.kind == "term":
            return Term(*atom.span, atom.code.content)
        reading = source[atom.start : atom.end]
        return Term(
            *atom.span, (reading,), True, other_forms(reading, self.info.tgt_lang) * (atom.code.kind == "number")
        )

    def _plain_text(self, segment: Segment) -> PlainText:
        """The model reads atoms or their stand-ins, and the brackets and quotes of which it gets both."""
        codes = list(codes_of(segment))
        if not codes:
            return plain_text(segment, as_written)
        numbers = set(regex.findall(r"\d+", written(segment)))
        stand_ins = (str(number) for number in count(FIRST_MASK) if str(number) not in numbers)
        readings = {}
        # Brackets around nothing but a hidden code are hidden with it.
        triples = zip(segment, segment[1:], segment[2:], strict=False)
        emptied = {a for a, b, c in triples if getattr(b, "role", "") == "void" and getattr(c, "opener", None) is a}
        present = set(codes) - emptied
        for code in codes:
            if code.role == "word" and code.example and code.example not in numbers:
                readings[code] = code.example
                numbers.add(code.example)
            elif code.role == "word":
                readings[code] = code.text if code.kind == "term" or self._can_read(code) else next(stand_ins)
            elif code.kind in PUNCTUATION and code.opener and code.opener in present:
                pair = {half: usual_typography(half.text, self.known) for half in (code.opener, code)}
                readings |= pair if all(map(self.known.can_read, "".join(pair.values()))) else {}
        return plain_text(segment, lambda code: readings.get(code, ""))

    def _can_read(self, atom: Code) -> bool:
        is_short = 0 < len(atom.text) <= _LONGEST_ATOM_TO_READ and atom.text == normalize_spaces(atom.text)
        return is_short and atom.kind != "count" and CODE not in atom.text and all(map(self.known.can_read, atom.text))

    def _rough_reading(self, code: Code) -> str:
        return "N0" if code.role == "word" and not self._can_read(code) else as_written(code)

    def _starts(self, text: str) -> list[int]:
        fits = self.known.fits(text)
        is_too_long = len(text) > self.info.longest_source or not fits
        splits = is_too_long or self.search.split_sentences is not False
        abbreviations = self.info.habits.abbreviations
        starts = sentence_starts(text, self.info.src_lang, abbreviations, self._begins_sentence) if splits else []
        if self.knows_paragraphs and self.search.split_sentences is None and not is_too_long:
            starts = self._starts_needed_for_case(text, starts)
        if starts:
            in_terms = {offset for term in self.glossary.find(text) for offset in range(term.start + 1, term.end)}
            starts = [start for start in starts if start not in in_terms]
        longest = max(self.info.longest_source, _SHORTEST_CUT)
        if len(text) <= longest and fits:
            return starts
        cuts = with_cuts(text, starts, longest)
        if fits:
            return cuts
        return [cut for span in pairwise([0, *cuts, len(text)]) for cut in self._fitting_starts(text, *span)][1:]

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

    def _begins_sentence(self, word: str) -> bool:
        """Return whether a word with a capital is a short one that the model knows better without."""
        return len(word) <= _LONGEST_FUNCTION_WORD and self.known.rarity(word.lower()) < min(2, self.known.rarity(word))

    def _is_one_word(self, before: str, after: str) -> bool:
        parts = (before, after)
        are_two_words = all(len(part) >= _SHORTEST_PART_OF_IDENTIFIER and self.known.knows(part) for part in parts)
        return self.known.knows(before + after) and not are_two_words


def _passages(segment: Segment) -> Iterator[tuple[Segment, Segment]]:
    """Cut a segment at its stops. Yield each passage, after the stops and spaces that come before it."""
    before: Segment = []
    passage: Segment = []
    for index, part in enumerate([*segment, Code("stop")]):
        if isinstance(part, str) or part.role not in ("stop", "break") or _goes_on(segment, index):
            passage.append(part)
            continue
        if passage and isinstance(first := passage[0], str):
            before.append(first[: len(first) - len(first.lstrip())])
            passage[0] = first.lstrip()
        after = ""
        if passage and isinstance(last := passage[-1], str):
            after, passage[-1] = last[len(last.rstrip()) :], last.rstrip()
        if any(passage):
            yield merged(before), merged(passage)
            before = []
        before += [after, *segment[index : index + 1]]
        passage = []
    if any(before):
        yield merged(before), []


def _goes_on(segment: Segment, index: int) -> bool:
    """Return whether a part is a line break after which the sentence goes on."""
    if index == len(segment) or getattr(segment[index], "role", None) != "break":
        return False
    before = text_of(segment[max(0, index - 4) : index]).rstrip()
    after = text_of(segment[index + 1 : index + 5]).lstrip()
    return after[:1].islower() and (before[-1:].isalnum() or before.endswith(","))


def _cut_before(items: Segment, start: int) -> int:
    """Of the codes between two sentences, the second gets those after the last space, or else those that open."""
    first = start
    while first > 0 and isinstance(code := items[first - 1], Code) and code.role != "word":
        first -= 1
    if items[first - 1] == " ":
        return first
    return next((index for index in range(first, start) if getattr(items[index], "role", "") == "open"), start)


def _with_expressions(segment: Segment) -> Segment:
    """Make one code of each expression. Its content is its parts."""
    if not any(code.role == "word" for code in codes_of(segment)):
        return segment
    items = spelt_out(segment)
    text = "".join(
        item if isinstance(item, str) else "\0" if item.role == "word" and item.kind != "term" else CODE
        for item in items
    )
    runs = [(match.span(), merged(items[match.start() : match.end()])) for match in _EXPRESSION.finditer(text)]
    return spliced(
        segment, [(*span, [Code("word", run, text=written(run), kind="expression")]) for span, run in runs if run[1:]]
    )
