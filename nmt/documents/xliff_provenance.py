"""Tells a CAT tool where each translation in an XLIFF file is from, and how far it can be trusted.

Both versions have attributes for this only on a proposed translation: an <alt-trans> in 1.2, and a match of the
Translation Candidates module in 2. So the translation is repeated as one, without its inline codes.
"""

from itertools import count

from lxml import etree

from nmt.documents.xliff_inline import inline_text
from nmt.documents.xml_file import Element, local_name, sibling_tag
from nmt.translation.hypothesis import Provenance

_MATCHES_NAMESPACE = "urn:oasis:names:tc:xliff:matches:2.0"
_MATCHES, _MATCH = (f"{{{_MATCHES_NAMESPACE}}}{name}" for name in ("matches", "match"))
_TOOL = "nmt"
_QUALIFIERS = {"model": "mt-suggestion", "repaired": "fuzzy-match", "memory": "leveraged-tm"}
_TYPES = {"model": {"type": "mt"}, "repaired": {"type": "mt", "subType": "nmt:repaired"}, "memory": {"type": "tm"}}


def state_qualifier(provenance: Provenance) -> str:
    return "exact-match" if provenance.match == 100 else _QUALIFIERS[provenance.origin]


def trados_attributes(provenance: Provenance) -> dict[str, str]:
    """Trados has no place for a confidence, and shows a percentage only for what comes from a memory."""
    origin = {"origin": "tm", "percent": str(provenance.match)} if provenance.origin == "memory" else {"origin": "mt"}
    return {"conf": "Draft", **origin, "origin-system": _TOOL}


def own_alternatives(unit: Element) -> list[Element]:
    return [other for other in unit.iterchildren("{*}alt-trans") if other.get("origin", "").startswith(f"{_TOOL}: ")]


def note_in_version_1(target: Element, filled: Element, provenance: Provenance) -> None:
    """Describe `filled`, which is the target of a unit or one of its marked segments."""
    unit = target.getparent()
    assert unit is not None
    mark = filled.get("mid") if local_name(filled) == "mrk" else None
    for stale in own_alternatives(unit):
        if stale.get("mid") == mark:
            unit.remove(stale)
    if provenance == Provenance():
        return
    attributes = {"mid": mark, "match-quality": provenance.confidence, "origin": f"{_TOOL}: {provenance}"}
    alternative = unit.makeelement(sibling_tag(unit, "alt-trans"), _present(attributes))
    etree.SubElement(alternative, str(target.tag)).text = inline_text(filled)
    before = [target, *own_alternatives(unit)][-1]
    alternative.tail, before.tail = before.tail, _indentation(before)
    before.addnext(alternative)


def note_in_version_2(source: Element, target: Element, provenance: Provenance, ids: set[str | None]) -> None:
    """Describe the target of a segment. If the segment has no id, it gets one that is not among the unit's `ids`."""
    segment, unit, *_ = target.iterancestors()
    matches = unit.find(_MATCHES)
    if matches is not None:
        for stale in matches.findall(f"{_MATCH}[@origin='{_TOOL}']"):
            if stale.get("ref") == f"#{segment.get('id')}":
                matches.remove(stale)
    if provenance == Provenance():
        if matches is not None and matches.find(_MATCH) is None:
            unit.remove(matches)
        return
    if matches is None:
        unit.insert(0, matches := unit.makeelement(_MATCHES, nsmap={"mtc": _MATCHES_NAMESPACE}))
        matches.tail = unit.text
    if not segment.get("id"):
        segment.set("id", next(name for number in count(1) if (name := f"s{number}") not in ids))
        ids.add(segment.get("id"))
    attributes = {
        "ref": f"#{segment.get('id')}",
        **_TYPES[provenance.origin],
        "origin": _TOOL,
        "similarity": provenance.match if provenance.origin != "model" else None,
        "matchQuality": provenance.confidence,
    }
    match = etree.SubElement(matches, _MATCH, _present(attributes))
    for side in (source, target):
        etree.SubElement(match, str(side.tag)).text = inline_text(side)


def _present(attributes: dict[str, str | int | None]) -> dict[str, str]:
    return {name: str(value) for name, value in attributes.items() if value is not None}


def _indentation(element: Element) -> str | None:
    previous = element.getprevious()
    return None if previous is None else previous.tail
