"""The table of all syntax that text may hold. A new syntax is a row.

Time must stay linear. So a pattern either has a bound, or cannot begin again inside text that it has failed on.
"""

from collections.abc import Sequence

import regex

from nmt.segments.spans import Role

# These are the marks that may close each bracket or quote. The first is the usual one.
CLOSERS: dict[str, Sequence[str]] = {
    **{"(": ")）", "（": "）)", "[": "]", "【": "】", "「": "」", "『": "』", "《": "》", "&quot;": ["&quot;"]},
    **{'"': '"”', "„": '“”"', "“": '”"', "”": "”", "«": "»", "»": "«»"},
    **{"'": "'", "‚": "‘’", "‘": "’", "‹": "›", "›": "‹"},
}
_OPENS_SINGLE_QUOTE = r"(?<![\p{L}\d])['‘](?!s\b)"
_CLOSES_SINGLE_QUOTE = r"(?<=(?<![\p{L}\d])['‘‚»].{0,200})['‘’](?!\p{L})"
# A model reads these kinds of pair, and may write other marks for them. "File(s)" and "File(_F)" have none.
PUNCTUATION = {
    "bracket": r"(?<!\p{L}(?=\([a-z]{1,2}\)))(?!\([_&~]\w\))[(（]|(?<!\p{L}\([a-z]{1,2}|\([_&~]\w)[)）]",
    "square": r"[\[\]【】]",
    "quote": rf'["“”„«»「」『』《》‚‹›]|&quot;|{_OPENS_SINGLE_QUOTE}|{_CLOSES_SINGLE_QUOTE}',
}

# An address may have digits and Latin, Greek and Cyrillic letters. In other scripts, words follow it without a space.
_LETTERS = "A-Za-z0-9À-ÖØ-öø-ɏΆ-ԯ"
_PERCENT = r"(?<![\d%])%"
_WIDTH = r"[-+0#']{0,4}(?:\d{1,4}|\*)?(?:\.(?:\d{1,4}|\*))?"
_CONVERSION = rf"{_WIDTH}(?:<PRI\w{{1,9}}>|(?:hh?|ll?|[jztqL])?[diouxXeEfFgGcspr@])"
_CHOICE_TYPE = r"(?:plural|select(?:ordinal)?)\s*+,(?:\s*+offset:\s*+\d++)?"
_SELECTOR = r"\s*+(?:=-?[\d.]++|[\w-]++)\s*+\{"
_INTERVAL = r"(?:[a-z]{1,9}:(?= )|\{[\d, ]{1,40}\}|[\[\]]-?(?:\d{1,9}|Inf), ?\+?(?:\d{1,9}|Inf|\*)[\[\]]) ?"
_ROLE, _LABEL, _TARGET = r":[\w:.-]{1,40}:", "[^`<>]{1,200}", "<[^`<>]{1,500}>"
_PATH_START = r"(?<![^\s(\[\"'>\ufffc])"
_FOLDER = "/[A-Za-z0-9_.-]*[A-Za-z0-9_]"
_EXTENSIONS = "cfg|com|conf|csv|docx|exe|html|ini|jpg|js|json|log|md|net|org|pdf|png|py|sh|toml|txt|xml|yaml|yml|zip"
_ATTRIBUTE = r"""\s++[\w:.@-]++(?:\s*+=\s*+(?:"[^"]*+"|'[^']*+'|[^\s"'<>]*[^\s"'<>/]))?"""
_LINE_START = r"(?<=^|\n[ \t]{0,16})"
_NUMBER_START = r"(?<![A-Za-z\d]|\d[-–/.,:])"
_SPACE = r"[ \u00a0\u202f]"
_DIGITS = rf"\d++(?:[.,'’]\d++|{_SPACE}\d{{3}}(?!\d))*+"
_CURRENCY = r"(?:[A-Z]{0,3}\p{Sc}|AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|INR|JPY|NOK|PLN|SEK|USD|zł|Kč)"
_AMOUNT = rf"[-−+]?{_DIGITS}(?:[.,][-–])?{_SPACE}?"
_AREA_CODE = r"(?:\+\d{1,3}|0\d{1,4}|\(\d{2,5}\)|\d{3}(?= \d{3}[ -]\d{4}))"
_GROUP = r"\d++(?:[.,:]\d++)*+"
_LINE_END = r"\t-\r\x85\u2028\u2029"

