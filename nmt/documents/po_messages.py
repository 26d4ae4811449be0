"""Says what is translated for each msgstr of a gettext entry, and keeps the placeholders that its format flag names.

The syntaxes are those in "The Translator's View" of gettext's manual.
"""

import re
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import NamedTuple

from nmt.corpus.formats.po_syntax import PluralRule, PoEntry, context_key
from nmt.segments.choices import EXAMPLES, with_example
from nmt.segments.parser import parse
from nmt.segments.spans import Code, Segment, codes_of


class _Syntax(NamedTuple):
    directive: str
    signs: str = "%"  # These are doubled to be text. Without any, a space undoes a directive.
    is_ordered: bool = True  # A directive without a number or a name takes the next argument.


def _printf(flags: str = "[-+ 0#']", conversion: str = "[A-Za-z]", argument: str = r"\d{1,3}\$") -> str:
    return rf"%%|%(?:{argument})?(?:{flags}){{0,6}}[\d*$]{{0,9}}(?:\.[\d*$]{{0,9}})?(?:{conversion})"


_C = _printf("[-+ 0#'I]", r"<PRI\w{1,12}>|[hlLqjzZt]{0,2}[A-Za-z@]")
_BRACES = r"\{\{|\}\}|\{(?:[^{}]{0,999}+\{[^{}]{0,99}+\}){0,9}+[^{}]{0,999}+\}"
_SYNTAXES = {
    **dict.fromkeys(("c", "objc", "d", "modula2"), _Syntax(_C)),
    **dict.fromkeys(("awk", "elisp", "javascript", "lua"), _Syntax(_printf())),
    **dict.fromkeys(("gfc-internal", "tcl"), _Syntax(_printf(conversion="[hl]?[A-Za-z]"))),
    "librep": _Syntax(_printf("[-+ 0^]")),
    "python": _Syntax(_printf(conversion="[hlL]?[A-Za-z]", argument=r"\((?:[^()]|\([^()]{0,99}\)){0,99}\)")),
    "php": _Syntax(_printf("'.|[-+ 0]", "l?[A-Za-z]")),
    "perl": _Syntax(_printf(r"[-+ 0#]|\*?v", "(?:ll|[hlLqV])?[A-Za-z_]")),
    "java-printf": _Syntax(_printf("[-+ 0#,(]", "[tT]?[A-Za-z]", r"\d{1,3}\$|<")),
    "go": _Syntax(_printf(conversion=r"(?:\[\d{1,3}\])?[A-Za-z]", argument=r"\[\d{1,3}\]")),
    "ruby": _Syntax(_printf(r"[-+ 0#]|<\w{1,99}>", r"\{\w{1,99}\}|(?:<\w{1,99}>)?[A-Za-z]")),
    "object-pascal": _Syntax(_printf(argument=r"(?:\d{0,3}|\*):")),
    "gcc-internal": _Syntax(_printf("[+#qlw]", "[A-Za-z<>{}']")),
    "boost": _Syntax(rf"%\d{{1,2}}%|%\|[^|]{{1,20}}\||{_C}"),
    **dict.fromkeys(("smalltalk", "ycp"), _Syntax("%[%1-9]", "%", False)),
    **dict.fromkeys(("qt", "kde", "kde-kuit"), _Syntax(r"%L?\d{1,2}", "", False)),
    "qt-plural": _Syntax("%L?n", "", False),
    "sh": _Syntax(r"\$(?:[^\W\d]\w*+|\{\w++\})", "$", False),
    "perl-brace": _Syntax(r"\{[A-Za-z_][A-Za-z0-9_]*+\}", "", False),
    **dict.fromkeys(("python-brace", "csharp", "rust", "c++"), _Syntax(_BRACES, "{}")),
    "java": _Syntax(rf"'[^']*+'?|{_BRACES}", "'{}", False),
    **dict.fromkeys(("scheme", "lisp"), _Syntax(r"~(?:'.|[-+\d,#:@vV]){0,20}+(?:/[\w:-]{1,99}/|[^\d])", "~")),
}
_LITERALS = ("%%", "{{", "}}", "''", "~~")
# Doubling does not make text of these.
_ESCAPES = {("java", "{"): "'{'", ("java", "}"): "'}'", ("sh", "$"): "＄"}
_HAS_ARGUMENT = re.compile(r"%(?:\(.*\).|\d+[$%:]|.*[<\[]\w+[>\]].|.*\{)|\{\w")
_NUMBER = re.compile(r"(?<=^%)\d+\$")


class Form(NamedTuple):
    """What is translated for one msgstr."""

    source: Segment
    context: str


