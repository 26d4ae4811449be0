"""Train, run and evaluate machine translation models. What this module exports is the public API."""

from nmt.base.errors import UserError
from nmt.base.translator import Hypothesis, Segment, Translator
from nmt.evaluating import Evaluation, evaluate, score
from nmt.evaluation.metrics import Score
from nmt.loading import load
from nmt.training import TrainResult, train

__version__ = "0.1.0"

__all__ = [
    "Evaluation",
    "Hypothesis",
    "Score",
    "Segment",
    "TrainResult",
    "Translator",
    "UserError",
    "evaluate",
    "load",
    "score",
    "train",
]
