"""Computes the geometry and the shading of the report's charts.

Positions are percentages of a chart's width or height, so that the chart can have any size.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from nmt.base.progress import format_duration
from nmt.evaluation.outputs import SystemOutputs

# The axis of time is in the largest of these units that the longest run has taken twice.
_SECONDS_IN = {"hours": 3600, "minutes": 60, "seconds": 1}


class Tick(NamedTuple):
    """A labelled mark on an axis."""

    position: float
    label: str


class Axis(NamedTuple):
    """A linear scale from the value `low` to the value `high`."""

    low: float
    high: float
    ticks: list[Tick]

    def position(self, value: float) -> float:
        """Return how far along the axis a value lies, in percent."""
        return round(100 * (value - self.low) / (self.high - self.low), 2)


class CurvePoint(NamedTuple):
    """One validation on a learning curve. As in SVG, `x` is measured from the left and `y` from the top."""

    x: float
    y: float
    tooltip: str


class Curve(NamedTuple):
    """The learning curve of one run of a system."""

    system: int
    points: list[CurvePoint]


class LearningCurves(NamedTuple):
    """A chart of validation BLEU against training time."""

    time_axis: Axis
    time_unit: str
    score_axis: Axis
    curves: list[Curve]


def make_axis(low: float, high: float, max_steps: int = 5) -> Axis:
    """Return an axis from a round number at or below `low` to a round number at or above `high`.

    The ticks are at least 1 / `max_steps` of that range apart.
    """
    span = max(high - low, 1e-3)
    power_of_ten = 10 ** math.floor(math.log10(span / max_steps))
    candidates = [power_of_ten * factor for factor in (1, 2, 5, 10)]
    step = next(candidate for candidate in candidates if span / candidate <= max_steps)

    # The ticks are the multiples of the step from `first` to `last`.
    first = math.floor(low / step)
    last = max(math.ceil(high / step), first + 1)
    ticks = []
    for multiple in range(first, last + 1):
        value = multiple * step
        position = round(100 * (multiple - first) / (last - first), 2)
        ticks.append(Tick(position, f"{value:g}"))
    return Axis(first * step, last * step, ticks)


def learning_curves(systems: Sequence[SystemOutputs]) -> LearningCurves | None:
    """Return a chart with a curve for each run that has validations, or None if no run has any."""
    runs = []
    for index, system in enumerate(systems):
        runs += [(index, output.curve) for output in system.outputs if output.curve]
    if not runs:
        return None
    all_points = [point for _, validations in runs for point in validations]
    all_seconds, all_scores = zip(*all_points, strict=True)
    unit = next((unit for unit, seconds in _SECONDS_IN.items() if max(all_seconds) >= 2 * seconds), "seconds")
    # The last validation of a 15-minute run ends just after 15:00, which should not add a whole step to the axis.
    time_axis = make_axis(0, 0.98 * max(all_seconds) / _SECONDS_IN[unit], max_steps=8)
    score_axis = make_axis(min(all_scores), max(all_scores))

    curves = []
    for index, validations in runs:
        points = []
        for seconds, bleu in validations:
            tooltip = f"{systems[index].name}: {bleu:.2f} at {format_duration(seconds)}"
            x = time_axis.position(seconds / _SECONDS_IN[unit])
            points.append(CurvePoint(x, 100 - score_axis.position(bleu), tooltip))
        curves.append(Curve(index, points))
    return LearningCurves(time_axis, unit, score_axis, curves)


def heat_map_shades(scores: list[list[float]], direction: int) -> list[list[float]]:
    """Return a shade from -1 to 1 for each score in a table.

    The shade says how much better the score is than the mean of its column, relative to the largest such distance in
    the table. `direction` is -1 if lower scores are better, and otherwise 1.
    """
    means = [sum(column) / len(column) for column in zip(*scores, strict=True)]
    leads = []
    for row in scores:
        leads.append([direction * (score - mean) for score, mean in zip(row, means, strict=True)])
    largest = max((abs(lead) for row in leads for lead in row), default=0) or 1
    shades = []
    for row in leads:
        shades.append([round(lead / largest, 2) for lead in row])
    return shades