def format_flags(lines: Iterable[str]) -> list[str]:
    """Return the languages that an entry's comments name, such as `c` for `c-format`."""
    flags = (flag for line in lines if line.lstrip().startswith("#,") for flag in line.replace(",", " ").split())
    names = (flag.removeprefix("possible-").removesuffix("-format") for flag in flags)
    return [name for name in dict.fromkeys(names) if name in _SYNTAXES]


def forms_of(entry: PoEntry, flags: list[str], rule: PluralRule, remembered: Container[str]) -> list[Form]:
    sources = [_parsed(source, flags) for source in entry.sources]
    if len(sources) == 1:
        return [Form(sources[0], context_key(entry.context, None))]
    singular, plural = sources
    singular_form = rule.form_of(1) if rule.forms > 1 else None
    # Russian counts 21 things as it counts one, so there "One file" must not lose the number of "%d files".
    loses_number = _count_atoms(singular) < _count_atoms(plural)
    if loses_number and any(rule.form_of(number) == singular_form for number in range(2, 200)):
        singular_form = None
    if not all(_can_stand_for(entry.sources[0], entry.sources[1], flag) for flag in flags):
        singular_form = None

    needs_examples = rule.forms > 2 and entry.sources[1] not in remembered
    forms = []
    for index in range(rule.forms):
        example = next((number for number in EXAMPLES if rule.form_of(number) == index and needs_examples), None)
        source = singular if index == singular_form else with_example(plural, example)
        forms.append(Form(source, context_key(entry.context, index if rule.forms > 1 else None)))
    return forms


def escaped(translation: str, sources: list[str], flags: list[str]) -> str:
    """Make text of each sign that the model has added, and that the program would take for part of a placeholder."""
    for flag in flags:
        syntax = _SYNTAXES[flag]
        unused: Counter[str] = Counter()
        for source in sources:
            unused |= Counter(_NUMBER.sub("", found) for found in _found(source, flag))
        scanner = re.compile("|".join([syntax.directive, *map(re.escape, syntax.signs)]))
        pieces = []
        position = 0
        while match := scanner.search(translation, position):
            pieces.append(translation[position : match.start()])
            key, sign = _NUMBER.sub("", match[0]), match[0][0]
            if match[0] in _LITERALS or unused[key] > 0:
                unused[key] -= 1
                pieces.append(match[0])
                position = match.end()
            else:
                pieces.append(_ESCAPES.get((flag, sign), sign + (sign if syntax.signs else " ")))
                position = match.start() + 1
        translation = "".join([*pieces, translation[position:]])
    return translation


def takes_same_arguments(translation: str, source: str, flags: list[str]) -> bool:
    """Return whether a program can fill a translation with the arguments of its source."""
    for flag in flags:
        old, new = _directives(source, flag), _directives(translation, flag)
        may_move = re.search(r"%\d+\$", translation)
        if Counter(old) != Counter(new) or not (may_move or _in_order(old, flag) == _in_order(new, flag)):
            return False
    return True


def _parsed(source: str, flags: list[str]) -> Segment:
    if "java" in flags:
        source = re.sub(r"(?<=\w)''(?=\w)", "’", source)
    segment = parse([source], "|".join(_SYNTAXES[flag].directive for flag in flags))
    kinds = {text: "positional" if _in_order([text], f) else "placeholder" for f in flags for text in _found(source, f)}
    return [
        replace(part, kind=kinds[part.text]) if isinstance(part, Code) and part.text in kinds else part
        for part in segment
    ]


def _found(text: str, flag: str) -> list[str]:
    return [found for found in re.findall(_SYNTAXES[flag].directive, text) if found not in _LITERALS]


def _directives(text: str, flag: str) -> list[str]:
    """A person's translation may number the directives, so they are compared without that."""
    return [_NUMBER.sub("", found) for found in _found(text, flag) if found[0] != "'"]


def _in_order(directives: list[str], flag: str) -> list[str]:
    return [text for text in directives if _SYNTAXES[flag].is_ordered and not _HAS_ARGUMENT.match(text)]


def _can_stand_for(singular: str, plural: str, flag: str) -> bool:
    """msgfmt checks every form against the plural. Only some languages let a form leave an argument out."""
    own, needed = _found(singular, flag), _found(plural, flag)
    ordered, all_ordered = _in_order(own, flag), _in_order(needed, flag)
    if flag in ("lisp", "lua", "scheme", "qt", "smalltalk", "ycp") or (flag == "python" and all_ordered):
        return set(own) == set(needed) and ordered == all_ordered
    return set(own) <= set(needed) and ordered == all_ordered[: len(ordered)]


def _count_atoms(segment: Segment) -> int:
    return sum(code.role == "word" for code in codes_of(segment))