# A row has a kind, a role and a pattern. Without a role, a match is text unless it finds its partner.
Row = tuple[str, Role | None, str]
# Of two rows that match at one place, the first wins.
TABLE: tuple[Row, ...] = (
    ("address", "word", rf"(?:(?:https?|ftp|file)://|(?<![{_LETTERS}.])www\.)[{_LETTERS}!#-;=?-z~]*[{_LETTERS}/=]"),
    ("address", "word", rf"(?<![{_LETTERS}_.+-])[{_LETTERS}._+-]{{1,64}}+@[A-Za-z0-9-]++(?:\.[A-Za-z0-9-]++)+"),
    # ICU: `{n, plural, one {`, then `} other {`, and at last `}}`; `#`; quoted syntax such as '{'
    ("choice", None, rf"\{{\s*+[\w.-]++\s*+,\s*+{_CHOICE_TYPE}{_SELECTOR}"),
    ("choice", None, rf"\}}(?:{_SELECTOR}|\s*+\}})"),
    ("placeholder", "word", r"''\{[^{}']{0,100}\}''|'[{}#]{1,9}'|(?<!\w)'(?:\{[^{}']{0,100}\}|[{}#][^'\s]{0,40})'"),
    ("placeholder", "word", r"\{\d{1,2}, ?choice,(?:[^{}]{1,200}+|\{[^{}]{1,40}+\}){1,20}+\}"),  # Java's
    # reStructuredText: `text <address>`_, :ref:`text <label>`, :class:`Table`, ``code``, |name|, a final ::
    ("link", None, rf"{_ROLE}`(?={_LABEL} {_TARGET}`)|`(?={_LABEL} {_TARGET}`_)"),
    ("link", None, rf"(?= <)(?:(?<={_ROLE}`{_LABEL}) {_TARGET}`|(?<=`{_LABEL}) {_TARGET}`__?)"),
    ("code", "word", rf"``[^`].{{0,200}}?``|(?:{_ROLE})?`[^`\s][^`]{{0,200}}+(?<=\S)`_{{0,2}}"),
    ("placeholder", "word", r"(?<!\S)\|\w{1,40}\|(?!\w)"),
    ("marker", "stop", r" ?::(?=\s*+\Z)"),
    # the forms of Symfony and Vue: `{0} none|one apple|]1,Inf[ apples`
    ("bar", "stop", rf"(?: (?!\|\w{{1,40}}\|(?!\w)))?\|++ ?(?:{_INTERVAL})?"),
    ("marker", "stop", rf"^{_INTERVAL}(?=[^|]*+\| ?{_INTERVAL})"),
    ("placeholder", "word", rf"{_PERCENT}(?:\d{{1,2}}\$)?#@\w++@"),  # %#@days@
    ("placeholder", "word", rf"{_PERCENT}(?:[A-Za-z_]{{3}}[A-Za-z0-9_]*+%|[A-Z][A-Z0-9_]++(?![a-z]))"),  # %NAME
    ("placeholder", "word", rf"{_PERCENT}(?:\d{{1,2}}\$|\(\w{{1,60}}\)|<\w{{1,60}}>){_CONVERSION}"),  # %1$s, %(n)d
    ("positional", "word", rf"{_PERCENT}{_CONVERSION}(?![A-Za-z]{{3}})|\{{(?:[:!][^{{}}\s]{{1,12}})?\}}"),  # %s, {}
    ("placeholder", "word", rf"%%|{_PERCENT}(?:(?:Ln|-?[A-Za-z])(?![a-z])|L?\d{{1,2}}(?![.,]?\d))"),  # %m, %1
    ("placeholder", "word", r"\{\{[^{}]{1,200}+\}\}|\{%[^{}]{1,200}%\}|<%[^<>]{1,200}%>"),
    ("placeholder", "word", r"(?<![^\s(|\]}]):[a-z][a-z_]++:?"),  # Laravel's :name
    ("placeholder", "word", r"[$%#]?\{ ?[$-]?[\w.\[\]]++ ?(?:[:!][^{}]{1,40}|, ?[a-z]{4,8}(?:,[^{}]{1,60})?)?\}"),
    ("placeholder", "word", r"(?<![A-Za-z])\$(?:t?\([\w.:]++\)|\[\w++\]|[A-Za-z_][A-Za-z0-9_]*+\$?|\d(?![.,]?\d))"),
    ("placeholder", "word", r"(?<![A-Za-z0-9_])__[A-Za-z][A-Za-z0-9_]*?__"),
    ("placeholder", "word", r"\[X\d{1,6}X\]"),  # what Weblate sends for any placeholder
    # an option of a command, a path, and a file or a site
    ("path", "word", r"(?<![^\s(\[])(?:--[a-z]++(?:-[a-z]++)*(?:=[A-Z_]++)?|-[A-Za-z](?![\w'’-]))|\*\.\w{1,9}\b"),
    ("path", "word", rf"{_PATH_START}(?:(?:~|\.\.?|{_FOLDER})(?:{_FOLDER})+|[A-Z]:\\[\w.\\-]*\w)"),
    ("path", "word", rf"(?<![\w.-])[A-Za-z0-9_-]++(?:\.[A-Za-z0-9_-]++){{0,9}}\.(?:{_EXTENSIONS})(?![A-Za-z0-9])"),
    # HTML and XML; a tokenised corpus writes its apostrophes and quotes as entities
    ("entity", "word", r"&(?!apos;|quot;)(?:[A-Za-z]{2,8}|#\d{1,7}|#x[0-9A-Fa-f]{1,6});"),
    ("code", "word", r"<code\b[^<>]*+>(?:(?!</?code\b).)*+</code>"),
    ("tag", None, rf"</?(?:[A-Za-z][\w:.-]*+|\d++)(?:{_ATTRIBUTE}){{0,50}}+\s*+/?>"),
    ("tag", "void", r"<!--(?:(?!<!--|-->).)*+-->"),
    # Markdown, and the markers of lists
    ("link", None, r"""!?\[(?=[^\[\]]*+\]\()|\]\((?:[^()\s]|\([^()\s]*+\))*+(?: "[^"]*+")?\)"""),
    ("marker", "stop", rf"{_LINE_START}(?:#{{1,6}}|[-*+•◦▪–—>]|\(?(?:[A-Za-z]|[ivx]{{2,4}}|\d{{1,3}})\)) (?=\S)"),
    ("marker", "stop", rf"{_LINE_START}(?:[A-Z]|\d{{1,3}}(?:\.\d{{1,2}}){{0,4}})\. (?!\w\.|[\s\d\p{{Ll}}])"),
    ("marker", "stop", rf"{_LINE_START}[a-h]\. (?!\w\.|[\s\d])"),
    ("marker", "word", r"(?<= )[a-h]\)(?= )(?<!\([^()]{0,200}\))"),
    ("emphasis", None, r"\*++|_++|~~"),
    ("count", None, "#"),
    # amounts; telephone numbers; dates, fractions, ranges and versions; numbers with a sign
    ("number", "word", rf"{_NUMBER_START}[-−+]?{_CURRENCY}{_SPACE}?-?\.?{_DIGITS}(?:[.,][-–]|(?:[kKmMB]|bn)?\b)"),
    ("number", "word", rf"{_NUMBER_START}(?<!\d(?:['’]|{_SPACE})){_AMOUNT}{_CURRENCY}(?![A-Za-z]| ?\d)"),
    ("number", "word", rf"{_NUMBER_START}{_AREA_CODE}(?:[ /-](?:\(\d{{1,5}}\) ?)?\d{{1,8}}+){{2,6}}(?![.,]\d)"),
    ("number", "word", rf"{_NUMBER_START}(?:{_GROUP}(?:[-–/]{_GROUP})++|\d\d?\. \d\d?\. \d{{4}})"),
    ("number", "word", rf"{_NUMBER_START}\d++(?:\.\d++){{2,}}+(?<!\.\d{{3}})(?![,:]\d)(?:-[a-z]++(?:\.?\d++)?)?"),
    ("number", "word", r"(?<![\w)\]}.,!?+−/-])[-−+±]\d++(?:[.,]\d++)*+"),
    *((kind, None, pattern) for kind, pattern in PUNCTUATION.items()),
    # Three spaces or more separate columns, unless they follow a sentence.
    ("space", "stop", rf" {{0,2}}[{_LINE_END}][ {_LINE_END}]*+|(?<![.!?]) {{3}}[ {_LINE_END}]*+|\\n"),
    ("text", None, " {2,}+"),
)
# Text without any of these has no syntax. Most has none, and this test is much faster.
MAY_HAVE_SYNTAX = regex.compile(
    rf"[\p{{Sc}}%{{}}`<|/\\*_~@#{_LINE_END}()（\[【\u0022“”„«»「『《‚‹›‘]|\B'|\.\w|\B-\w|::|\B:\w|   |&(?!apos;)|"
    r"\d[-–. ]? ?[\dA-Zz]|[-−+±A-Zł] ?\d|^(?:[-+•◦▪–—>]|\w{1,3}\.) |[^ ]{63}"
)
# What is left of a text may have words that are too long to be any.
_IN_WORD = r"[!-~\p{Latin}\p{Cyrillic}\p{Greek}]"
LONG_WORD = regex.compile(rf"(?<!{_IN_WORD})({_IN_WORD}{{63,}}(?<![.,;:!?]))")
