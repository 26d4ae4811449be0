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

_STATES: dict[str | None, State] = {
    "new": "new",  # XLIFF 1.2
    "initial": "new",  # XLIFF 2
    "NotStarted": "new",  # memoQ
    "needs-translation": "needs-translation",  # XLIFF 1.2
    "translated": "finished",
    "signed-off": "finished",  # XLIFF 1.2
    "reviewed": "finished",  # XLIFF 2
    "final": "finished",
}


def state_of(owner: Node) -> State:
    """Return how far the work on the segments of `owner` has come."""
    if owner.get("approved") == "yes":
        return "finished"
    target = child_of(owner, "target")
    stated = owner.get("state") or (None if target is None else target.get("state"))
    # memoQ writes an attribute of its own. The reader of corpora sees it without its namespace.
    return _STATES.get(stated or owner.get("status") or owner.get("{MQXliff}status"), "open")


def lacks_translation(source: str, target: str, state: State) -> bool:
    """Return whether a target holds nobody's work.

    Tools fill a new target with a copy of its source. Not all of them update the state once it is translated.
    """
    return not target or (target == source and state in ("new", "needs-translation"))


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


def child_of(element: Node, name: str) -> Node | None:
    """Return the first child that has this name in the element's own namespace."""
    namespace, brace, _ = str(element.tag).rpartition("}")
    return element.find(namespace + brace + name)
