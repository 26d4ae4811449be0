"""The one check of what `spans.py` promises, and what the one fallback removes from a translation that fails it."""

from collections import Counter
from collections.abc import Hashable, Iterable, Set
from functools import cache

import regex

from nmt.segments.parser import parse
from nmt.segments.patterns import PUNCTUATION
from nmt.segments.spans import Code, Part, Segment, codes_of, flat, merged, spliced

# A program would act on these kinds of code, so a model may add none. It may add others, if its line has none of them.
_FOR_PROGRAMS = frozenset(("tag", "link", "emphasis", "code", "placeholder", "positional", "choice", "bar"))
_FOR_PROGRAMS_MARKS = frozenset("<[`*_~%${:'|\ufffc")  # Each of them has one of these.
# The parser finds these kinds in any context.
_FOUND_AGAIN = _FOR_PROGRAMS - {"choice", "bar"} | {"address", "entity", *PUNCTUATION}
# In a line with a kind of code, a model must not add these characters even as text.
_RESERVED = {
    **dict.fromkeys(("tag", "code", "placeholder", "positional"), "[<>{}`]"),
    **{"link": r"[\[\]`<>]", "emphasis": r"\*", "choice": "[{}#]", "bar": r"\|", **PUNCTUATION},
}
# An atom that touches a word or a sign might be read together with it.
_TIGHT_GAP = regex.compile(
    r"(?<=\ufffc)(?=[A-Za-z\d\ufffc%$#@&/\\_=]|[.,:;!?+-][\d\ufffc]|[.:]\w)|(?<=[A-Za-z\d%$#@&/\\_:.])(?=\ufffc)"
)


def keeps_promises(source: Segment, translation: Segment, kinds: frozenset[str]) -> bool:
    """Return whether a program that reads the translation finds the syntax of the source. Its line has these kinds."""
    if not (kinds or any(codes_of(source))) and _FOR_PROGRAMS_MARKS.isdisjoint(flat(translation)):
        return True
    own = {code for code in codes_of(source) if code.kind not in _FOUND_AGAIN and code.role != "key"}
    after = _read_again(translation, own)
    before = _read_again(source, own)
    marks = [Counter(_reserved(kinds).findall(flat(segment))) for segment in (before, after)]
    adds_no_mark = not marks[1] - marks[0]
    return adds_no_mark and _outline(before, own, kinds) == _outline(after, own, kinds)


def syntax_for_programs(line: str) -> Counter[str]:
    """Count the placeholders of a line, and its tags without their attributes."""
    if _FOR_PROGRAMS_MARKS.isdisjoint(line):
        return Counter()
    codes = (code for code in codes_of(parse([line])) if code.kind in ("tag", "placeholder", "positional"))
    # A translation may number the arguments of printf.
    return Counter(code.name if code.kind == "tag" else regex.sub(r"^%\d+\$", "%", code.text) for code in codes)


def without_own_syntax(translation: Segment, atoms: Set[Code], kinds: frozenset[str]) -> Segment:
    """Return a translation with no syntax but these atoms, and brackets and quotes. Projection deals with those."""
    reserved = _reserved(kinds.difference(PUNCTUATION))

    def cleaned(part: Part) -> Part:
        if isinstance(part, str):
            return reserved.sub("", part)
        if part in atoms or part.kind == "term":
            return part
        is_forbidden = part.kind in _FOR_PROGRAMS or part.kind in kinds & _FOUND_AGAIN - PUNCTUATION.keys()
        return ("" if part.role in ("open", "close") else " ") if is_forbidden else cleaned(part.text)

    previous = None
    while translation != previous:
        previous, translation = translation, merged(map(cleaned, parse(translation)))
    return spliced(translation, [(*gap.span(), [" "]) for gap in _TIGHT_GAP.finditer(flat(translation))])


def with_strays_as_codes(segment: Segment, kinds: Iterable[str]) -> Segment:
    """Make a code of each mark that these kinds reserve. In `<b>a < b</b>`, the sign is then not lost."""
    splices = []
    for match in _reserved(frozenset(kinds)).finditer(flat(segment)):
        kind = next((kind for kind in PUNCTUATION if match.groupdict().get(kind)), None)
        splices.append((*match.span(), [Code("void" if kind else "word", text=match[0], kind=kind or "stray")]))
    return spliced(segment, splices)


@cache
def _reserved(kinds: frozenset[str]) -> regex.Pattern[str]:
    return regex.compile(
        "|".join(f"(?P<{kind}>{marks})" for kind, marks in _RESERVED.items() if kind in kinds) or "(?!)"
    )


def _read_again(segment: Segment, own: Set[Code]) -> Segment:
    """What a glossary prescribes is no syntax."""
    parts = ("x" if isinstance(part, Code) and part.kind == "term" else part for part in segment)
    return parse(part if isinstance(part, str) or part in own else part.text for part in parts)


def _outline(segment: Segment, own: Set[Code], kinds: frozenset[str]) -> Counter[Hashable]:
    """Count each code with the pair around it. An atom may move, unless it is filled in by its position."""
    compared = _FOR_PROGRAMS | (_FOUND_AGAIN & kinds)
    codes = [code for code in codes_of(segment) if code in own or code.kind in compared]
    openers = {code.opener for code in codes}
    outline: Counter[Hashable] = Counter([tuple(code.text for code in codes if code.kind == "positional")])
    parents: list[Hashable] = [None]
    for code in codes:
        # A model may choose other quotation marks.
        name = code if code in own else (code.kind, code.role) if code.kind in PUNCTUATION else code.text
        outline[name, None if code.role == "word" else parents[-1]] += 1
        if code in openers:
            parents.append(name)
        elif code.opener and len(parents) > 1:
            parents.pop()
    return outline
