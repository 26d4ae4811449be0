"""Keeps from a model the characters that would derail it: invisible ones, and symbols that it has never seen."""

from collections.abc import Sequence

import regex

from nmt.base.text import UNSPACED_CHARACTER, UNSPACED_SCRIPTS
from nmt.translation.known_words import KnownWords
from nmt.translation.markup.tags import Tag
from nmt.translation.terms import Span, overlaps

# These are soft hyphens, word joiners, direction marks and zero-width spaces. In a script without spaces, the last
# separate words. Zero-width joiners and non-joiners change the spelling of a word, so they stay too.
_INVISIBLE = regex.compile(
    rf"[\u00ad\u2060\u200e\u200f]|(?<![{UNSPACED_SCRIPTS}])\u200b|\u200b(?![{UNSPACED_SCRIPTS}])"
)
_PLAINER = {
    **dict.fromkeys("‘’‚‹›", "'"),
    **dict.fromkeys("“”„«»", '"'),
    **dict.fromkeys("‐‑‒–—", "-"),
    **dict.fromkeys("\u00a0\u2009\u202f", " "),
}
# An emoji of several characters is one grapheme, and a keycap begins with a digit.
_SYMBOL = regex.compile(r"(?=[^\w\s]|_|\d\ufe0f?\u20e3|\p{No})\X")
_WORD_AND_QUOTES = regex.compile(r"""["“„«]?(\p{L}[\p{L}\p{M}]*)["”“»]?""")


def without_invisible(line: str) -> str:
    """Remove the characters that only guide the layout."""
    return line if line.isascii() else _INVISIBLE.sub("", line)


def with_plainer_punctuation(text: str, kept: Sequence[Span], known: KnownWords) -> str:
    """Replace the typographic quotes, dashes and spaces that the model cannot read by ones that it can."""
    if text.isascii():
        return text
    characters = list(text)
    for offset, character in enumerate(text):
        if _has_plainer_form(character, known) and not overlaps((offset, offset + 1), kept):
            characters[offset] = _PLAINER[character]
    return "".join(characters)


def find_unreadable_symbols(line: str, kept: Sequence[Span], known: KnownWords) -> list[Tag]:
    """Return the unreadable symbols and words outside the `kept` spans. They are carried over as tags are."""
    if all(map(known.can_read, set(line))):
        return []
    foreign_words = _foreign_words(line, kept, known)
    kept = [*kept, *foreign_words]
    tags: list[Tag] = []
    for match in _SYMBOL.finditer(line):
        symbol = match[0]
        if all(map(known.can_read, symbol)) or _has_plainer_form(symbol, known) or overlaps(match.span(), kept):
            continue
        is_inside_number = line[match.start() - 1 : match.start()].isdecimal() and line[match.end() :][:1].isdecimal()
        if tags and line[tags[-1].end : match.start()] in ("", " "):
            tags[-1] = tags[-1]._replace(end=match.end())
        elif not is_inside_number:
            tags.append(Tag(*match.span(), "void"))
    return sorted(tags + [Tag(start, end, "void") for start, end in foreign_words])


def _foreign_words(line: str, kept: Sequence[Span], known: KnownWords) -> list[Span]:
    """Return the words of which the model can read no letter, in a line that is mostly in another script."""
    matches = list(_WORD_AND_QUOTES.finditer(line))
    foreign = [match for match in matches if not any(map(known.can_read, match[1]))]
    readable = [match[1] for match in matches if any(map(known.can_read, match[1]))]
    # A rare Chinese character is still a part of its sentence.
    if len(foreign) >= len(readable) or any(map(UNSPACED_CHARACTER.search, readable)):
        return []
    return [match.span() for match in foreign if not overlaps(match.span(), kept)]


def _has_plainer_form(character: str, known: KnownWords) -> bool:
    return character in _PLAINER and not known.can_read(character) and known.can_read(_PLAINER[character])
