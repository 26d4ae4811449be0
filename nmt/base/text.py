"""Normalises lines of text and language codes."""

import re
import unicodedata
from collections.abc import Iterable

# These are NUL, and every character that some program treats as a line end.
_LINE_ENDS = "\0\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"
# UTF-8 cannot encode surrogates.
_LINE_BREAKERS = re.compile(f"[{_LINE_ENDS}\ud800-\udfff]")
# The longer ones are Moses' escapes.
_TYPOGRAPHY = {"": " \t", "'": [*'"‘’‚“”„«»', "&apos;", "&quot;"], "-": [*"‐–—", "@-@"], "&": ["&amp;"]}
_BLANKS = re.compile("[ \t]{2,}|\t")

# Thai, Lao, Burmese, Khmer, kana and Han are written without spaces. These ranges go inside a regex character class.
UNSPACED_SCRIPTS = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
UNSPACED_CHARACTER = re.compile(f"[{UNSPACED_SCRIPTS}]")


def to_single_line(text: str) -> str:
    """Return `text` in NFC, without byte order marks, and with a space for each character that could split the line."""
    return unicodedata.normalize("NFC", _LINE_BREAKERS.sub(" ", text).replace("\ufeff", ""))


def to_single_lines(lines: list[str]) -> list[str]:
    """Return `to_single_line` of each line. Most text needs no change, and is checked much faster all at once."""
    text = " ".join(lines)
    try:
        text.encode()
    except UnicodeEncodeError:
        return list(map(to_single_line, lines))
    if any(character in text for character in f"{_LINE_ENDS}\ufeff") or not unicodedata.is_normalized("NFC", text):
        return list(map(to_single_line, lines))
    return lines


def normalize_spaces(line: str) -> str:
    """Return the line as models see it, with single spaces between words and no space at either end."""
    # Most lines need no change, and this test is much faster than the regular expression.
    if "  " in line or "\t" in line:
        line = _BLANKS.sub(" ", line)
    return line.strip()


def bare(text: str) -> str:
    """Return what stays of a text however it is cased, tokenised or typeset."""
    return all_bare([text])[0]


def all_bare(texts: Iterable[str]) -> list[str]:
    """Return each text `bare`. Stored models hold hashes of the results, so those must not change."""
    # Replacing is much quicker in one long text than in many short ones.
    text = "\n".join([*(unicodedata.normalize("NFKC", text).casefold().replace("\n", "") for text in texts), ""])
    for plain, variants in _TYPOGRAPHY.items():
        for variant in variants:
            text = text.replace(variant, plain)
    return text.split("\n")[:-1]


def base_language(code: str) -> str:
    """Return a language code in lower case and without its region, such as `en` for `EN` or `en-US`."""
    return re.split("[-_]", code.strip().lower())[0]


def language_tag(code: str) -> str:
    """Return a language code as HTML and XML write it, such as `pt-BR` for `pt_BR`."""
    return code.replace("_", "-")
