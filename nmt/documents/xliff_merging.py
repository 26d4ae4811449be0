"""Carries the units of an earlier translation over into a new version of its XLIFF file, so that no work is lost."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator

from nmt.documents.xml_file import Element, local_name, sibling_tag


def take_over_units(earlier: list[Element], scopes: list[Element], is_translated: Callable[[Element], bool]) -> None:
    """Put each unit of `earlier` in the place of the one in `scopes` that has its source, and if possible its id.

    A translation whose source is gone is kept at the end. If its id now has another source, it becomes a note there.
    """
    old_units = list(_units(earlier))
    new_units = list(_units(scopes))
    last_file = next(reversed([file for scope in scopes for file in scope.iter("{*}file")]), None)
    keys: list[Callable[[Element], Hashable]] = [lambda unit: (_source(unit), _place(unit)), _source]
    partners: dict[Element, Element] = {}
    for key in keys:
        taken = set(partners.values())
        candidates: dict[Hashable, deque[Element]] = defaultdict(deque)
        for old in old_units:
            if old not in taken:
                candidates[key(old)].append(old)
        for new in new_units:
            if new not in partners and (queue := candidates.get(key(new))):
                partners[new] = queue.popleft()

    taken = set(partners.values())
    left_over = {old: _place(old) for old in old_units if old not in taken and is_translated(old)}
    for new, old in partners.items():
        if is_translated(old) or not is_translated(new):
            _replace(new, old)
    by_place = {_place(unit): unit for unit in _units(scopes)}
    for old, place in left_over.items():
        if place in by_place:
            source, target = _text(old, "source"), _text(old, "target")
            _add_note(by_place[place], f"Earlier source: {source}\nIts translation: {target}")
        elif last_file is not None:
            body = last_file.find("{*}body")
            (last_file if body is None else body).append(old)


def take_over_files(earlier: list[Element], root: Element) -> None:
    """Keep the <file> elements of other languages, each in the place of its namesake if there is one."""
    for old in earlier:
        namesakes = (new for new in root.findall("{*}file") if dict(new.attrib) == dict(old.attrib))
        if (new := next(namesakes, None)) is None:
            root.append(old)
        else:
            root.replace(new, old)


def _units(scopes: list[Element]) -> Iterator[Element]:
    return (unit for scope in scopes for unit in scope.iter("{*}trans-unit", "{*}unit"))


def _place(unit: Element) -> tuple[str | None, str | None]:
    """Return what identifies a unit. An id is unique only within its <file>, whose name counts if there are several."""
    file = next(unit.iterancestors("{*}file"), unit)
    is_only_file = all(next(file.itersiblings("{*}file", preceding=side), None) is None for side in (True, False))
    return None if is_only_file else file.get("id", file.get("original")), unit.get("id")


def _parts(unit: Element, name: str) -> list[Element]:
    return [part for path in ("", "{*}segment/", "{*}ignorable/") for part in unit.iterfind(f"{path}{{*}}{name}")]


def _text(unit: Element, name: str) -> str:
    return " ".join("".join(map(str, part.itertext())) for part in _parts(unit, name))


def _source(unit: Element) -> Hashable:
    """Return a unit's source and its inline codes, however a tool has cut it into segments and laid it out."""
    codes = [code for part in _parts(unit, "source") for code in part.iterdescendants()]
    return " ".join(_text(unit, "source").split()), tuple((local_name(code), code.get("id")) for code in codes)


def _replace(new: Element, old: Element) -> None:
    """The names by which a program finds the message are those of the new version."""
    for name in ("id", "resname", "name"):
        if value := new.get(name):
            old.set(name, value)
    old.tail = new.tail
    parent = new.getparent()
    assert parent is not None
    parent.replace(new, old)


def _add_note(unit: Element, text: str) -> None:
    note = unit.makeelement(sibling_tag(unit, "note"))
    note.text = text
    if local_name(unit) == "trans-unit":
        unit.append(note)
    elif (notes := unit.find("{*}notes")) is not None:
        notes.append(note)
    else:
        notes = unit.makeelement(sibling_tag(unit, "notes"))
        notes.append(note)
        next(unit.iterchildren("{*}originalData", "{*}segment", "{*}ignorable")).addprevious(notes)
