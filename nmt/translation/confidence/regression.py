"""Fits a calibration by ridge regression. The closed form of leave-one-out cross-validation picks the penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmt.translation.confidence.calibration import OFFSET, Calibration, Weight
from nmt.translation.confidence.signals import Signals

_PENALTIES = (3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 10_000.0)
_OUTLYING_SHARE = 0.005  # A signal is cut off where this share of the sentences lies beyond.


class Example(NamedTuple):
    """A translated line. Its confidence will be the mean of those of its sentences, by their letters."""

    signals: list[Signals]
    letters: list[int]
    chrf: float


def fit(examples: Sequence[Example], unknown_share: float) -> Calibration:
    sentences = [signals for example in examples for signals in example.signals]
    names = sorted(set().union(*sentences))
    table = np.nan_to_num([[signals.get(name, 0.0) for name in names] for signals in sentences], neginf=-1e9)
    low, high = np.quantile(table, [_OUTLYING_SHARE, 1 - _OUTLYING_SHARE], axis=0)
    ends = np.cumsum([len(example.signals) for example in examples])
    blocks = zip(np.split(table.clip(low, high), ends[:-1]), examples, strict=True)
    rows = np.array([np.average(block, 0, example.letters) for block, example in blocks])  # [line, signal]
    chrf = np.array([example.chrf for example in examples])

    mean, spread = rows.mean(0), rows.std(0)
    spread[spread < 1e-9] = np.inf  # A signal that never changes gets no weight.
    left, singular, right = np.linalg.svd((rows - mean) / spread, full_matrices=False)
    goal = np.log(chrf + OFFSET)
    projected = left.T @ (goal - goal.mean())

    def held_out_errors(penalty: float) -> np.ndarray:
        kept = singular**2 / (singular**2 + penalty)
        return (goal - goal.mean() - left @ (kept * projected)) / (1 - 1 / len(goal) - left**2 @ kept)

    penalty = min(_PENALTIES, key=lambda penalty: float(np.mean(held_out_errors(penalty) ** 2)))
    weights = right.T @ (singular / (singular**2 + penalty) * projected) / spread
    held_out = np.exp(goal - held_out_errors(penalty))
    # Without any signal, leaving a line out moves the mean away from it, which would show as a negative correlation.
    correlation = max(0.0, np.corrcoef(held_out, chrf)[0, 1]) if min(held_out.std(), chrf.std()) > 1e-9 else 0.0
    columns = zip(names, weights.tolist(), low.tolist(), high.tolist(), strict=True)
    by_name = {name: Weight(weight, *limits) for name, weight, *limits in columns if weight}
    # This makes the mean confidence the mean chrF, which the mean of the logarithms would not.
    intercept = float(np.log((chrf + OFFSET).mean() / np.exp((rows - mean) @ weights).mean()) - mean @ weights)
    return Calibration(len(examples), float(correlation), float(chrf.mean()), unknown_share, intercept, by_name)
