"""Carries the units of an earlier translation over into a new version of its XLIFF file, so that no work is lost."""

from collections.abc import Callable, Hashable, Iterator

from nmt.corpus.parallel_files import pair_by_keys
from nmt.documents.xml_file import Element, local_name, sibling_tag


def take_over_units(earlier: list[Element], scopes: list[Element], progress: Callable[[Element], int]) -> None:
    """Put each unit of `earlier` in the place of the one in `scopes` that has its source, and if possible its id.

    A translation whose source is gone is kept at the end. If its id now has another source, it becomes a note there.
    So does one that the new unit has made more `progress` on, which is 0 for a unit without a translation.
    """
    new_units = list(_units(scopes))
    last_file = next(reversed([file for scope in scopes for file in scope.iter("{*}file")]), None)
    keys: list[Callable[[Element], Hashable]] = [lambda unit: (_source(unit), _place(unit)), _source]
    partners, surplus = pair_by_keys(new_units, list(_units(earlier)), keys)
    left_over = {old: _place(old) for old in surplus if progress(old)}
    for new, old in zip(new_units, partners, strict=True):
        if old is None:
            continue
        if progress(old) >= progress(new):
            _replace(new, old)
            continue
        notes = [note.text for note in old.iter("{*}note")]
        if progress(old) and _text(old, "target") != _text(new, "target"):
            notes.append(f"Earlier translation: {_text(old, 'target')}")
        present = {note.text for note in new.iter("{*}note")}
        for text in notes:
            if text and text not in present:
                _add_note(new, text)
    by_place = {_place(unit): unit for unit in _units(scopes)}
    for old, place in left_over.items():
        if place in by_place:
            source, target = _text(old, "source"), _text(old, "target")
            _add_note(by_place[place], f"Earlier source: {source}\nIts translation: {target}")
        elif last_file is not None:
            body = last_file.find("{*}body")
            (last_file if body is None else body).append(old)


def take_over_headers(earlier: list[Element], scopes: list[Element]) -> None:
    """Give each <file> what its namesake had above its units: notes, the phases of the work, and the like."""
    files = {_name(file): file for scope in scopes for file in scope.iter("{*}file")}
    for old_file in (file for scope in earlier for file in scope.iter("{*}file")):
        file = files.get(_name(old_file), next(iter(files.values()), None))
        old = next(old_file.iterchildren("{*}header", "{*}notes"), None)
        if file is None or old is None:
            continue
        new = file.find(str(old.tag))
        if new is None:
            file.insert(len(file.findall("{*}skeleton")), old)
            continue
        present = {(child.tag, child.text) for child in new}
        for child in list(old):
            if (child.tag, child.text) in present or local_name(child) == "skl":
                continue
            if local_name(child) != "phase-group":
                new.append(child)
            elif new.find("{*}phase-group") is None:
                new.insert(len(new.findall("{*}skl")), child)


def take_over_files(earlier: list[Element], root: Element) -> None:
    """Keep the <file> elements of other languages, each in the place of its namesake if there is one."""
    namesakes, _ = pair_by_keys(earlier, root.findall("{*}file"), [lambda file: frozenset(file.items())])
    for old, new in zip(earlier, namesakes, strict=True):
        if new is None:
            root.append(old)
        else:
            root.replace(new, old)


def _units(scopes: list[Element]) -> Iterator[Element]:
    return (unit for scope in scopes for unit in scope.iter("{*}trans-unit", "{*}unit"))


def _place(unit: Element) -> tuple[str | None, str | None]:
    """Return what identifies a unit. An id is unique only within its <file>."""
    return _name(next(unit.iterancestors("{*}file"), unit)), unit.get("id")


def _name(file: Element) -> str | None:
    """The name of a <file> counts only if there are several."""
    is_only_file = all(next(file.itersiblings("{*}file", preceding=side), None) is None for side in (True, False))
    return None if is_only_file else file.get("id", file.get("original"))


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
