"""Turns the inline elements of XLIFF into codes, and codes into the content of a target."""

import copy
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby

from lxml import etree

from nmt.corpus.formats.xml_parser import separates_words
from nmt.documents.xml_file import Element, append_text, local_name
from nmt.segments.spans import Code, Part, Role, Segment, codes_of, flat, merged, spelt_out

_CONTAINERS = ("g", "pc", "mrk")
_OPENERS = ("bpt", "bx", "sc", "sm")
_CLOSERS = ("ept", "ex", "ec", "em")
# Angular writes each tag of a template as an <x/>, such as START_LINK_1 and CLOSE_LINK.
_ANGULAR_TAG = re.compile(r"(START|CLOSE)_(\w+?)(?:_\d{1,9})?")
_VALUE = re.compile(r"(?:INTERPOLATION|PH|ICU)(?:_\d+)?$|(?:\{+ ?|[%$])[\w(@]")


class UnitReader:
    """Reads the sources of one unit in their order, since a marker may reach from one segment into another.

    The content of a code is its element. What must not be translated is one code, whose content is a segment.
    """

    def __init__(self, unit: Element, is_locked: bool) -> None:
        self._original_data = {data.get("id", ""): data.text or "" for data in unit.iterfind("{*}originalData/{*}data")}
        self._protects: dict[object, bool] = {None: is_locked}  # by the open annotations, of which the last decides
        self._openers: dict[str | None, list[Code]] = defaultdict(list)

    def read(self, source: Element) -> Segment:
        self._openers.clear()
        began_protected = self._is_protected
        parts = [(part, is_protected) for part, is_protected in self._parts(source) if part]
        runs = [(key, [part for part, _ in run]) for key, run in groupby(parts, lambda item: item[1])]
        paired = {half for code in codes_of(part for part, _ in parts) if code.opener for half in (code, code.opener)}
        segment: Segment = []
        for index, (is_protected, run) in enumerate(runs):
            # No word may move past a marker whose partner is in another segment.
            is_at_edge = (index == 0 and began_protected) or (index == len(runs) - 1 and self._is_protected)
            segment += _as_atoms(run, paired, "stop" if is_at_edge else "word") if is_protected else run
        return merged(segment)

    @property
    def _is_protected(self) -> bool:
        return next(reversed(self._protects.values()))

    def _parts(self, element: Element) -> Iterator[tuple[Part, bool]]:
        yield element.text or "", self._is_protected
        for child in element:
            name = local_name(child)
            translate = "no" if child.get("mtype") == "protected" else child.get("translate")
            annotation = child if name in _CONTAINERS else child.get("startRef", child.get("id", ""))
            if translate and name in (*_CONTAINERS, "sm"):
                self._protects[annotation] = translate == "no"
            code = self._code(child)
            yield code, self._is_protected
            if name in _CONTAINERS:
                yield from self._parts(child)
                yield Code("close", child, code), self._is_protected
            if name in (*_CONTAINERS, "em"):
                self._protects.pop(annotation, None)
            yield child.tail or "", self._is_protected

    def _code(self, element: Element) -> Code:
        name = local_name(element)
        key = element.get("startRef") or element.get("rid") or element.get("id")
        if tag := name == "x" and _ANGULAR_TAG.fullmatch(key or ""):
            name, key = "bx" if tag[1] == "START" else "ex", tag[2]
        if name in _CONTAINERS:
            return Code("open", element)
        if name in _OPENERS:
            self._openers[key].append(Code("open", element))
            return self._openers[key][-1]
        if name in _CLOSERS:
            return Code("close", element, self._openers[key].pop() if self._openers[key] else None)
        return Code(self._role_of_single(element), element)

    def _role_of_single(self, element: Element) -> Role:
        name = local_name(element)
        if name == "cp" or (name and separates_words(dict(element.items()), element.text, self._original_data)):
            return "break"
        if name not in ("x", "ph"):
            return "void"
        descriptions = [element.text, *map(element.get, ("id", "equiv", "equiv-text", "disp"))]
        descriptions.append(self._original_data.get(element.get("dataRef", "")))
        # A placeholder with a space on each side stands for a word, such as a name that a program fills in.
        previous = element.getprevious()
        before = next(element.iterancestors()).text if previous is None else previous.tail
        stands_apart = (before or "").endswith(" ") and (element.tail or "").startswith(" ")
        return "word" if stands_apart or any(_VALUE.match(text) for text in descriptions if text) else "void"


def inline_text(element: Element | None) -> str:
    """Return the text of a source or a target, without the markup that its codes hold."""

    def pieces(parent: Element) -> Iterator[str]:
        yield parent.text or ""
        for child in parent:
            yield from pieces(child) if local_name(child) in _CONTAINERS else ()
            yield child.tail or ""

    return "" if element is None else "".join(pieces(element)).strip()


def protected_parts(segment: Segment) -> Iterator[Segment]:
    return (code.content for code in codes_of(segment) if isinstance(code.content, list))


def fill(target: Element, translation: Segment) -> None:
    """Replace the content of a target."""
    target.text = None
    del target[:]
    open_elements = [target]
    runs = (
        part.content if isinstance(part, Code) and isinstance(part.content, list) else [part] for part in translation
    )
    for part in merged(part for run in runs for part in run):
        if isinstance(part, str):
            append_text(open_elements[-1], part)
        elif local_name(part.content) not in _CONTAINERS:
            open_elements[-1].append(element := copy.deepcopy(part.content))
            element.tail = None
        elif part.role == "open":
            open_elements.append(etree.SubElement(open_elements[-1], part.content.tag, dict(part.content.items())))
        else:
            open_elements.pop()


def rename_repeats(target: Element, taken: set[str | None]) -> None:
    """Give an id that is not `taken` to each repeat of a code, as XLIFF 2 demands. A new plural category makes one."""
    repeats: Counter[str] = Counter()
    latest: dict[str, str] = {}
    for code in target.iterdescendants("{*}*"):
        if (start := code.get("startRef", "")) in latest:
            code.set("startRef", latest[start])
        if (own := code.get("id")) is None:
            continue
        if own not in latest:
            latest[own] = own
            continue
        while latest[own] in taken:
            repeats[own] += 1
            latest[own] = f"{own}-{repeats[own]}"
        taken.add(latest[own])
        code.set("id", latest[own])
        if local_name(code) not in ("mrk", "sm") and not any(str(name).startswith("dataRef") for name in code.attrib):
            code.set("copyOf", own)


def _as_atoms(run: Segment, paired: set[Code], role: Role) -> Segment:
    """Make one code of a protected run. Only half of a pair whose other half is outside must stay by itself."""
    codes = set(codes_of(run))
    halves = (codes & paired) - {half for code in codes if code.opener in codes for half in (code, code.opener)}
    atoms: Segment = []
    for is_half, group in groupby(run, lambda part: part in halves):
        parts = list(group)
        if is_half:
            atoms += parts
            continue
        # The spaces around it belong to the sentence.
        text, items = flat(parts), spelt_out(parts)
        start, end = len(text) - len(text.lstrip()), len(text.rstrip())
        atoms += [*items[:start], Code(role, merged(items[start:end])), *items[end:]] if end else parts
    return atoms
