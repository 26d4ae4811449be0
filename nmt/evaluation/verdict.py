"""The outcome of a comparison in plain words."""

from collections.abc import Mapping, Sequence

from nmt.evaluation.comparison import Difference, SystemResult
from nmt.evaluation.significance import ALPHA


def p_text(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def verdict(
    ranked: Sequence[SystemResult], title: str, metric: str, behind_best: Mapping[int, Difference], baseline: int
) -> str:
    """`behind_best` and `baseline` go by place in `ranked`."""
    best, estimate = ranked[0].name, ranked[0].scores[metric]
    score = f"{title} {estimate.score:.2f}"
    if len(ranked) == 1:
        return f"{best} scores {score}, between {estimate.low:.2f} and {estimate.high:.2f} with 95% confidence."
    if close := [s for s, difference in behind_best.items() if not difference.significant]:
        rivals = _listed([ranked[s].name for s in close])
        if not any(behind_best[s].points for s in close):
            text = f"{best} ties with {rivals} at {score}."
        else:
            by_seed = all(behind_best[s].p <= ALPHA for s in close)
            doubt = "is within the spread between seeds" if by_seed else "could be chance"
            text = f"{best} scores best, with {score}, but its lead over {rivals} {doubt}."
    else:
        lead = abs(behind_best[1].points)
        text = (
            f"{best} is best, with {score}: it beats {ranked[1].name} by {lead:.2f}, "
            f"and the difference is real ({_p(behind_best[1].p)})."
        )
    if baseline and behind_best[baseline].significant and (baseline > 1 or close):
        lead, p = abs(behind_best[baseline].points), behind_best[baseline].p
        text += f" Its lead of {lead:.2f} over the baseline, {ranked[baseline].name}, is real ({_p(p)})."
    return text


def _p(p: float) -> str:
    return f"p {'= ' * (p >= 0.001)}{p_text(p)}"


def _listed(names: list[str]) -> str:
    if len(names) > 4:
        names = [*names[:3], f"{len(names) - 3} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
