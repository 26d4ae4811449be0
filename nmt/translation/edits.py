"""Changes parts of a text."""

from collections.abc import Iterable

# The text from a start up to an end gives way to the new text.
Edit = tuple[int, int, str]


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """Apply edits that do not overlap. Those at the same place keep their order."""
    parts = []
    position = 0
    for start, end, new_text in sorted(edits, key=lambda edit: edit[:2]):
        parts += [text[position:start], new_text]
        position = max(position, end)
    return "".join([*parts, text[position:]])
