"""Finds a glossary's terms in a source sentence."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from nmt.base.text import normalize_spaces, to_single_line
from nmt.segments.spans import Span
from nmt.translation.terms import WORD, Term


class Glossary:
    """A set of source terms with their translations.

    A term in lower case matches text in any case. A term with a capital letter matches only as it is written.
    Where several terms begin at the same word, the longest wins.
    """

    def __init__(self, entries: Iterable[tuple[str, str]] = ()) -> None:
        self._targets: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for source, target in entries:
            source = normalize_spaces(to_single_line(source))
            target = normalize_spaces(to_single_line(target))
            if source and target:
                self._targets[tuple(WORD.findall(source))].append(target)
        self._lengths = sorted({len(words) for words in self._targets}, reverse=True)

    def __len__(self) -> int:
        return len(self._targets)

    def find(self, sentence: str, kept: Iterable[Span] = ()) -> list[Term]:
        """Return the terms of a sentence from left to right. They overlap neither each other nor the `kept` spans."""
        if not self._targets:
            return []
        kept_offsets = {offset for span in kept for offset in range(*span)}
        words = list(WORD.finditer(sentence))
        glossary_terms = []
        position = 0
        while position < len(words):
            for length, term in self._terms_at(words, position):
                if kept_offsets.isdisjoint(range(*term.span)):
                    glossary_terms.append(term)
                    position += length
                    break
            else:
                position += 1
        return glossary_terms

    def _terms_at(self, words: Sequence[re.Match[str]], position: int) -> Iterator[tuple[int, Term]]:
        """Yield the length in words and the term for each entry that begins at `position`, longest first."""
        for length in self._lengths:
            if position + length > len(words):
                continue
            span = words[position : position + length]
            phrase = tuple(word[0] for word in span)
            targets = self._targets.get(phrase) or self._targets.get(tuple(map(str.lower, phrase)))
            if targets:
                yield length, Term(span[0].start(), span[-1].end(), tuple(targets))
