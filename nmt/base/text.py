"""What one line of text may hold, and how an over-long one is cut into sentences."""

import re
import unicodedata

# Whatever some other program would take for a line end, NUL, and surrogates, which UTF-8 cannot hold.
_LINE_BREAKERS = re.compile("[\0\n\r\v\f\x1c-\x1e\x85\u2028\u2029\ud800-\udfff]")
_BLANKS = re.compile("[ \t]{2,}|\t")
_SENTENCE_END = re.compile(r"""[.!?…।؟۔]+["'’”“»«)\]]*\s+|[。！？]+[」』”）]*\s*""")

# An initial, a number, a word without vowels such as Mrs., letters with stops between them, or one of a few others
_ABBREVIATION = re.compile(
    r"(?<!\S)\W?(?:\w|\d+|[A-Z][b-df-hj-np-tv-xz]{1,2}|(?:\w+\.)+\w"
    r"|Abb|Art|Capt|Col|Fig|Gen|Gov|Mme|No|Prof|Rep|Rev|Sen|Sra|Vol"
    r"|Jan|Feb|Mar|Apr|Ju[nl]|Aug|Sept?|O[ck]t|Nov|De[cz])\.\s+$"
)
# Scripts without spaces, for a character class: Thai, Lao, Burmese, Khmer, kana and Han
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
_UNSPACED_END = re.compile("[\u3001-\u30ff\u3400-\u9fff\uff01-\uff60]$")


def one_line(text: str) -> str:
    """`text` in NFC, with a space for each character that could split the line."""
    return unicodedata.normalize("NFC", _LINE_BREAKERS.sub(" ", text).replace("\ufeff", ""))


def tidy(line: str) -> str:
    """A line as models see it: single spaces between words and none at the ends."""
    return (_BLANKS.sub(" ", line) if "  " in line or "\t" in line else line).strip()


def base_language(code: str) -> str:
    """`en` for `EN` or `en-US`."""
    return re.split("[-_]", code.strip().lower())[0]


def split_sentences(line: str, longest: int) -> list[str]:
    """Cuts at sentence ends, then between words wherever a part still exceeds `longest` characters."""
    cased = not line.islower()
    ends = [
        end
        for end in (match.end() for match in _SENTENCE_END.finditer(line))
        if not (cased and line[end : end + 1].islower()) and not _ABBREVIATION.search(line, max(0, end - 20), end)
    ]
    parts = []
    for start, end in zip([0, *ends], [*ends, len(line)], strict=True):
        while end - start > longest:
            space = line.rfind(" ", start + 1, start + longest + 1)
            cut = space if space > 0 else start + longest
            parts.append(line[start:cut])
            start = cut
        parts.append(line[start:end])
    return [part.strip() for part in parts if part.strip()]


def join_sentences(*sentences: str) -> str:
    """With spaces, except in Chinese and Japanese."""
    spaced = (sentence if _UNSPACED_END.match(sentence[-1:]) else f"{sentence} " for sentence in sentences[:-1])
    return "".join([*spaced, *sentences[-1:]])
