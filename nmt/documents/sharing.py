"""Shares out a translated sentence among several cues, or among the lines of one."""

import re
from collections.abc import Sequence
from itertools import accumulate

from nmt.base.text import UNSPACED_SCRIPTS
from nmt.documents.document import Code, Segment, merged, text_of

_CUT = re.compile(rf"(?<= )(?![.,;:!?…]+(?: |$))|(?<=[{UNSPACED_SCRIPTS}、。！？])(?=[{UNSPACED_SCRIPTS}])")
# A cut may be this many characters further from its ideal place if it follows such a mark.
_REWARD_FOR_MARK = {**dict.fromkeys(".!?…。！？", 14), **dict.fromkeys(",;:、，–", 8)}


def share_out(segment: Segment, weights: Sequence[float]) -> list[Segment]:
    """Cut a segment between words into parts whose lengths follow `weights`. With too few words, there are fewer."""
    words = _words(segment)
    ends = list(accumulate(len(text_of(word)) for word in words))
    count = min(len(weights), len(words))
    parts = []
    start = 0
    for number, weight_so_far in enumerate(accumulate(weights[: count - 1]), 1):
        ideal = ends[-1] * weight_so_far / sum(weights)
        costs = {
            cut: abs(ends[cut - 1] - ideal) - _REWARD_FOR_MARK.get(text_of(words[cut - 1]).rstrip()[-1:], 0)
            for cut in range(start + 1, len(words) - (count - number) + 1)
        }
        cut = min(costs, key=costs.__getitem__)
        parts.append(merged(part for word in words[start:cut] for part in word))
        start = cut
    return [*parts, merged(part for word in words[start:] for part in word)]


def _words(segment: Segment) -> list[Segment]:
    """Return the words, each with the space after it and with the codes that touch it."""
    words: list[Segment] = [[]]
    for part in segment:
        pieces = [part] if isinstance(part, Code) else _CUT.split(part)
        for index, piece in enumerate(pieces):
            if index > 0 and text_of(words[-1]).strip():
                words.append([])
            words[-1].append(piece)
    if len(words) > 1 and not text_of(words[-1]).strip():
        last = words.pop()
        words[-1] += last
    return words
