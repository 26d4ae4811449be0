"""Shares the translation of a sentence out among cues, or among the lines of one."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

from nmt.base.text import UNSPACED_SCRIPTS
from nmt.segments.spans import Code, Segment, merged, text_of

_CUT = re.compile(rf"(?<= )(?![.,;:!?…]+(?: |$))|(?<=[{UNSPACED_SCRIPTS}、。！？])(?=[{UNSPACED_SCRIPTS}])")
# A cut may be this many characters further from its ideal place if it follows such a mark.
_REWARD_FOR_MARK = {**dict.fromkeys(".!?…。！？", 14), **dict.fromkeys(",;:、，–", 8)}


def with_own_tags(shares: list[Segment]) -> list[Segment]:
    """Close the pairs that are open at the end of a cue, and open them again in the next."""
    closers = {part.opener: part for share in shares for part in share if isinstance(part, Code) and part.opener}
    open_codes: dict[Code, None] = {}
    complete = []
    for share in shares:
        reopened = list(open_codes)
        for part in share:
            if isinstance(part, Code) and part in closers:
                open_codes[part] = None
            elif isinstance(part, Code) and part.opener in open_codes:
                del open_codes[part.opener]
        complete.append([*reopened, *share, *(closers[code] for code in reversed(open_codes))])
    return complete


def share_out(segment: Segment, weights: Sequence[float]) -> list[Segment]:
    """Cut a segment between words into parts whose lengths follow `weights`. With too few words, there are fewer."""
    words = _words(segment)
    ends = list(accumulate(len(text_of(word)) for word in words))
    count = min(len(weights), len(words))
    parts = []
    start = 0
    total = sum(weights)
    for number, weight_so_far in enumerate(accumulate(weights[: count - 1]), 1):
        ideal = ends[-1] * weight_so_far / total
        last = len(words) - (count - number)
        nearest = min(max(bisect_left(ends, ideal), start + 1), last)
        reach = max(_REWARD_FOR_MARK.values()) + 1
        costs = {
            cut: abs(ends[cut - 1] - ideal) - _REWARD_FOR_MARK.get(text_of(words[cut - 1]).rstrip()[-1:], 0)
            for cut in range(max(start + 1, nearest - reach), min(last, nearest + reach) + 1)
        }
        cut = min(costs, key=costs.__getitem__)
        parts.append(merged(part for word in words[start:cut] for part in word))
        start = cut
    return [*parts, merged(part for word in words[start:] for part in word)]


def _words(segment: Segment) -> list[Segment]:
    """Return the words, each with the space after it and with the codes that touch it."""
    words: list[Segment] = [[]]
    has_text = False
    for part in segment:
        pieces = [part] if isinstance(part, Code) else _CUT.split(part)
        for index, piece in enumerate(pieces):
            if index > 0 and has_text:
                words.append([])
                has_text = False
            words[-1].append(piece)
            has_text = has_text or bool(text_of([piece]).strip())
    if len(words) > 1 and not has_text:
        last = words.pop()
        words[-1] += last
    return words
