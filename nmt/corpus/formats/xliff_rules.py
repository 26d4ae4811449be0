"""Says which segments an XLIFF unit has, and which of them are translated.

The reader of corpora and the translator of files both follow these rules, the one on ElementTree's elements and the
other on lxml's. A segment's owner is its <trans-unit> in XLIFF 1.2, and its <segment> in XLIFF 2.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeVar
from xml.etree.ElementTree import Element

if TYPE_CHECKING:
    from lxml.etree import _Element

Node = TypeVar("Node", Element, "_Element")
# An "open" segment awaits review or adaptation, or has no state. XLIFF 2 would call the last "initial", but many tools
# write no state for a finished translation either.
State = Literal["new", "needs-translation", "open", "finished"]

MEMOQ_STATUS = "{MQXliff}status"
_STATES: dict[str | None, State] = {
    "new": "new",  # XLIFF 1.2
    "initial": "new",  # XLIFF 2
    **dict.fromkeys(("NotStarted", "PreTranslated", "Pretranslated", "PartiallyEdited"), "new"),  # memoQ
    **dict.fromkeys(("ManuallyConfirmed", "Reviewer1Confirmed", "Proofread"), "finished"),  # memoQ
    **dict.fromkeys(("Unspecified", "Draft"), "new"),  # Trados
    **dict.fromkeys(("Translated", "ApprovedTranslation", "ApprovedSignOff"), "finished"),  # Trados
    "needs-translation": "needs-translation",  # XLIFF 1.2
    "translated": "finished",
    "signed-off": "finished",  # XLIFF 1.2
    "reviewed": "finished",  # XLIFF 2
    "final": "finished",
}


def state_of(owner: Node, definition: Node | None = None) -> State:
    """Return how far the work on the segments of `owner` has come, or on the one that has this Trados definition."""
    if owner.get("approved") == "yes":
        return "finished"
    if definition is not None:
        return _STATES.get(definition.get("conf", "Unspecified"), "open")
    target = child_of(owner, "target")
    stated = owner.get("state") or (None if target is None else target.get("state"))
    # memoQ writes an attribute of its own. The reader of corpora sees it without its namespace.
    return _STATES.get(stated or owner.get("status") or owner.get(MEMOQ_STATUS), "open")


def lacks_translation(source: str, target: str, state: State) -> bool:
    """Return whether a target holds nobody's work.

    Tools fill a new target with a copy of its source. Not all of them update the state once it is translated.
    A target that needs translation may belong to an earlier source.
    """
    return not target or state == "needs-translation" or (target == source and state == "new")


def segments_of(owner: Node, text_of: Callable[[Node], str]) -> list[tuple[Node | None, Node | None]]:
    """Return the source and the target of each segment of `owner`. `text_of` gives an element's text."""
    target = child_of(owner, "target")
    source_marks = marked_segments(child_of(owner, "seg-source"))
    if source_marks:
        target_marks = marked_segments(target)
        # A target that has text but no marks translates the whole unit.
        if target_marks or target is None or not text_of(target):
            return [(mark, target_marks.get(key)) for key, mark in source_marks.items()]
    return [(child_of(owner, "source"), target)]


def marked_segments(element: Node | None) -> dict[str | None, Node]:
    """Return the segments that XLIFF 1.2 marks inside an element, by their ids."""
    if element is None:
        return {}
    return {mark.get("mid"): mark for mark in element.iterfind(".//{*}mrk[@mtype='seg']")}


def trados_segments(owner: Node) -> dict[str | None, Node]:
    """Return the elements in which Trados keeps the state and the lock of each marked segment, by the marks' ids."""
    return {seg.get("id", "").replace(" ", "_x0020_"): seg for seg in owner.iterfind("{*}seg-defs/{*}seg")}


def child_of(element: Node, name: str) -> Node | None:
    """Return the first child that has this name in the element's own namespace."""
    namespace, brace, _ = str(element.tag).rpartition("}")
    return element.find(namespace + brace + name)
