"""Defines the terms that a translation must contain, and checks that it contains them.

There are two kinds. A glossary term has a prescribed translation. A verbatim term is what the model reads for an atom,
and must be copied unchanged.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nmt.base.sentences import join_sentences
from nmt.base.text import UNSPACED_CHARACTER, UNSPACED_SCRIPTS
from nmt.segments.spans import Span

# In a script without spaces, each character counts as a word.
_LETTER = rf"[^\W{UNSPACED_SCRIPTS}]"
WORD = re.compile(rf"{_LETTER}+|\S")


class Term(NamedTuple):
    """A span of the source sentence, in characters, with its allowed translations.

    Any of `targets` is accepted. If none of them appears in a translation, the first is forced.
    """

    start: int
    end: int
    targets: tuple[str, ...]
    verbatim: bool = False
    other_forms: str = ""  # a pattern that a translation may match in place of a verbatim term

    @property
    def span(self) -> Span:
        return self.start, self.end


def find_copies(translation: str, texts: Iterable[str]) -> list[Span]:
    """Return where a translation has any of these texts, other than as a part of a longer number or word."""
    spans: list[Span] = []
    blanked = translation
    for text in sorted(set(texts), key=lambda text: (-len(text), text)):
        start = blanked.find(text)
        while start >= 0:
            end = start + len(text)
            goes_on = re.match(r"\d[.,]?\d|[A-Za-z0-9][A-Za-z]", translation[end - 1 : end + 2])
            if not (goes_on or re.search(r"\d[.,]?\d$", translation[max(0, start - 2) : start + 1])):
                spans.append((start, end))
                blanked = blanked[:start] + "\0" * len(text) + blanked[end:]
            start = blanked.find(text, start + 1)
    return sorted(spans)


def term_spans(translation: str, terms: Sequence[Term]) -> list[Span]:
    """Return where a translation has these terms."""
    spans = find_copies(translation, (term.targets[0] for term in terms if term.verbatim))
    for target in {target for term in terms if not term.verbatim for target in term.targets}:
        spans += [match.span() for match in re.finditer(re.escape(target), translation, re.IGNORECASE)]
    return spans


def missing_terms(translation: str, terms: Sequence[Term]) -> list[Term]:
    """Return the terms that a translation lacks.

    A glossary term must appear at least once, and it may be capitalised. A verbatim term must appear as often as in
    the source.
    """
    if not terms:
        return []
    verbatim = [term for term in terms if term.verbatim]
    unused = Counter(translation[start:end] for start, end in term_spans(translation, verbatim))
    absent = []
    for term in verbatim:
        unused[term.targets[0]] -= 1
        absent += [term] if unused[term.targets[0]] < 0 and not has_other_form(translation, term) else []
    for targets, term in {term.targets: term for term in terms if not term.verbatim}.items():
        capitalised = [target[0].upper() + target[1:] for target in targets if target.islower()]
        if not any(_contains_whole_words(translation, form) for form in [*targets, *capitalised]):
            absent.append(term)
    return absent


def has_other_form(translation: str, term: Term) -> bool:
    return bool(term.other_forms and re.search(term.other_forms, translation))


def _contains_whole_words(text: str, phrase: str) -> bool:
    """Return whether `phrase` occurs in `text` other than as a part of a longer word."""
    pattern = re.escape(phrase)
    if not UNSPACED_CHARACTER.match(phrase[0]):
        pattern = f"(?<!{_LETTER}){pattern}"
    if not UNSPACED_CHARACTER.match(phrase[-1]):
        pattern = f"{pattern}(?!{_LETTER})"
    return re.search(pattern, text) is not None


def append_missing_terms(translation: str, terms: Sequence[Term]) -> str:
    """Append the missing glossary terms. This is the last resort when the search could not place them."""
    missing = [term.targets[0] for term in missing_terms(translation, terms) if not term.verbatim]
    return join_sentences(*filter(None, [translation, *missing]))
