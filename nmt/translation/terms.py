"""Defines the terms that a translation must contain, and checks that it contains them.

There are two kinds. A glossary term has a prescribed translation. A verbatim term, which is a URL, an e-mail address,
a placeholder or a piece of code, must be copied unchanged.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nmt.base.sentences import join_sentences
from nmt.base.text import UNSPACED_CHARACTER, UNSPACED_SCRIPTS

# In a script without spaces, each character counts as a word.
_LETTER = rf"[^\W{UNSPACED_SCRIPTS}]"
WORD = re.compile(rf"{_LETTER}+|\S")
# An address may have digits and Latin, Greek and Cyrillic letters. In other scripts, words follow it without a space.
_ALPHABETIC = "A-Za-z0-9À-ÖØ-öø-ɏΆ-ԯ"
_URL = rf"(?:https?://|(?<![{_ALPHABETIC}.])www\.)[{_ALPHABETIC}!#-;=?-~]*[{_ALPHABETIC}/=]"
_EMAIL = rf"(?<![{_ALPHABETIC}_.+-])[{_ALPHABETIC}._+-]{{1,64}}@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+"
PRINTF = (
    r"(?<![\d%])%(?:\d+\$|\(\w+\))?[-+0#']*(?:\d+|\*)?(?:\.(?:\d+|\*))?"
    r"(?:<PRI\w+>|(?:hh?|ll?|[jztL])?[diouxXeEfFgGcspr@](?![A-Za-z]{3}))"
)
_NAME = "[A-Za-z_][A-Za-z0-9_]*"
_PLACEHOLDERS = (
    r"(?<![\d%])%(?:[A-Za-z_]{3}[A-Za-z0-9_]*%|[A-Z][A-Z0-9_]+(?![a-z]))",  # %name% and %PRODUCTNAME
    PRINTF,
    r"%%|(?<![\d%])%(?:[A-Z](?![a-z])|\d(?![.,]?\d))",  # %Y and %1
    r"\{\{[^{}]{1,200}\}\}|\{%[^{}]{1,200}%\}",
    r"[$%#]?\{[\w.\[\]]*(?:[:!][^{}\s]{1,12}|, ?(?:number|date|time)[^{}]{0,30})?\}",  # {name}, ${name} and %{name}
    rf"(?<![A-Za-z])\$(?:\({_NAME}\)|{_NAME}\$?|\d(?![.,]?\d))",  # $(name), $name, $column$ and $1
    r"(?<![A-Za-z0-9_])__[A-Za-z][A-Za-z0-9_]*?__",
)
_EXTENSIONS = "cfg|com|conf|csv|docx|exe|html|ini|jpg|js|json|log|md|org|pdf|png|py|sh|toml|txt|xml|yaml|yml|zip"
_CODE = (
    r"`[^`\s][^`]{0,200}(?<=\S)`|<code\b[^<>]*>.{0,500}?</code>",
    r"(?<![^\s(\[])--[a-z]+(?:-[a-z]+)*",  # an option of a command
    r"(?<![^\s(\[\"'])(?:~|\.\.?)?(?:/[A-Za-z0-9_.-]*[A-Za-z0-9_]){2,}",  # a path
    rf"(?<![\w.-])[A-Za-z0-9_-]+(?:\.[A-Za-z0-9_-]+)*\.(?:{_EXTENSIONS})(?![A-Za-z0-9])",  # a file or a site
)
# Tokenised corpora write quotes as entities, and those are translated like any punctuation.
_ENTITY = r"&(?!apos;|quot;)(?:[A-Za-z]{2,8}|#\d+|#x[0-9A-Fa-f]+);"
VERBATIM = re.compile("|".join([_URL, _EMAIL, *_PLACEHOLDERS, *_CODE, _ENTITY]))
# Every verbatim term has one of these. Most sentences have none, and this test is much faster.
_MAY_BE_VERBATIM = re.compile(r"[%${@`</]|\.\w|__|--\w|&(?!apos;|quot;)[\w#]")

# This is the offset of a first character, and the offset after a last one.
Span = tuple[int, int]


class Term(NamedTuple):
    """A span of the source sentence, in characters, with its allowed translations.

    Any of `targets` is accepted. If none of them appears in a translation, the first is forced.
    """

    start: int
    end: int
    targets: tuple[str, ...]
    verbatim: bool = False

    @property
    def span(self) -> Span:
        return self.start, self.end


def find_verbatim_terms(sentence: str) -> list[Term]:
    """Return the URLs, e-mail addresses, placeholders and pieces of code of a sentence."""
    return [Term(start, end, (sentence[start:end],), verbatim=True) for start, end in verbatim_spans(sentence)]


def verbatim_spans(text: str) -> list[Span]:
    """Return where the verbatim terms of a text are."""
    if not _MAY_BE_VERBATIM.search(text):
        return []
    return [match.span() for match in VERBATIM.finditer(text)]


def term_spans(translation: str, terms: Sequence[Term]) -> list[Span]:
    """Return where a translation has verbatim terms, or the translations of these glossary terms."""
    spans = verbatim_spans(translation)
    for target in {target for term in terms if not term.verbatim for target in term.targets}:
        spans += [match.span() for match in re.finditer(re.escape(target), translation, re.IGNORECASE)]
    return spans


def overlaps(span: Span, others: Iterable[Span]) -> bool:
    """Return whether a span shares a character with any of the others."""
    return any(span[0] < end and start < span[1] for start, end in others)


def missing_terms(translation: str, terms: Sequence[Term], strict: bool = True) -> list[str]:
    """Return the target text of each term that the translation lacks.

    A glossary term must appear at least once, and it may be capitalised. A verbatim term must appear as often as in
    the source. If `strict` is true, it does not count where it is only a part of a longer address.
    """
    required_counts = Counter(term.targets[0] for term in terms if term.verbatim)
    if required_counts and strict:
        actual_counts = Counter(VERBATIM.findall(translation))
    else:
        actual_counts = Counter({text: translation.count(text) for text in required_counts})
    absent = list((required_counts - actual_counts).elements())

    for targets in dict.fromkeys(term.targets for term in terms if not term.verbatim):
        capitalised = [target[0].upper() + target[1:] for target in targets if target.islower()]
        if not any(_contains_whole_words(translation, form) for form in [*targets, *capitalised]):
            absent.append(targets[0])
    return absent


def _contains_whole_words(text: str, phrase: str) -> bool:
    """Return whether `phrase` occurs in `text` other than as a part of a longer word."""
    pattern = re.escape(phrase)
    if not UNSPACED_CHARACTER.match(phrase[0]):
        pattern = f"(?<!{_LETTER}){pattern}"
    if not UNSPACED_CHARACTER.match(phrase[-1]):
        pattern = f"{pattern}(?!{_LETTER})"
    return re.search(pattern, text) is not None


def append_missing_terms(translation: str, terms: Sequence[Term]) -> str:
    """Append the missing terms to a translation. This is the last resort when the search could not place them."""
    parts = [translation, *missing_terms(translation, terms, strict=False)]
    return join_sentences(*(part for part in parts if part))
