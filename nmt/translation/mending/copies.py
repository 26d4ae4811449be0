"""Makes sure that a translation has the numbers, the names and the symbols of its source.

A garbled copy is recognised by its spelling. Only what is still missing then needs an alignment, which costs more.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import regex

from nmt.base.text import normalize_spaces
from nmt.translation.edits import Edit, apply_edits
from nmt.translation.known_words import KnownWords
from nmt.translation.markup.plain_text import Mark
from nmt.translation.markup.projection import fill_gap
from nmt.translation.mending.names import Name, correct_names, find_names
from nmt.translation.mending.numbers import correct_numbers, find_numbers
from nmt.translation.model_info import ModelInfo
from nmt.translation.soft_alignment import SoftAlignment
from nmt.translation.terms import Span, Term, overlaps, term_spans

# Signs of currencies and of degrees are left out, because they are often translated as words.
_SYMBOL = regex.compile(r"(?=[[\p{So}\p{Sm}]--[°~]])\X", regex.VERSION1)
_CURRENCY = regex.compile(r"\p{Sc}")
# A target word gives way to a missing copy if at least this share of it comes from that copy.
_LEAST_SHARE = 0.4
_LEAST_SHARE_OF_KNOWN_WORD = 0.8


@dataclass(frozen=True)
class Copies:
    """What a translation of `source` must copy, besides its `terms`."""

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
        names = find_names(source, kept, known, info.src_lang) if info.habits.copies_names else []
        symbols = [match.span() for match in _SYMBOL.finditer(source) if not overlaps(match.span(), kept)]
        return cls(source, terms, numbers, names, symbols, known)

    def correct(self, translation: str, language: str) -> tuple[str, list[Span]]:
        """Return the translation with its garbled copies corrected, and the parts of the source that it still lacks."""
        missing = self._missing_symbols(translation) if self.symbols else []
        if self.numbers:
            translation = _with_currency_of(self.source, translation)
            kept = term_spans(translation, self.terms)
            edits, missing_numbers = correct_numbers(self.source, self.numbers, translation, kept, language)
            translation = apply_edits(translation, edits)
            missing += missing_numbers
        if self.names:
            kept = term_spans(translation, self.terms)
            edits, missing_names = correct_names(self.source, self.names, translation, kept, self.known)
            translation = apply_edits(translation, edits)
            missing += missing_names
        return translation, sorted(missing)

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
        edits: list[Edit] = []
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
                edits.append((*target.spans[best], text))
                continue
            space_before = text[0].isalnum() or self.source[start - 1 : start] in ("", " ")
            space_after = text[0].isalnum() or self.source[end : end + 1] in ("", " ")
            gap = alignment.gap_for(words, range(len(source)), range(len(target)), leans_left=not space_before)
            if gap == len(target) and text[0].isalnum():
                gap -= target.count_punctuation(reversed(range(len(target))))
            marks_in_gap.setdefault(gap, []).append(Mark(0, text, "void", "", space_before, space_after))
        edits += [fill_gap(target, gap, marks) for gap, marks in marks_in_gap.items()]
        return normalize_spaces(apply_edits(target.text, edits))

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


def _with_currency_of(source: str, translation: str) -> str:
    """Undo the change of a currency. A corpus teaches that where its translators have adapted the examples."""
    signs = set(_CURRENCY.findall(source))
    return _CURRENCY.sub(signs.pop(), translation) if len(signs) == 1 else translation
