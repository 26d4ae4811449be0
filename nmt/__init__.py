"""Train, run and evaluate machine translation models. What this module exports is the public API."""

from nmt.back_translating import back_translate
from nmt.base.errors import UserError
from nmt.base.translator import Attention, Hypothesis, PairScore, Segment, Translator
from nmt.comparing.compare import compare
from nmt.comparing.experiment import experiment
from nmt.evaluating import Evaluation, evaluate, evaluate_checkpoints, score
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import Score
from nmt.exporting import export
from nmt.loading import load
from nmt.reranking import tune_reranker
from nmt.serving.serve import serve
from nmt.training import TrainResult, train

__version__ = "0.1.0"

__all__ = [
    "Attention",
    "Comparison",
    "Evaluation",
    "Hypothesis",
    "PairScore",
    "Score",
    "Segment",
    "TrainResult",
    "Translator",
    "UserError",
    "back_translate",
    "compare",
    "evaluate",
    "evaluate_checkpoints",
    "experiment",
    "export",
    "load",
    "score",
    "serve",
    "train",
    "tune_reranker",
]
