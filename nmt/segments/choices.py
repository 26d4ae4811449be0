"""Prepares ICU's plurals and selects for translation, and says which plural categories a language has.

The rest of a sentence moves into each branch, as ICU's guide advises, since its words may have to agree with the
branch. A model cannot tell from "# files" which of Russian's forms is wanted, so it reads a number such as 22 there.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from nmt.base.text import base_language
from nmt.corpus.formats.software.entries import CATEGORIES
from nmt.segments.spans import Code, Part, Segment, codes_of, merged, written

# Models tend to spell out the smallest numbers.
EXAMPLES = (*range(21, 100), *range(1, 21), 0, *range(100, 200), 1_000_000)
# Beyond these limits, the number of sentences would multiply too far. The branches are then translated as they stand.
_DEEPEST = 4
_MOST_CHOICES_IN_SENTENCE = 3
_MOST_BRANCHES = 20

_SELECTOR = re.compile(r"(.*?[\s,}])(=-?[\d.]+|[\w-]+)\s*\{\Z", re.DOTALL)
_SENTENCE_GAP = re.compile(r"((?<=[.!?])(?<!\b\w\.) (?![a-z\d])|(?<=[。！？]))")


@dataclass(frozen=True)
class _Choice:
    leads: list[str]  # the syntax before each selector
    branches: list[tuple[str, list["_Node"]]]
    end: str = ""


_Node = str | Code | _Choice


@cache
def plural_numbers(language: str | None, ordinal: bool = False) -> dict[str, list[int]]:
    """Return some numbers for each of a language's categories in Unicode's CLDR. An unknown language has none."""
    from babel import Locale, UnknownLocaleError

    with suppress(UnknownLocaleError, ValueError):
        locale = Locale.parse(base_language(language or ""))
        rule = locale.ordinal_form if ordinal else locale.plural_form
        return {name: [n for n in EXAMPLES if rule(n) == name] for name in CATEGORIES if name in {*rule.tags, "other"}}
    return {}


def form_to_translate(category: str, forms: dict[str, Segment], language: str | None) -> str:
    """Return which of the source's forms gives a category of the target.

    Russian counts 21 things as it counts one, so there "One file" must not stand in for "# files".
    """
    if category not in forms:
        return "other"
    counts_more = any(number > 1 for number in plural_numbers(language).get(category, []))
    own, other = (sum(code.role == "word" for code in codes_of(forms.get(name, []))) for name in (category, "other"))
    return "other" if category == "one" and counts_more and own < other else category


def with_example(segment: Segment, number: int | None, argument: str = "count") -> Segment:
    """Give the number to the placeholder that counts: `#`, or the argument, or the only integer, or the only one."""
    words = [code for code in codes_of(segment) if code.role == "word" and code.text != "%%"]
    words = [code for code in words if code.kind in ("", "count", "placeholder", "positional")]
    named = [code for code in words if code.text == "#" or argument in re.findall(r"\w+", code.text)]
    integers = [code for code in words if re.fullmatch(r"%.*[dinu]", code.text)]
    counters = named or integers or [code for code in words if argument == "count" or not code.text]
    if number is None or not (named or len(counters) == 1):
        return segment
    return [replace(part, example=str(number)) if part is counters[0] else part for part in segment]


def with_whole_branches(segment: Segment, language: str | None) -> Segment:
    """Return a parsed segment whose branches are whole sentences, and whose plurals have the language's categories."""
    stack: list[_Choice] = [_Choice([], [("", [])])]
    for part in segment:
        if not (isinstance(part, Code) and part.kind == "choice"):
            stack[-1].branches[-1][1].append(part.replace("''", "’") if isinstance(part, str) else part)
        elif selector := _SELECTOR.match(part.text):
            if part.text[0] == "{":
                stack.append(_Choice([], []))
            stack[-1].leads.append(selector[1])
            stack[-1].branches.append((selector[2], []))
        elif part.text[-1] == "}" and len(stack) <= _DEEPEST + 1:
            choice = _with_categories(replace(stack.pop(), end=part.text), language)
            stack[-1].branches[-1][1].append(choice)
        else:
            return segment
    return merged(_flattened(stack[0].branches[0][1])) if len(stack) == 1 else segment


