"""Turns text into words and back, by reversible tokenisation and truecasing.

Punctuation is split off, and a joiner marks the side on which it touched a neighbour: `Hi, you` becomes `Hi ￭, you`.
Detokenisation therefore needs no rules for any language. Scripts that are written without spaces are split into
characters. In those scripts a space is the exception, so it becomes a token.

Truecasing gives the first word of a sentence the case that the word usually has inside a sentence, as Moses does.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import regex

from nmt.smt.settings import WordSettings

JOINER = "￭"
# These two tokens stand for a space and for a joiner in the text. They are never ambiguous, because the tokeniser
# splits off every & of the text.
_ESCAPED_SPACE = "&#32;"
_ESCAPED_JOINER = "&#65517;"
_UNESCAPE = {_ESCAPED_SPACE: " ", _ESCAPED_JOINER: JOINER}

_UNSPACED_SCRIPTS = (
    r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\u3001-\u303f\u30fb\u30fc\uff01-\uff9f"
)
_LETTERS = rf"[[\w]--[{_UNSPACED_SCRIPTS}]]+"
_URL = r"(?:https?://|www\.)[!-~]*[A-Za-z0-9/=]"
_EMAIL = r"[A-Za-z0-9._+\-]{1,64}@[A-Za-z0-9\-]+(?:\.[A-Za-z0-9\-]+)+"
# A symbol is a flag, or one character with its modifiers. This keeps an emoji in one piece.
_SYMBOL = rf"[\U0001f1e6-\U0001f1ff]{{2}}|[^ ](?:\u200d[^ {JOINER}]|[\p{{M}}\U0001f3fb-\U0001f3ff])*"
_TOKEN = regex.compile(
    rf"(?P<unspaced>[\p{{Katakana}}\u30fc]+|[０-９]+|[{_UNSPACED_SCRIPTS}]\p{{M}}*)"
    rf"|(?P<word>{_URL}|{_EMAIL}|{_LETTERS}(?:(?:-|(?<=\d)[.,:](?=\d)){_LETTERS})*)"
    rf"|(?P<mark>(?<=\w)['’]{_LETTERS}|\.+|{JOINER}|{_SYMBOL})",
    regex.VERSION1,
)
_UNSPACED_CHARACTER = regex.compile(f"[{_UNSPACED_SCRIPTS}]")


def tokenize(line: str) -> list[str]:
    """Split a line into tokens. The line must have single spaces only, and none at its ends."""
    if not line.isascii() and _UNSPACED_CHARACTER.search(line):
        return tokenize_by_pattern(line)
    # Without such a script, no token depends on what lies beyond a space. Most words then need no pattern.
    tokens = []
    for word in line.split(" "):
        if word.isalpha():
            tokens.append(word)
        else:
            tokens += tokenize_by_pattern(word)
    return tokens


def tokenize_by_pattern(line: str) -> list[str]:
    """Return what `tokenize` does, but several times more slowly."""
    tokens: list[str] = []
    previous_kind = None
    previous_end = 0
    for match in _TOKEN.finditer(line):
        token = match[0].replace(JOINER, _ESCAPED_JOINER)
        kind = match.lastgroup
        follows_space = match.start() > previous_end
        if "unspaced" in (kind, previous_kind):
            if follows_space:
                tokens.append(_ESCAPED_SPACE)
        elif previous_kind and not follows_space:
            if kind == "mark":
                token = JOINER + token
            else:
                tokens[-1] += JOINER
        tokens.append(token)
        previous_kind = kind
        previous_end = match.end()
    return tokens


def are_joined(left: str, right: str, unspaced: bool = True) -> bool:
    """Return whether two tokens are written with no space between them.

    `unspaced` says that the language is written without spaces. In any other language, a word in a script without
    spaces, such as a Chinese name in English text, still stands apart from its neighbours.
    """
    if left.endswith(JOINER) or right.startswith(JOINER) or _ESCAPED_SPACE in (left, right):
        return True
    in_unspaced_script = [_UNSPACED_CHARACTER.match(token) for token in (left, right)]
    return any(in_unspaced_script) if unspaced else all(in_unspaced_script)


def detokenize(tokens: Sequence[str], unspaced: bool = True) -> str:
    """Join tokens into text. This is the inverse of `tokenize`."""
    parts = []
    for index, token in enumerate(tokens):
        if index > 0 and not are_joined(tokens[index - 1], token, unspaced):
            parts.append(" ")
        text = token.strip(JOINER)
        parts.append(_UNESCAPE.get(text, text))
    return "".join(parts)


def token_size(token: str) -> int:
    """Return the length of a token's text in UTF-8 bytes, not counting spaces."""
    return len(detokenize([token]).replace(" ", "").encode())


