"""Gets a translation for each plural form of a message.

A model cannot tell from "%d files" which of Russian's forms is wanted. So it also gets the message with a number that
takes that form, as in "22 files", and the placeholder then goes back in the number's place.
"""

import re
from collections.abc import Container
from itertools import chain
from typing import NamedTuple

from nmt.corpus.formats.po_syntax import PluralRule, PoEntry, context_key
from nmt.translation.terms import verbatim_spans

_INTEGER = re.compile(r"%(?:\(\w+\)|\d\$)?[-+ 0']?\d*[hlzjt]{0,2}[diu]")


class Form(NamedTuple):
    """What is translated for one msgstr."""

    source: str
    context: str
    counter: str = ""  # This is the placeholder for the number of things, if an example takes its place.
    example: str = ""

    @property
    def texts(self) -> list[str]:
        return [self.source, self.source.replace(self.counter, self.example)] if self.counter else [self.source]

    def translation(self, of_texts: list[str]) -> str:
        """Return the form's text. It comes from the example, if that gives the same placeholders in the same order."""
        if self.counter:
            restored = re.sub(rf"(?<![\d%$]){self.example}(?!\d)", lambda _: self.counter, of_texts[1])
            if _placeholders(restored) == _placeholders(of_texts[0]):
                return restored
        return of_texts[0]


def forms_of(entry: PoEntry, rule: PluralRule, remembered: Container[str]) -> list[Form]:
    if len(entry.sources) == 1:
        return [Form(entry.sources[0], context_key(entry.context, None))]
    singular, plural = entry.sources
    singular_form = rule.form_of(1) if rule.forms > 1 else None
    # Russian counts 21 things as it counts one, so there "One file" must not lose the number of "%d files".
    counts_more = any(rule.form_of(number) == singular_form for number in range(2, 200))
    if counts_more and len(_placeholders(singular)) < len(_placeholders(plural)):
        singular_form = None

    counter = _counter(plural) if rule.forms > 2 and plural not in remembered else ""
    forms = []
    for index in range(rule.forms):
        context = context_key(entry.context, index if rule.forms > 1 else None)
        # Models tend to spell out the smallest numbers.
        numbers = chain(range(21, 100), range(21), range(100, 200))
        example = next((str(n) for n in numbers if rule.form_of(n) == index and str(n) not in plural), "")
        if index == singular_form:
            forms.append(Form(singular, context))
        else:
            forms.append(Form(plural, context, counter if example else "", example))
    return forms


def _counter(message: str) -> str:
    """Return the only placeholder for an integer, or else the only placeholder. It is empty if that is not clear."""
    placeholders = [text for text in _placeholders(message) if text[0] in "%{$" and text != "%%"]
    candidates = list(filter(_INTEGER.fullmatch, placeholders)) or placeholders
    return candidates[0] if len(candidates) == 1 else ""


def _placeholders(text: str) -> list[str]:
    return [text[start:end] for start, end in verbatim_spans(text)]
