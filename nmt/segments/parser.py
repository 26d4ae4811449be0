"""The one parser of lines and of documents' segments. It turns the matches of `patterns.py` into codes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import regex

from nmt.segments.patterns import CLOSERS, LONG_WORD, MAY_HAVE_SYNTAX, PUNCTUATION, TABLE, Row
from nmt.segments.spans import Code, Part, Role, Segment, codes_of, flat, merged

VOID_ELEMENTS = frozenset(
    ("area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "source", "track", "wbr")
)
# The text on the two sides of such a tag is never one sentence.
_BLOCK_ELEMENTS = frozenset(
    (
        *("article", "aside", "blockquote", "body", "caption", "dd", "div", "dl", "dt", "figcaption", "footer"),
        *("h1", "h2", "h3", "h4", "h5", "h6", "head", "header", "hr", "html", "li", "main", "nav", "ol", "p"),
        *("section", "table", "tbody", "td", "th", "thead", "tr", "ul"),
    )
)
_INLINE_ELEMENTS = ("a", "b", "em", "font", "i", "picture", "s", "small", "span", "strong", "sub", "sup", "u")
_HTML_ELEMENTS = {*VOID_ELEMENTS, *_BLOCK_ELEMENTS, *_INLINE_ELEMENTS}
DEEPEST_NESTING = 50

_TAG_NAME = regex.compile(r"</?([^\s/>]+)")


@dataclass(frozen=True)
class _Delimiter:
    """A match that is text unless it finds its partner."""

    kind: str
    text: str
    before: str
    after: str


_Token = str | Code | _Delimiter


def parse(segment: Iterable[Part], directives: str = "") -> Segment:
    """Find the syntax in the text of a segment. `directives` is a pattern for placeholders that only its format has."""
    parts = merged(segment)
    text = flat(parts)
    if not (directives or MAY_HAVE_SYNTAX.search(text)):
        return parts
    tokens = list(_tokens(parts, text, directives))
    kinds = {token.kind for token in tokens if isinstance(token, _Delimiter)}
    if "choice" in kinds:
        _find_choices(tokens)
    # What is paired first decides the nesting, so no bracket can take a tag from its partner.
    for group in (("tag",), ("link", "emphasis"), tuple(PUNCTUATION)):
        if kinds.intersection(group):
            _find_pairs(tokens, group)
    parts = merged(
        part for token in tokens for part in (_unpaired(token) if isinstance(token, _Delimiter) else [token])
    )
    return [piece for part in parts for piece in (_with_long_words(part) if isinstance(part, str) else [part])]


def kinds_of(segment: Iterable[Part]) -> frozenset[str]:
    return frozenset(code.kind for code in codes_of(segment))


@cache
def _scanner(directives: str) -> tuple[regex.Pattern[str], tuple[Row, ...]]:
    rows: tuple[Row, ...] = (("placeholder", "word", directives), *TABLE) if directives else TABLE
    alternatives = "|".join(f"({pattern})" for *_, pattern in rows)
    # No syntax begins inside a word or at the space before one, and most places are such.
    return regex.compile(rf"(?!(?<=\p{{Latin}})\p{{Ll}}| \p{{L}})(?:{alternatives})"), rows


def _tokens(parts: Segment, text: str, directives: str) -> Iterator[_Token]:
    scanner, rows = _scanner(directives)
    position = 0
    for part in parts:
        if isinstance(part, Code):
            yield part
            position += 1
            continue
        end = position + len(part)
        for match in scanner.finditer(text, position, end):
            yield text[position : match.start()]
            position = match.end()
            kind, role, _ = rows[(match.lastindex or 0) - 1]
            if kind == "space" and regex.fullmatch(r" *\r?\n *", match[0]):
                role = "break"
            before, after = text[match.start() - 1 : match.start()], text[position : position + 1]
            yield Code(role, text=match[0], kind=kind) if role else _Delimiter(kind, match[0], before, after)
        yield text[position:end]
        position = end


def _find_choices(tokens: list[_Token]) -> None:
    counted: list[str | None] = [None]  # For each open choice, this is the argument that `#` shows.
    for index, token in enumerate(tokens):
        if not isinstance(token, _Delimiter):
            continue
        if token.kind == "count" and counted[-1] is not None:
            tokens[index] = Code("word", text="#", kind="count", name=counted[-1])
        elif token.kind == "choice" and (token.text[0] == "{" or len(counted) > 1):
            tokens[index] = Code("stop", text=token.text, kind="choice")
            if token.text[0] == "{":
                argument, choice_type, rest = map(str.strip, token.text[1:].split(",", 2))
                counted.append(counted[-1] if choice_type == "select" else "" if "offset:" in rest else argument)
            elif token.text[-1] == "}":
                counted.pop()


def _find_pairs(tokens: list[_Token], kinds: tuple[str, ...]) -> None:
    """Turn partners into codes. They must be inside the same earlier pair."""
    openers = {token.opener for token in tokens if isinstance(token, Code)}
    waiting: list[list[tuple[int, _Delimiter]]] = [[]]  # one list for each earlier pair that is open
    for index, token in enumerate(tokens):
        if isinstance(token, Code):
            if token in openers:
                waiting.append([])
            elif token.opener and len(waiting) > 1:
                waiting.pop()
            elif token.kind == "choice" or (token.role == "stop" and "tag" not in kinds):
                waiting[-1].clear()
        elif isinstance(token, _Delimiter) and token.kind in kinds:
            depths = range(len(waiting[-1]))[: -DEEPEST_NESTING - 1 : -1]
            depth = next((depth for depth in depths if _closes(token, waiting[-1][depth][1])), None)
            if depth is not None:
                (first, opening), *_ = waiting[-1][depth:]
                del waiting[-1][depth:]
                tokens[first] = opener = Code("open", text=opening.text, kind=token.kind, name=_name(opening))
                tokens[index] = replace(opener, role="close", text=token.text, opener=opener)
            elif _can_open(token):
                waiting[-1].append((index, token))


def _name(delimiter: _Delimiter) -> str:
    tag = delimiter.kind == "tag" and _TAG_NAME.match(delimiter.text)
    return tag[1].lower() if tag else ""


def _can_open(token: _Delimiter) -> bool:
    text = token.text
    if token.kind == "tag":
        return not (text.startswith("</") or text.endswith("/>") or _name(token) in _BLOCK_ELEMENTS)
    if token.kind == "link":
        return text[0] not in " ]"
    if token.kind == "emphasis":
        # Only bold text may begin or end inside a word, as it must in Japanese.
        return token.after not in " *_" and (text == "**" or not token.before.isalnum())
    # After a digit, these are inches.
    return text in CLOSERS and not (text in '"”' and regex.match(r"\d[\s,.]", f"{token.before}{token.after} "))


def _closes(token: _Delimiter, opening: _Delimiter) -> bool:
    if token.kind != opening.kind:
        return False
    if token.kind == "tag":
        return token.text.startswith("</") and _name(token) == _name(opening)
    if token.kind == "link":
        return token.text[0] == ("]" if opening.text[-1] == "[" else " ")
    if token.kind == "emphasis":
        is_at_end = bool(token.before.strip()) and (token.text == "**" or not token.after.isalnum())
        return token.text == opening.text and is_at_end and opening.after not in ".,;:/"
    begins_word = token.kind == "quote" and token.before == " " and token.after.isalnum()
    return token.text in CLOSERS[opening.text] and not begins_word


def _unpaired(token: _Delimiter) -> Segment:
    """Return a tag as a code, and what only looks like one, such as `<None>`, as a pair. Other delimiters are text."""
    if token.kind != "tag":
        return [token.text]
    name = _name(token)
    role: Role = "open"
    if name in _BLOCK_ELEMENTS or name == "br":
        role = "break" if name == "br" else "stop"
    elif token.text.startswith("</"):
        role = "close"
    elif token.text.endswith("/>") or name in VOID_ELEMENTS:
        role = "void"
    is_tag = token.text[1] == "/" or token.text[-2] == "/" or "=" in token.text
    if is_tag or (name in _HTML_ELEMENTS and " " not in token.text):
        return [Code(role, text=token.text, kind="tag", name=name)]
    opener = Code("open", text="<", kind="angle")
    closer = Code("close", opener=opener, text=">", kind="angle")
    return [token.text] if token.before.isalnum() else [opener, token.text[1:-1], closer]


def _with_long_words(text: str) -> Segment:
    pieces = LONG_WORD.split(text)
    return merged(Code("word", text=piece, kind="path") if index % 2 else piece for index, piece in enumerate(pieces))
