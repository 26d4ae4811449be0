"""Makes the placeholders of a translation safe to fill in. The search has already forced any that were missing."""

import re
from collections import Counter

from nmt.base.text import normalize_spaces
from nmt.translation.edits import apply_edits
from nmt.translation.terms import PRINTF, verbatim_spans

_PRINTF = re.compile(PRINTF)
_QUOTE_AND_SPACE = re.compile(r"""(?<!\S)["'„“‚‘»(\[] $""")


def mend_placeholders(source: str, translation: str) -> str:
    """Delete the placeholders that the source lacks, and give those that are filled in by position their order."""
    found = verbatim_spans(translation)
    if not found:
        return translation
    wanted = [source[start:end] for start, end in verbatim_spans(source)]
    unused = Counter(wanted)
    in_order = iter(filter(_is_filled_by_position, wanted))
    edits = []
    for start, end in found:
        text = translation[start:end]
        if unused[text] > 0:
            unused[text] -= 1
            # A forced placeholder begins a word, even behind an opening quote.
            is_behind_quote = (
                _QUOTE_AND_SPACE.search(translation, max(0, start - 3), start) and f" {text}" not in source
            )
            edits.append((start - bool(is_behind_quote), end, next(in_order) if _is_filled_by_position(text) else text))
        elif text[0] in "%{" and not any(other in text for other in unused.elements()):
            has_space_before = translation[start - 1 : start] == " "
            edits.append((start - has_space_before, end, ""))
    return normalize_spaces(apply_edits(translation, edits)) or translation


def _is_filled_by_position(placeholder: str) -> bool:
    return bool(_PRINTF.fullmatch(placeholder)) and "$" not in placeholder and "(" not in placeholder
