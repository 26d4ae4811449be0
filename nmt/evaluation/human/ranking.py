"""Ranks systems by ratings. Every pair is tested, on the sentences that both were rated on."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean

import numpy as np
from scipy.stats import rankdata, wilcoxon

from nmt.evaluation.human.ratings import Rating, Ratings, by_sentence, standardised
from nmt.evaluation.significance import ALPHA, holm


@dataclass(frozen=True)
class Standing:
    """`ranks` is the best and the worst place that the significant differences allow."""

    system: str
    score: float  # the mean z-score, or the percentage of comparisons won, a tie counting half
    raw: float | None  # the mean of the scores as given
    sentences: int
    ranks: tuple[int, int]
    beats: list[str]
    p: dict[str, float]  # against each other system, corrected for the number of pairs


def rank(ratings: Ratings, question: str) -> list[Standing]:
    """Best first."""
    answers, direct = ratings.answers[question], ratings.task == "direct"
    raw = by_sentence(answers)
    scores = by_sentence(standardised(answers)) if direct else raw
    means = {system: fmean(scores[system].values()) for system in ratings.systems if system in scores}
    systems = sorted(means, key=lambda system: -means[system])
    pairs = list(combinations(systems, 2))
    gaps = [
        [scores[a][n] - scores[b][n] for n in scores[a].keys() & scores[b].keys()]
        if direct
        else _margins(answers, a, b)
        for a, b in pairs
    ]
    p: dict[str, dict[str, float]] = {system: {} for system in systems}
    beats: dict[str, list[str]] = {system: [] for system in systems}
    corrected = holm([float(wilcoxon(own).pvalue) if any(own) else 1.0 for own in gaps])
    for (a, b), own, value in zip(pairs, gaps, corrected, strict=True):
        p[a][b] = p[b][a] = value
        if value <= ALPHA:
            winner, loser = (a, b) if _signed_ranks(own) > 0 else (b, a)
            beats[winner].append(loser)
    return [
        Standing(
            system,
            means[system] * (1 if direct else 100),
            fmean(raw[system].values()) if direct else None,
            len(scores[system]),
            (1 + sum(system in beaten for beaten in beats.values()), len(systems) - len(beats[system])),
            beats[system],
            p[system],
        )
        for system in systems
    ]


def _signed_ranks(gaps: list[float]) -> float:
    """Which way Wilcoxon's test leans. A few large gaps can tip the mean the other way."""
    nonzero = np.array([gap for gap in gaps if gap])
    return float(np.sign(nonzero) @ rankdata(abs(nonzero)))


def _margins(answers: list[Rating], a: str, b: str) -> list[float]:
    """For each sentence, how far raters prefer `a` to `b`. A sentence counts once, however many rated it."""
    votes = defaultdict(list)
    for _, sentence, (first, second), value in answers:
        if (a in first and b in second) or (b in first and a in second):
            votes[sentence].append(value - 0.5 if a in first else 0.5 - value)
    return [fmean(each) for each in votes.values()]
