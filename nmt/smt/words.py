"""From text to words and back: reversible tokenisation, and truecasing.

Punctuation is split off and marked where it touched a neighbour (`Hi, you` is `Hi ￭, you`), so joining
needs no rules of any language. Scripts written without spaces are split into characters; there it is the
space that is the exception, and a token.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import regex

from nmt.smt.settings import WordSettings

JOINER = "￭"
# No text tokenises to these, since & is always split off.
_LITERALS = {"&#32;": " ", "&#65517;": JOINER}

_SCRIPTS = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\u3001-\u303f\u30fb\u30fc\uff01-\uff9f"
_LETTERS = rf"[[\w]--[{_SCRIPTS}]]+"
_ADDRESS = r"(?:https?://|www\.)[!-~]*[A-Za-z0-9/=]|[A-Za-z0-9._+\-]{1,64}@[A-Za-z0-9\-]+(?:\.[A-Za-z0-9\-]+)+"
# A flag, or a character with its modifiers, as emoji are built
_SYMBOL = rf"[\U0001f1e6-\U0001f1ff]{{2}}|[^ ](?:\u200d[^ {JOINER}]|[\p{{M}}\U0001f3fb-\U0001f3ff])*"
_TOKEN = regex.compile(
    rf"(?P<unspaced>[\p{{Katakana}}\u30fc]+|[０-９]+|[{_SCRIPTS}]\p{{M}}*)"
    rf"|(?P<word>{_ADDRESS}|{_LETTERS}(?:(?:-|(?<=\d)[.,:](?=\d)){_LETTERS})*)"
    rf"|(?P<mark>(?<=\w)['’]{_LETTERS}|\.+|{JOINER}|{_SYMBOL})",
    regex.VERSION1,
)
_UNSPACED = regex.compile(f"[{_SCRIPTS}]")


def tokenize(line: str) -> list[str]:
    """`line` is tidy: single spaces, and none at its ends."""
    tokens: list[str] = []
    previous, end = None, 0
    for match in _TOKEN.finditer(line):
        token, kind, spaced = match[0].replace(JOINER, "&#65517;"), match.lastgroup, match.start() > end
        if "unspaced" in (kind, previous):
            tokens += ["&#32;"] * spaced
        elif previous and not spaced:
            if kind == "mark":
                token = JOINER + token
            else:
                tokens[-1] += JOINER
        tokens.append(token)
        previous, end = kind, match.end()
    return tokens


def touch(left: str, right: str, unspaced: bool = True) -> bool:
    """Whether no space goes between two tokens.

    In a language that is not `unspaced`, a word of a script without spaces still stands apart from its neighbours.
    """
    scripts = [_UNSPACED.match(token) for token in (left, right)]
    marked = left.endswith(JOINER) or right.startswith(JOINER) or "&#32;" in (left, right)
    return marked or (any(scripts) if unspaced else all(scripts))


def detokenize(tokens: Sequence[str], unspaced: bool = True) -> str:
    parts = []
    for k, token in enumerate(tokens):
        text = token.strip(JOINER)
        parts.append(" " * (k > 0 and not touch(tokens[k - 1], token, unspaced)) + _LITERALS.get(text, text))
    return "".join(parts)


def split_at_spaces(line: str) -> list[str]:
    """Unlike `str.split`, takes a no-break space for part of a word."""
    return [word for word in line.replace("\t", " ").split(" ") if word]


def looks_tokenized(lines: Iterable[str]) -> bool:
    """Whether commas and full stops mostly stand apart from the word before."""
    before = Counter(mark[0] == " " for line in lines for mark in regex.findall(r".(?:[,.](?= |$)|[、。，])", line))
    return before[True] > 2 * before[False]


def _first_word(tokens: Sequence[str]) -> int | None:
    return next((i for i, token in enumerate(tokens) if token[0].isalnum()), None)


@dataclass
class Words:
    """How one side of a corpus is cut into words."""

    tokenizes: bool
    unspaced: bool = False  # whether most lines are in a script without spaces
    capitalises: bool = False  # whether sentences start with a capital that is not the word's own
    # For a word in lower case, its usual form inside a sentence.
    usual: dict[str, str] = field(default_factory=dict)

    @classmethod
    def learn(cls, lines: Sequence[str], settings: WordSettings) -> "Words":
        if settings.tokenize == "never" or (settings.tokenize == "auto" and looks_tokenized(lines)):
            return cls(tokenizes=False)
        inside: Counter[str] = Counter()
        capitals = 0
        for tokens in map(tokenize, lines if settings.truecase else []):
            if (first := _first_word(tokens)) is not None:
                capitals += tokens[first][0].isupper()
                # After the end of a sentence, too, a capital says nothing.
                pairs = zip(tokens[first:], tokens[first + 1 :], strict=False)
                inside.update(token for before, token in pairs if before.strip(JOINER) not in '.!?:"„“')
        unspaced = 2 * sum(bool(_UNSPACED.search(line)) for line in lines) > len(lines)
        if 2 * capitals < len(lines):
            return cls(True, unspaced)
        forms = defaultdict(list)
        for token, _ in inside.most_common():
            forms[token.lower()].append(token)
        return cls(True, unspaced, True, {lower: found[0] for lower, found in forms.items() if lower != lower.upper()})

    def split(self, line: str) -> list[str]:
        if not self.tokenizes:
            return split_at_spaces(line)
        tokens = tokenize(line)
        if (first := _first_word(tokens)) is not None and tokens[first][1:] == tokens[first][1:].lower():
            tokens[first] = self.usual.get(tokens[first].lower(), tokens[first])
        return tokens

    def join(self, tokens: Sequence[str], sentence: bool = True) -> str:
        """`sentence` says that the tokens start one."""
        if not self.tokenizes:
            return " ".join(tokens)
        tokens = list(tokens)
        first = _first_word(tokens)
        if sentence and self.capitalises and first is not None and tokens[first].islower():
            tokens[first] = tokens[first][0].upper() + tokens[first][1:]
        return detokenize(tokens, self.unspaced)
