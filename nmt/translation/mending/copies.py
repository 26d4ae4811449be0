"""Makes sure that a translation has the atoms, the numbers, the names and the symbols of its source.

A garbled copy is recognised by its spelling. Only what is still missing then needs an alignment, which costs more.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import regex

from nmt.base.text import normalize_spaces
from nmt.segments.plain_text import Mark
from nmt.segments.spans import Code, Span, Splice, apply_edits, overlaps, spliced, written
from nmt.translation.known_words import KnownWords
from nmt.translation.mending.names import Name, correct_names, find_names
from nmt.translation.mending.numbers import correct_numbers, find_numbers
from nmt.translation.model_info import ModelInfo
from nmt.translation.projection import fill_gap
from nmt.translation.soft_alignment import SoftAlignment
from nmt.translation.terms import Term, missing_terms, term_spans

# Signs of currencies and of degrees are left out, because they are often translated as words.
_SYMBOL = regex.compile(r"(?=[[\p{So}\p{Sm}]--[°~]])\X", regex.VERSION1)
# A target word gives way to a missing copy if at least this share of it comes from that copy.
_LEAST_SHARE = 0.4
_LEAST_SHARE_OF_KNOWN_WORD = 0.8


@dataclass(frozen=True)
class Copies:
    """What a translation of `source` must copy. The atoms are among its `terms`."""

    source: str
    terms: Sequence[Term]
    numbers: Sequence[Span]
    names: Sequence[Name]
    symbols: Sequence[Span]
    known: KnownWords

    @classmethod
    def of(cls, source: str, terms: Sequence[Term], known: KnownWords, info: ModelInfo) -> "Copies":
        kept = [term.span for term in terms]
        numbers = find_numbers(source, kept) if info.habits.copies_numbers else []
        names = find_names(source, kept, known, info)
        symbols = [match.span() for match in _SYMBOL.finditer(source) if not overlaps(match.span(), kept)]
        return cls(source, terms, numbers, names, symbols, known)

    def correct(self, translation: str, language: str) -> tuple[str, list[Span]]:
        """Return the translation with its garbled copies corrected, and the parts of the source that it still lacks."""
        missing = self._missing_symbols(translation) if self.symbols else []
        if self.numbers:
            kept = term_spans(translation, self.terms)
            edits, missing_numbers = correct_numbers(self.source, self.numbers, translation, kept, language)
            translation = apply_edits(translation, edits)
            missing += missing_numbers
        if self.names:
            kept = term_spans(translation, self.terms)
            edits, missing_names = correct_names(self.source, self.names, translation, kept, self.known)
            translation = apply_edits(translation, edits)
            missing += missing_names
        return translation, sorted(missing + self.missing_atoms(translation))

    def missing_atoms(self, translation: str) -> list[Span]:
        return [term.span for term in missing_terms(translation, self.terms) if term.verbatim]

    def put_in(self, missing: Sequence[Span], alignment: SoftAlignment) -> str:
        """Return the translation with each missing part in the place of the word that stands for it, or in a gap."""
        source = alignment.source
        target = alignment.target
        kept = term_spans(target.text, self.terms)
        source_words = {word.lower() for word in source}
        replaceable = {
            index
            for index in range(len(target))
            if target[index].isalpha() and target[index].lower() not in source_words
            if not overlaps(target.spans[index], kept)
        }
        splices: list[Splice] = []
        marks_in_gap: dict[int, list[Mark]] = {}
        for start, end in missing:
            text = self.source[start:end]
            words = range(source.gap_at(start + 1) - 1, source.gap_at(end))
            shares = alignment.shares_of(words)
            best = max(sorted(replaceable), key=lambda index: shares[index], default=None)
            if (
                best is not None
                and (start, end) not in self.symbols
                and shares[best] >= self._least_share(target[best])
            ):
                replaceable.remove(best)
                splices.append((*target.spans[best], [text]))
                continue
            is_word = (start, end) not in self.symbols
            space_before = is_word or self.source[start - 1 : start] in ("", " ")
            space_after = is_word or self.source[end : end + 1] in ("", " ")
            gap = alignment.gap_for(words, range(len(source)), range(len(target)), leans_left=not space_before)
            if gap == len(target) and is_word:
                gap -= target.count_punctuation(reversed(range(len(target))))
            marks_in_gap.setdefault(gap, []).append(Mark(Code("void", text=text), 0, 0, space_before, space_after))
        splices += [fill_gap(target, gap, marks) for gap, marks in marks_in_gap.items()]
        return normalize_spaces(written(spliced([target.text], splices)))

    def _least_share(self, word: str) -> float:
        return _LEAST_SHARE_OF_KNOWN_WORD if self.known.knows(word) else _LEAST_SHARE

    def _missing_symbols(self, translation: str) -> list[Span]:
        unused = Counter(_SYMBOL.findall(translation))
        missing = []
        for start, end in self.symbols:
            unused[self.source[start:end]] -= 1
            if unused[self.source[start:end]] < 0:
                missing.append((start, end))
        return missing
