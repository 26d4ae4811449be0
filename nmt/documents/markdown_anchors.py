"""Lets links find their headings after translation.

A renderer makes a heading's anchor of its text, and each does so in its own way. So a link stays as it is, and the
heading that it leads to gets the old anchor as HTML. That holds in every renderer, and after a reviewer's edits.
"""

import html
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from urllib.parse import unquote

_LINK = re.compile(r"""(?:\]\([ \t]*+<?|\]:[ \t]*+<?|href=["']?)([^\s#<>()"'\]=:]*+)#([^\s<>()"']++)""")
_OWN_ANCHOR = re.compile(r"""(?:\b(?:id|name)=["']?|\{:? ?#)([^\s"'<>{}]++)""")


def linked_fragments(text: str, in_other_files: bool) -> set[str]:
    """Return what follows the `#` in a text's links into other files, or in those into itself."""
    return {unquote(fragment) for path, fragment in _LINK.findall(text) if bool(path) == in_other_files}


def anchors_for(headings: Sequence[str], text: str, linked: Iterable[str]) -> list[str]:
    """Return the HTML that each heading of a file needs. Other files link to the fragments in `linked`."""
    fragments = defaultdict(list)
    for fragment in sorted({*linked, *linked_fragments(text, False)} - set(_OWN_ANCHOR.findall(text))):
        fragments[_letters(fragment)].append(fragment)
    anchors = []
    earlier: Counter[str] = Counter()
    for key in map(_letters, headings):
        # The second heading with the same text ends in `-1` or `_1`.
        names = fragments.pop(f"{key}{earlier[key] or ''}", [])
        anchors.append("".join(f'<a id="{html.escape(name)}"></a>' for name in names))
        earlier[key] += 1
    return anchors


def _letters(text: str) -> str:
    """Return what all renderers keep of a heading."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))