def _with_categories(choice: _Choice, language: str | None) -> _Choice:
    argument, choice_type, rest = map(str.strip, choice.leads[0][1:].split(",", 2))
    forms: dict[str, Segment] = dict(choice.branches)  # type: ignore[arg-type]
    if choice_type == "select" or "other" not in forms:
        return choice
    numbers = plural_numbers(language, choice_type == "selectordinal")
    origins = {selector: selector for selector in forms if selector not in CATEGORIES}
    for category in CATEGORIES:
        if category in numbers or category in forms:
            origins[category] = form_to_translate(category, forms, language) if choice_type == "plural" else category
            if origins[category] not in forms or (numbers.get(category) == [1] and category not in forms):
                origins[category] = "=1" if "=1" in forms and choice_type == "plural" else "other"
    if origins.get("one") == "other" and "one" in forms and not rest:
        origins = {"=1": "one"} | origins
    branches: list[tuple[str, list[_Node]]] = []
    for selector, origin in origins.items():
        examples = [int(selector[1:])] if selector[1:].isdecimal() and not rest else numbers.get(selector, [])
        branches.append((selector, [*with_example(forms[origin], next(iter(examples), None), argument)]))
    later_lead = choice.leads[-1] if len(choice.leads) > 1 else "} "
    return _Choice([*choice.leads, *[later_lead] * len(branches)], branches, choice.end)


def _flattened(nodes: list[_Node]) -> Iterator[Part]:
    for sentence in _sentences(nodes):
        can_move = _can_move_into_branches(sentence)
        for index, node in enumerate(sentence):
            if not isinstance(node, _Choice):
                yield from [] if can_move else [node]
                continue
            before, after = (_as_moved(sentence[:index]), _as_moved(sentence[index + 1 :])) if can_move else ([], [])
            for lead, (selector, branch) in zip(node.leads, node.branches, strict=False):
                yield Code("stop", text=f"{lead}{selector} {{", kind="choice")
                yield from _flattened([*before, *branch, *after])
            yield Code("stop", text=node.end, kind="choice")
            if can_move:
                break


def _sentences(nodes: list[_Node]) -> Iterator[list[_Node]]:
    """Yield the nodes of each sentence, and what stands between them by itself."""
    sentence: list[_Node] = []
    for node in nodes:
        pieces: list[_Node] = [*_SENTENCE_GAP.split(node)] if isinstance(node, str) else [node]
        for index, piece in enumerate(pieces):
            if index % 2 or (isinstance(piece, Code) and piece.role in ("stop", "break")):
                yield from (sentence, [piece])
                sentence = []
            else:
                sentence.append(piece)
    yield sentence


def _can_move_into_branches(sentence: list[_Node]) -> bool:
    """A document's code must not be repeated, nor half of a pair, nor a `#` that would change its meaning."""
    choices = list(_choices(sentence))
    if not 0 < len(choices) <= _MOST_CHOICES_IN_SENTENCE or max(len(c.branches) for c in choices) > _MOST_BRANCHES:
        return False
    codes = [node for node in sentence if isinstance(node, Code)]
    others = [node for node in sentence if not isinstance(node, _Choice) and getattr(node, "kind", "") != "count"]
    is_balanced = {code.opener for code in codes if code.role == "close"} == {c for c in codes if c.role == "open"}
    return (
        is_balanced
        and "#" not in written(others)
        and all(code.text and (code.kind != "count" or code.name) for code in codes)
    )


def _choices(nodes: list[_Node]) -> Iterator[_Choice]:
    """Yield the choices among the nodes, and those in the branch of each that has the most."""
    for node in nodes:
        if isinstance(node, _Choice):
            inner = [list(_choices(branch)) for _, branch in node.branches]
            yield from [node, *max(inner, key=len)]


def _as_moved(nodes: list[_Node]) -> list[_Node]:
    """Inside another choice, a `#` would show another number."""
    return [
        replace(node, text=f"{{{node.name}, number}}", kind="placeholder")
        if isinstance(node, Code) and node.kind == "count"
        else node
        for node in nodes
    ]
