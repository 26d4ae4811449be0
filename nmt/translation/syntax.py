"""The one parser of lines and of documents' segments. A new syntax is a row of `_TABLE`.

Time must stay linear. So a pattern either has a bound, or cannot begin again inside text that it has failed on.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import regex

from nmt.translation.spans import Code, Part, Role, Segment, codes_of, flat, merged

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
_HTML_ELEMENTS = {*VOID_ELEMENTS, *_BLOCK_ELEMENTS, *"a b em font i s small span strong sub sup u".split()}  # noqa: SIM905
DEEPEST_NESTING = 50

# These are the marks that may close each bracket or quote. The first is the usual one.
CLOSERS: dict[str, Sequence[str]] = {
    **{"(": ")）", "（": "）)", "[": "]", "【": "】", "「": "」", "『": "』", "&quot;": ["&quot;"]},
    **{
        '"': '"”',
        "„": '“”"',
        "“": '”"',
        "”": "”",
        "«": "»",
        "»": "«»",
        "'": "'",
        "‚": "‘’",
        "‘": "’",
        "‹": "›",
        "›": "‹",
    },
}
# A model reads these kinds of pair, and may write other marks for them. "File(s)" and "File(_F)" have none.
PUNCTUATION = {
    "bracket": r"(?<!\p{L}(?=\([a-z]{1,2}\)))(?!\([_&~]\w\))[(（]|(?<!\p{L}\([a-z]{1,2}|\([_&~]\w)[)）]",
    "square": r"[\[\]【】]",
    "quote": r"""["“”„«»「」『』‚‹›]|&quot;|(?<![\p{L}\d])['‘](?!s\b)|(?<=(?<![\p{L}\d])['‘‚»].{0,200})['‘’](?!\p{L})""",
}

# An address may have digits and Latin, Greek and Cyrillic letters. In other scripts, words follow it without a space.
_ALPHABETIC = "A-Za-z0-9À-ÖØ-öø-ɏΆ-ԯ"
_NAME = "[A-Za-z_][A-Za-z0-9_]*+"
_PERCENT = r"(?<![\d%])%"
_DIRECTIVE = r"[-+0#']{0,4}(?:\d{1,4}|\*)?(?:\.(?:\d{1,4}|\*))?(?:<PRI\w{1,9}>|(?:hh?|ll?|[jztqL])?"
_CONVERSION = rf"{_DIRECTIVE}[diouxXeEfFgGcspr@])"
_EXTENSIONS = "cfg|com|conf|csv|docx|exe|html|ini|jpg|js|json|log|md|org|pdf|png|py|sh|toml|txt|xml|yaml|yml|zip"
_ATTRIBUTE = r"""\s++[\w:.@-]++(?:\s*+=\s*+(?:"[^"]*+"|'[^']*+'|[^\s"'<>]*[^\s"'<>/]))?"""
_SELECTOR = r"\s*+(?:=-?[\d.]++|[\w-]++)\s*+\{"
_NO_NUMBER_BEFORE = r"(?<![A-Za-z\d]|\d[-–/.,:])"
_DIGITS = r"\d++(?:[.,'’]\d++|[ \u00a0\u202f]\d{3}(?!\d))*+"
_SPACE = r"[ \u00a0\u202f]?"
_CURRENCY = r"(?:[A-Z]{0,3}\p{Sc}|AUD|CAD|CHF|CNY|CZK|EUR|GBP|INR|JPY|NOK|PLN|SEK|USD)"
_ROLE, _LABEL, _TARGET = r":[\w:.-]{1,40}:", "[^`<>]{1,200}", "<[^`<>]{1,500}>"
_LINE_START = r"(?<=^|\n[ \t]{0,16})"
_BLANK = r" \t\n\r\v\f\x85\u2028\u2029"


class _Row(NamedTuple):
    kind: str
    role: Role | None  # Without one, a match counts only if it finds its partner.
    pattern: str


