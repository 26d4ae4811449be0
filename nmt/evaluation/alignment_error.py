"""Precision, recall and alignment error rate against sure and possible links (Och and Ney 2003)."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nmt.base.errors import UserError

Link = tuple[int, int]


class Gold(NamedTuple):
    sure: set[Link]
    possible: set[Link]  # the sure ones included


def parse_gold(lines: Iterable[str], name: str, lengths: Sequence[tuple[int, int]]) -> list[Gold]:
    """A line per pair, for the first pairs: `i-j` is sure, `i?j` possible. `lengths` are the pairs' word counts."""
    golds = []
    for number, line in enumerate(lines, 1):
        if number > len(lengths):
            raise UserError(
                f"{name} has more lines than the {len(lengths)} pairs; give one line per pair, from the first"
            )
        golds.append(Gold(set(), set()))
        for text in line.split():
            if not (match := re.fullmatch(r"(\d+)([-?p])(\d+)", text)):
                raise UserError(f"{name} line {number} has {text}; write a sure link as i-j and a possible one as i?j")
            link, (sources, targets) = (int(match[1]), int(match[3])), lengths[number - 1]
            if link[0] >= sources or link[1] >= targets:
                raise UserError(
                    f"{name} line {number} has {text}, but that pair has {sources} and {targets} words; "
                    "links count from 0, source first"
                )
            golds[-1].possible.add(link)
            if match[2] == "-":
                golds[-1].sure.add(link)
    if not any(gold.sure for gold in golds):
        raise UserError(f"{name} has no sure links; write them as i-j")
    return golds


def alignment_scores(links: Iterable[Iterable[Link]], golds: Sequence[Gold]) -> dict[str, float]:
    """In percent."""
    pairs = list(zip(map(set, links), golds, strict=True))
    found, sure = sum(len(ours) for ours, _ in pairs), sum(len(gold.sure) for gold in golds)
    sure_hits, possible_hits = (sum(len(ours & gold[kind]) for ours, gold in pairs) for kind in (0, 1))
    return {
        "precision": 100 * possible_hits / max(1, found),
        "recall": 100 * sure_hits / sure,
        "aer": 100 * (1 - (sure_hits + possible_hits) / (found + sure)),
    }
