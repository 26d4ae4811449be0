"""Keeps from a model the characters that would derail it: invisible ones, rare variants, and unknown symbols."""

import re
import unicodedata
from collections.abc import Sequence

import regex

from nmt.base.text import UNSPACED_CHARACTER, UNSPACED_SCRIPTS
from nmt.segments.spans import CODE, Code, Segment, Span, flat, spliced
from nmt.translation.known_words import KnownWords

# These are soft hyphens, word joiners, direction marks and zero-width spaces. In a script without spaces, the last
# separate words. Zero-width joiners and non-joiners change the spelling of a word, so they stay too.
_INVISIBLE = regex.compile(
    rf"[\u00ad\u2060\u200e\u200f]|(?<![{UNSPACED_SCRIPTS}])\u200b|\u200b(?![{UNSPACED_SCRIPTS}])"
)
APOSTROPHE = regex.compile(r"(?<=\p{L})(?:''|['’ʼ‘´`′])(?=\p{L})")
# A character that the corpus seldom has gives way to the commonest of its variants.
_VARIANTS: dict[str, Sequence[str]] = {
    **dict.fromkeys("‘’‚‹›′", ("'",)),
    **dict.fromkeys("“”„«»″", ('"',)),
    **dict.fromkeys("‐‑‒−", ("-",)),
    **dict.fromkeys("–—―", ("-", "–", "—")),
    **dict.fromkeys("\u00a0\u2002\u2003\u2009\u200a\u202f", (" ",)),
}
# These are ligatures, full-width forms, the ellipsis and so on.
_COMPATIBLE = "…ﬀ-ﬆĲĳ！-～‼⁇-⁉"
_HAS_VARIANTS = re.compile(f"[{_COMPATIBLE}{''.join(_VARIANTS)}]")
# An emoji of several characters is one grapheme, and a keycap begins with a digit.
_SYMBOL = regex.compile(rf"(?=[^\w\s{CODE}]|_|\d\ufe0f?\u20e3|\p{{No}})\X")
_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")


def usual_typography(text: str, known: KnownWords, apostrophe: str | None = None) -> str:
    """Return the text without the characters that only guide the layout, and with the variants that a model knows."""

    def commonest(variants: Sequence[str]) -> str:
        return max(variants, key=lambda variant: min(map(known.commonness, variant)))

    def usual(character: str) -> str:
        variants = _VARIANTS.get(character) or [unicodedata.normalize("NFKC", character)]
        is_kept = known.can_read(character) if character.isspace() else known.commonness(character) >= 1
        return character if is_kept else commonest([character, *variants])

    def usual_apostrophe(mark: str) -> str:
        mark = mark[0]  # ICU doubles it.
        if apostrophe and (mark in "'’" or known.commonness(mark) < 1):
            return apostrophe
        # A vocabulary may count the target language too. So the plain mark stays if it is common at all.
        return mark if mark == "'" and known.commonness(mark) >= 1 else commonest([mark, "'", "’"])

    if not text.isascii():
        text = _INVISIBLE.sub("", text)
        text = _HAS_VARIANTS.sub(lambda match: usual(match[0]), text)
    return APOSTROPHE.sub(lambda match: usual_apostrophe(match[0]), text)


def with_unreadable_as_codes(segment: Segment, known: KnownWords) -> Segment:
    """Make a code of each unreadable symbol or word, so that it is carried over."""
    line = flat(segment)
    if all(map(known.can_read, set(line) - {CODE})):
        return segment
    symbols = [
        match.span()
        for match in _SYMBOL.finditer(line)
        if not all(map(known.can_read, match[0]))
        if not (line[match.start() - 1 : match.start()].isdecimal() and line[match.end() : match.end() + 1].isdecimal())
    ]
    spans: list[Span] = []
    for start, end in sorted(symbols + _foreign_words(line, known)):
        goes_on = spans and start - spans[-1][1] <= 1 and line[spans[-1][1] : start] in ("", " ")
        spans.append((spans.pop()[0] if goes_on else start, end))
    return spliced(segment, [(*span, [Code("void", text=line[slice(*span)], kind="symbol")]) for span in spans])


def _foreign_words(line: str, known: KnownWords) -> list[Span]:
    """Return the words of which the model can read no letter, in a line that is mostly in another script."""
    matches = list(_WORD.finditer(line))
    foreign = [match.span() for match in matches if not any(map(known.can_read, match[0]))]
    readable = [match[0] for match in matches if any(map(known.can_read, match[0]))]
    # A rare Chinese character is still a part of its sentence.
    return [] if len(foreign) >= len(readable) or any(map(UNSPACED_CHARACTER.search, readable)) else foreign