def split_at_spaces(line: str) -> list[str]:
    """Split a line at spaces and tabs. Unlike with `str.split`, a no-break space stays inside its word."""
    return [word for word in line.replace("\t", " ").split(" ") if word]


def looks_tokenized(lines: Iterable[str]) -> bool:
    """Return whether most commas and full stops stand apart from the word before them."""
    apart = 0
    attached = 0
    for line in lines:
        for character_before in regex.findall(r"(.)(?:[,.](?= |$)|[、。，])", line):
            if character_before == " ":
                apart += 1
            else:
                attached += 1
    return apart > 2 * attached


def _first_word_index(tokens: Sequence[str]) -> int | None:
    """Return the index of the first token that starts with a letter or a digit, if there is one."""
    return next((index for index, token in enumerate(tokens) if token[0].isalnum()), None)


def _count_casing(lines: Sequence[str]) -> tuple[int, Counter[str]]:
    """Return how many lines start with a capital, and how often each token occurs inside a sentence."""
    capitalised_lines = 0
    counts: Counter[str] = Counter()
    for tokens in map(tokenize, lines):
        first = _first_word_index(tokens)
        if first is None:
            continue
        if tokens[first][0].isupper():
            capitalised_lines += 1
        # A line may hold several sentences, and a capital at the start of any of them says nothing about the word.
        bigrams = pairwise(tokens[first:])
        counts.update(token for previous, token in bigrams if previous.strip(JOINER) not in '.!?:"„“')
    return capitalised_lines, counts


@dataclass
class WordTokenizer:
    """The tokeniser and truecaser of one side of a corpus. The field names are keys of a stored file."""

    # This is false if the text was tokenised already. Such text is only split at spaces.
    tokenizes: bool
    # This is true if most lines are in a script without spaces.
    unspaced: bool = False
    # This is true if sentences start with a capital, whatever the usual case of their first word is.
    capitalises: bool = False
    # This maps a word in lower case to its most frequent form inside a sentence.
    usual: dict[str, str] = field(default_factory=dict)

    @classmethod
    def learn(cls, lines: Sequence[str], settings: WordSettings) -> "WordTokenizer":
        """Decide from sample lines whether to tokenise and to truecase, and learn the usual case of each word."""
        if settings.tokenize == "never" or (settings.tokenize == "auto" and looks_tokenized(lines)):
            return cls(tokenizes=False)
        unspaced_lines = sum(1 for line in lines if _UNSPACED_CHARACTER.search(line))
        unspaced = 2 * unspaced_lines > len(lines)
        capitalised_lines, counts = _count_casing(lines if settings.truecase else [])
        if 2 * capitalised_lines < len(lines):
            return cls(tokenizes=True, unspaced=unspaced)
        usual: dict[str, str] = {}
        for token, _ in counts.most_common():
            lower = token.lower()
            if lower != lower.upper():
                usual.setdefault(lower, token)
        return cls(tokenizes=True, unspaced=unspaced, capitalises=True, usual=usual)

    def split(self, line: str) -> list[str]:
        """Return the tokens of a line, with the first word in its usual case."""
        if not self.tokenizes:
            return split_at_spaces(line)
        tokens = tokenize(line)
        first = _first_word_index(tokens)
        if first is not None:
            word = tokens[first]
            # A word with a capital after its first letter, such as NATO, keeps its case.
            if word[1:] == word[1:].lower():
                tokens[first] = self.usual.get(word.lower(), word)
        return tokens

    def join(self, tokens: Sequence[str], starts_sentence: bool = True) -> str:
        """Return the text of `tokens`. If they start a sentence, the first word gets its capital back."""
        if not self.tokenizes:
            return " ".join(tokens)
        tokens = list(tokens)
        first = _first_word_index(tokens)
        if starts_sentence and self.capitalises and first is not None and tokens[first].islower():
            tokens[first] = tokens[first][0].upper() + tokens[first][1:]
        return detokenize(tokens, self.unspaced)