# Of two rows that match at one place, the first wins.
_TABLE = (
    _Row("address", "word", rf"(?:https?://|(?<![{_ALPHABETIC}.])www\.)[{_ALPHABETIC}!#-;=?-z~]*[{_ALPHABETIC}/=]"),
    _Row(
        "address", "word", rf"(?<![{_ALPHABETIC}_.+-])[{_ALPHABETIC}._+-]{{1,64}}+@[A-Za-z0-9-]++(?:\.[A-Za-z0-9-]++)+"
    ),
    # ICU: `{n, plural, one {`, then `} other {`, and at last `}}`
    _Row(
        "choice", None, rf"\{{\s*+[\w.]++\s*+,\s*+(?:plural|select(?:ordinal)?)\s*+,(?:\s*+offset:\s*+\d++)?{_SELECTOR}"
    ),
    _Row("choice", None, rf"\}}(?:{_SELECTOR}|\s*+\}})"),
    _Row("placeholder", "word", r"(?<!\w)'(?:\{[^{}']{0,100}\}|[{}#][^'\s]{0,40})'"),  # ICU's quoted syntax
    # The forms of Symfony and of Vue: `{0} none|one apple|]1,Inf[ apples`
    _Row("placeholder", "word", r"(?<!\S)\|\w{1,40}\|(?!\w)"),  # a substitution of reStructuredText
    _Row("bar", "stop", r" ?\|++ ?(?:(?:\{[\d, ]{1,40}\}|[\[\]]-?(?:\d{1,9}|Inf), ?\+?(?:\d{1,9}|Inf|\*)[\[\]]) ?)?"),
    _Row("marker", "stop", r"^(?:\{[\d, ]{1,40}\}|[\[\]]-?(?:\d{1,9}|Inf), ?\d{1,9}[\[\]]) ?(?=[^|]*+\|(?:\{|[\[\]]))"),
    _Row("placeholder", "word", rf"{_PERCENT}(?:\d{{1,2}}\$)?#@\w++@"),  # Apple's %#@days@
    _Row("placeholder", "word", rf"{_PERCENT}(?:[A-Za-z_]{{3}}[A-Za-z0-9_]*+%|[A-Z][A-Z0-9_]++(?![a-z]))"),  # %NAME
    _Row("placeholder", "word", rf"{_PERCENT}(?:\d{{1,2}}\$|\(\w{{1,60}}\)|<\w{{1,60}}>){_CONVERSION}"),  # %1$s
    _Row(
        "positional", "word", rf"{_PERCENT}{_CONVERSION}(?![A-Za-z]{{3}})|\{{(?:[:!][^{{}}\s]{{1,12}})?\}}"
    ),  # %s and {}
    _Row("placeholder", "word", rf"%%|{_PERCENT}(?:L?n|-?[A-Za-z](?![a-z])|L?\d{{1,2}}(?![.,]?\d))(?<!n(?=[a-z]))"),
    _Row("placeholder", "word", r"\{\{[^{}]{1,200}+\}\}|\{%[^{}]{1,200}%\}"),
    _Row("placeholder", "word", r"[$%#]?\{ ?[$-]?[\w.\[\]]++ ?(?:[:!][^{}]{1,40}|, ?[a-z]{4,8}(?:,[^{}]{1,60})?)?\}"),
    _Row("placeholder", "word", rf"(?<![A-Za-z])\$(?:t?\([\w.:]++\)|\[\w++\]|{_NAME}\$?|\d(?![.,]?\d))"),  # $(name)
    _Row("placeholder", "word", r"(?<![A-Za-z0-9_])__[A-Za-z][A-Za-z0-9_]*?__"),
    # Tokenised corpora write quotes as entities.
    _Row("entity", "word", r"&(?!apos;|quot;)(?:[A-Za-z]{2,8}|#\d{1,7}|#x[0-9A-Fa-f]{1,6});"),
    # reStructuredText: `text <address>`_, :ref:`text <label>`, :class:`Table`, ``code``, and the :: before a block
    _Row("link", None, rf"{_ROLE}`(?={_LABEL} {_TARGET}`)|`(?={_LABEL} {_TARGET}`_)"),
    _Row("link", None, rf"(?= <)(?:(?<={_ROLE}`{_LABEL}) {_TARGET}`|(?<=`{_LABEL}) {_TARGET}`__?)"),
    _Row("code", "word", rf"``[^`].{{0,200}}?``|(?:{_ROLE})?`[^`\s][^`]{{0,200}}+(?<=\S)`_{{0,2}}"),
    _Row("marker", "stop", r" ?::(?=\s*+\Z)"),
    _Row("code", "word", r"<code\b[^<>]*+>(?:(?!</?code\b).)*+</code>"),
    _Row("path", "word", r"(?<![^\s(\[])--[a-z]++(?:-[a-z]++)*"),  # an option of a command
    _Row(
        "path",
        "word",
        r"(?<![^\s(\[\"'>\ufffc])(?:(?:~|\.\.?)?(?:/[A-Za-z0-9_.-]*[A-Za-z0-9_]){2,}|[A-Z]:\\[\w.\\-]*\w)",
    ),
    _Row("path", "word", rf"(?<![\w.-])[A-Za-z0-9_-]++(?:\.[A-Za-z0-9_-]++)*\.(?:{_EXTENSIONS})(?![A-Za-z0-9])"),
    _Row("tag", None, rf"</?(?:[A-Za-z][\w:.-]*+|\d++)(?:{_ATTRIBUTE}){{0,50}}+\s*+/?>"),
    _Row("tag", "void", r"<!--(?:(?!<!--|-->).)*+-->"),
    _Row("link", None, r"""!?\[(?=[^\[\]]*+\]\()|\]\((?:[^()\s]|\([^()\s]*+\))*+(?: "[^"]*+")?\)"""),
    _Row("marker", "stop", rf"{_LINE_START}(?:#{{1,6}}|[-*+•◦▪–—>]|\(?(?:[A-Za-z]|[ivx]{{2,4}}|\d{{1,3}})\)) (?=\S)"),
    _Row("marker", "stop", rf"{_LINE_START}(?:[a-z]|\d{{1,3}}(?:\.\d{{1,2}}){{0,4}})\. (?=[^\s\d\p{{Ll}}])"),
    _Row("emphasis", None, r"\*++|_++|~~"),
    _Row("number", "word", rf"{_NO_NUMBER_BEFORE}[-−+]?(?:{_CURRENCY}{_SPACE}-?{_DIGITS}(?:[kKmM]|bn)?\b)"),
    _Row(
        "number",
        "word",
        rf"{_NO_NUMBER_BEFORE}(?<!\d[ '’\u00a0\u202f])[-−+]?{_DIGITS}{_SPACE}{_CURRENCY}(?![A-Za-z\d])",
    ),
    # telephone numbers; dates, fractions, ranges and versions; numbers with a sign
    _Row(
        "number",
        "word",
        rf"{_NO_NUMBER_BEFORE}(?:\+\d{{1,3}}|0\d{{1,4}}|\(\d{{2,5}}\))(?:[ -](?:\(\d{{1,5}}\) ?)?\d{{2,8}}+){{2,6}}",
    ),
    _Row("number", "word", rf"{_NO_NUMBER_BEFORE}\d++(?:(?:[-–/]\d++)++|(?:\.\d++){{2,}}+(?<!\.\d{{3}}))(?![.,:]\d)"),
    _Row("number", "word", r"(?<![\w)\]}.,!?+−/-])[-−+±]\d++(?:[.,]\d++)*+"),
    *(_Row(kind, None, pattern) for kind, pattern in PUNCTUATION.items()),
    _Row("count", None, "#"),
    _Row("space", "stop", rf"[ ]*+(?<! {{3}})[{_BLANK}]++|(?<![.!?]) {{3}}[{_BLANK}]*+|\\n(?![a-z])"),
    _Row("text", None, " {2,}+"),
)
# Text without any of these has no syntax. Most has none, and this test is much faster.
_MAY_HAVE_SYNTAX = regex.compile(
    rf"[\p{{Sc}}%{{}}`<|/\\*_~@#\t-\r\x85\u2028\u2029()（\[【\u0022“”„«»「『‚‹›‘]|\B'|\.\w|--\w|::|   |"
    r"&(?!apos;)|\d[-–. ]? ?[\dA-Z]|[-−+±A-Z] ?\d|^(?:[-+•◦▪–—>]|\w{1,3}\.) |[^ ]{64}"
)
_IN_WORD = r"[!-~\p{Latin}\p{Cyrillic}\p{Greek}]"
_LONG_WORD = regex.compile(rf"(?<!{_IN_WORD})({_IN_WORD}{{63,}}(?<![.,;:!?]))")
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
    if not (directives or _MAY_HAVE_SYNTAX.search(text)):
        return parts
    tokens = list(_tokens(parts, text, directives))
    kinds = {token.kind for token in tokens if isinstance(token, _Delimiter)}
    if "choice" in kinds:
        _find_choices(tokens)
    # What is paired first decides the nesting, so no bracket can take a tag from its partner.
    for group in (("tag",), ("link", "emphasis"), tuple(PUNCTUATION)):
        if kinds.intersection(group):
            _find_pairs(tokens, group)
    parts = merged(_unpaired(token) if isinstance(token, _Delimiter) else token for token in tokens)
    return [piece for part in parts for piece in (_with_long_words(part) if isinstance(part, str) else [part])]


def kinds_of(segment: Iterable[Part]) -> frozenset[str]:
    return frozenset(code.kind for code in codes_of(segment))


@cache
def _scanner(directives: str) -> tuple[regex.Pattern[str], tuple[_Row, ...]]:
    rows = tuple(_TABLE)
    if directives:
        # What is filled in by its position is told apart later, by the usual row.
        rows = (_Row("directive", "word", directives), *rows)
    return regex.compile("|".join(f"({row.pattern})" for row in rows)), rows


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
            if kind == "directive":
                kind = "positional" if regex.match(r"%(?![%(]|\d+\$)|\{[:!}]|~", match[0]) else "placeholder"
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


def _unpaired(token: _Delimiter) -> Part:
    """Return a tag as a code. What only looks like one, such as `<None>`, is text, as any other lone delimiter is."""
    if token.kind != "tag":
        return token.text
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
        return Code(role, text=token.text, kind="tag", name=name)
    return token.text


def _with_long_words(text: str) -> Segment:
    pieces = _LONG_WORD.split(text)
    return merged(Code("word", text=piece, kind="path") if index % 2 else piece for index, piece in enumerate(pieces))
