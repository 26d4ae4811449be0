"""Train, run and evaluate machine translation models. What this module exports is the public API."""

from typing import TYPE_CHECKING, Any

from nmt.base.errors import UserError
from nmt.base.version import VERSION
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import Score
from nmt.neural.settings import ArchitectureSettings, ModelSettings
from nmt.serving.serve import serve
from nmt.translation.hypothesis import Attention, Hypothesis, PairScore, Segment
from nmt.translation.translator import Translator
from nmt.workflows.back_translate import back_translate
from nmt.workflows.calibrate import calibrate
from nmt.workflows.comparing.compare import compare
from nmt.workflows.comparing.experiment import experiment
from nmt.workflows.evaluate import Evaluation, evaluate, evaluate_checkpoints, score
from nmt.workflows.export import export
from nmt.workflows.load import load
from nmt.workflows.train import train
from nmt.workflows.training.dry_run import DryRun
from nmt.workflows.training.run import TrainResult
from nmt.workflows.translate_file import translate_file
from nmt.workflows.tune_reranker import tune_reranker
from nmt.workflows.unsupervised.train import unsupervised

if TYPE_CHECKING:
    from nmt.evaluation.metrics.metric import Metric, SentenceMetric
    from nmt.neural.batching import Batch
    from nmt.neural.models.interface import EncoderDecoder
    from nmt.neural.models.transformer import Block, Transformer
    from nmt.neural.objectives.added_losses import Loss
    from nmt.neural.tokens import BOS, EOS, PAD

__version__ = VERSION

__all__ = [
    "BOS",
    "EOS",
    "PAD",
    "ArchitectureSettings",
    "Attention",
    "Batch",
    "Block",
    "Comparison",
    "DryRun",
    "EncoderDecoder",
    "Evaluation",
    "Hypothesis",
    "Loss",
    "Metric",
    "ModelSettings",
    "PairScore",
    "Score",
    "Segment",
    "SentenceMetric",
    "TrainResult",
    "Transformer",
    "Translator",
    "UserError",
    "back_translate",
    "calibrate",
    "compare",
    "evaluate",
    "evaluate_checkpoints",
    "experiment",
    "export",
    "load",
    "score",
    "serve",
    "train",
    "translate_file",
    "tune_reranker",
    "unsupervised",
]

# These need torch or NumPy, so they are imported on first use. Otherwise `nmt score` would start slowly.
_IMPORTED_ON_USE = {
    "Batch": "nmt.neural.batching",
    "Loss": "nmt.neural.objectives.added_losses",
    **dict.fromkeys(("Block", "Transformer"), "nmt.neural.models.transformer"),
    "EncoderDecoder": "nmt.neural.models.interface",
    **dict.fromkeys(("Metric", "SentenceMetric"), "nmt.evaluation.metrics.metric"),
    **dict.fromkeys(("BOS", "EOS", "PAD"), "nmt.neural.tokens"),
}


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module 'nmt' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(_IMPORTED_ON_USE[name]), name)
