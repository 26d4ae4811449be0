"""Says what is translated for each msgstr of a gettext entry, and which placeholders its format flag gives it."""

import re
from collections.abc import Container
from typing import NamedTuple

from nmt.corpus.formats.po_syntax import PluralRule, PoEntry, context_key
from nmt.translation.choices import EXAMPLES, with_example
from nmt.translation.spans import Segment, codes_of
from nmt.translation.syntax import parse

_PRINTF = r"%(?:\d{1,3}\$|\([^()]{0,99}\)|\[\d{1,3}\])?[-+ 0#'I]{0,6}[\d*$]{0,6}(?:\.[\d*$]{0,6})?(?:<PRI\w{1,9}>|[hlLqjzZt]{0,2}[A-Za-z@%])"
_BRACES = r"\{\{|\}\}|\{(?:[^{}]{0,99}+\{[^{}]{0,99}+\}){0,3}[^{}]{0,99}+\}"
# These are the placeholders of the languages in gettext's manual, by the names in their flags.
_DIRECTIVES = {
    **dict.fromkeys(("c", "objc", "python", "php", "perl", "awk", "tcl", "lua", "javascript", "go", "d"), _PRINTF),
    **dict.fromkeys(("java-printf", "gcc-internal", "object-pascal"), _PRINTF),
    **dict.fromkeys(("python-brace", "csharp", "java", "rust", "c++"), _BRACES),
    **dict.fromkeys(("scheme", "lisp"), r"~[\d,'#:@vV]{0,9}[^\s\d]"),
    **dict.fromkeys(("qt", "kde", "kde-kuit", "ycp", "smalltalk"), r"%L?\d{1,2}"),
    "qt-plural": r"%L?n",
    "boost": rf"%\d{{1,2}}%|%\|[^|]{{1,20}}\||{_PRINTF}",
    "ruby": rf"%\{{\w{{1,99}}\}}|%<\w{{1,99}}>[-+ 0#\d.]{{0,9}}[A-Za-z]|{_PRINTF}",
    "elisp": _PRINTF,
}


class Form(NamedTuple):
    """What is translated for one msgstr."""

    source: Segment
    context: str


def format_flags(flags: str) -> list[str]:
    """Return the languages that a line of flags names, such as `c` for `c-format`."""
    names = (flag.strip().removeprefix("possible-").removesuffix("-format") for flag in flags.split(","))
    return [name for name in names if name in _DIRECTIVES]


def forms_of(entry: PoEntry, flags: list[str], rule: PluralRule, remembered: Container[str]) -> list[Form]:
    sources = [parse([source], "|".join(_DIRECTIVES[flag] for flag in flags)) for source in entry.sources]
    if len(sources) == 1:
        return [Form(sources[0], context_key(entry.context, None))]
    singular, plural = sources
    singular_form = rule.form_of(1) if rule.forms > 1 else None
    # Russian counts 21 things as it counts one, so there "One file" must not lose the number of "%d files".
    counts_more = any(rule.form_of(number) == singular_form for number in range(2, 200))
    if counts_more and _count_atoms(singular) < _count_atoms(plural):
        singular_form = None

    needs_examples = rule.forms > 2 and entry.sources[1] not in remembered
    forms = []
    for index in range(rule.forms):
        example = next((number for number in EXAMPLES if rule.form_of(number) == index and needs_examples), None)
        source = singular if index == singular_form else with_example(plural, example)
        forms.append(Form(source, context_key(entry.context, index if rule.forms > 1 else None)))
    return forms


def escaped(translation: str, source: str, flags: list[str]) -> str:
    """Double each sign that the model has added, and that the program would take for the start of a placeholder."""
    for flag in flags:
        pattern = _DIRECTIVES[flag]
        sign = "%" if _PRINTF in pattern else "~" if pattern[0] == "~" else ""
        atoms = sorted({code.text for code in codes_of(parse([source], pattern)) if sign in code.text}, key=len)
        if sign and source.count(sign) < translation.count(sign):
            own = "|".join([*map(re.escape, reversed(atoms)), sign])
            translation = re.sub(own, lambda match: match[0] * (1 + (len(match[0]) == 1)), translation)
        if flag == "java":
            translation = re.sub(r"(?<=\w)'(?=\w)", "’", translation)
    return translation


def _count_atoms(segment: Segment) -> int:
    return sum(code.role == "word" for code in codes_of(segment))
