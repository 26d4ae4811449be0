"""The one check of what `spans.py` promises, and what the one fallback removes from a translation that fails it."""

import re
from collections import Counter
from collections.abc import Hashable, Set

from nmt.translation.spans import Code, Part, Segment, codes_of, flat, merged, spliced, text_of
from nmt.translation.syntax import BRACKET_MARKS, QUOTE_MARKS, parse

# A program would act on these kinds of code, so a model may add none. It may add others, if its line has none of them.
_FOR_PROGRAMS = frozenset(("tag", "link", "emphasis", "code", "placeholder", "positional", "choice", "bar"))
# The parser finds these kinds in any context.
_FOUND_AGAIN = _FOR_PROGRAMS - {"choice", "bar"} | {"address", "entity", "bracket", "quote"}
# In a line with a kind of code, a model must not add these characters even as text.
_RESERVED = {
    **dict.fromkeys(("tag", "code", "placeholder", "positional"), "<>{}`"),
    **{"link": "[]`<>", "emphasis": "*", "choice": "{}#", "bar": "|", "bracket": BRACKET_MARKS, "quote": QUOTE_MARKS},
}


def keeps_promises(source: Segment, translation: Segment, kinds: Set[str]) -> bool:
    """Return whether a program that reads the translation finds the syntax of the source. Its line has these kinds."""
    own = {code for code in codes_of(source) if code.kind not in _FOUND_AGAIN and code.role != "key"}
    after = _read_again(translation, own)
    if len(source) == len(after) == 1 and not kinds and isinstance(after[0], str):
        return True
    before = _read_again(source, own)
    texts = text_of(before), text_of(after)
    adds_no_mark = all(texts[1].count(character) <= texts[0].count(character) for character in _reserved(kinds))
    return adds_no_mark and _outline(before, own, kinds) == _outline(after, own, kinds)


def without_own_syntax(translation: Segment, atoms: Set[Code], kinds: Set[str]) -> Segment:
    """Return a translation with only its text and these atoms, from which no new syntax can arise."""

    def cleaned(part: Part) -> Part:
        if isinstance(part, str):
            return part.translate(dict.fromkeys(map(ord, _reserved(kinds)), ""))
        if part in atoms:
            return part
        is_forbidden = part.kind in _FOR_PROGRAMS or (part.kind in kinds and part.kind in _FOUND_AGAIN)
        return ("" if part.role in ("open", "close") else " ") if is_forbidden else cleaned(part.text)

    previous = None
    while translation != previous:
        previous, translation = translation, merged(map(cleaned, parse(translation)))
    # An atom that touches a word or a sign might be read together with it.
    text = flat(translation)
    gaps = re.finditer(r"(?<=\ufffc)(?=[!-~\ufffc])(?![.,;:!?](?: |$)|-\w)|(?<=[!-~])(?<!\w['-])(?=\ufffc)", text)
    return spliced(translation, [(*gap.span(), [" "]) for gap in gaps])


def with_strays_as_atoms(segment: Segment, kinds: Set[str]) -> Segment:
    """Make a code of each reserved character in the text, such as the sign in `<b>a < b</b>`, so that it is not lost."""
    if not (reserved := _reserved(kinds)):
        return segment
    splices = [
        (
            *match.span(),
            [Code("void" if match[0] in BRACKET_MARKS + QUOTE_MARKS else "word", text=match[0], kind="stray")],
        )
        for match in re.finditer(f"[{re.escape(reserved)}]", flat(segment))
    ]
    return spliced(segment, splices)


def _reserved(kinds: Set[str]) -> str:
    return "".join(_RESERVED.get(kind, "") for kind in kinds)


def _read_again(segment: Segment, own: Set[Code]) -> Segment:
    return parse(part if isinstance(part, str) or part in own else part.text for part in segment)


def _outline(segment: Segment, own: Set[Code], kinds: Set[str]) -> Counter[Hashable]:
    """Count each code with the pair around it. An atom may move, unless it is filled in by its position."""
    compared = _FOR_PROGRAMS | (_FOUND_AGAIN & kinds)
    codes = [code for code in codes_of(segment) if code in own or code.kind in compared]
    openers = {code.opener for code in codes}
    outline: Counter[Hashable] = Counter([tuple(code.text for code in codes if code.kind == "positional")])
    parents: list[Hashable] = [None]
    for code in codes:
        # A model may choose other quotation marks.
        name = (
            code
            if code in own
            else (code.kind, code.role, code.name)
            if code.kind in ("bracket", "quote")
            else code.text
        )
        outline[name, None if code.role == "word" else parents[-1]] += 1
        if code in openers:
            parents.append(name)
        elif code.opener and len(parents) > 1:
            parents.pop()
    return outline
