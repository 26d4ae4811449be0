"""The table of metrics, which is the only place that lists them, and the metrics that other packages add.

To add a metric, write a module with a subclass of `Metric` and add a line to `METRICS`. The table gives each class
by name, so that a metric's libraries are imported only when it is used.
"""

from typing import NamedTuple

from nmt.base.errors import UserError, suggest
from nmt.base.plugins import plugin_names

ENTRY_POINT_GROUP = "nmt.metrics"


class MetricEntry(NamedTuple):
    """One line of the table of metrics."""

    title: str  # This heads the metric's column in tables.
    class_path: str  # The form is "module.Class", and the module lies in this package.
    uses: set[str]  # These are the fields of `MetricSettings` that affect the score.


METRICS = {
    "bleu": MetricEntry("BLEU", "sacre.Bleu", uses={"tokenize", "lowercase", "bleu_order"}),
    "chrf": MetricEntry("chrF", "sacre.Chrf", uses={"lowercase"}),
    "ter": MetricEntry("TER", "sacre.Ter", uses={"tokenize"}),
    "wer": MetricEntry("WER", "edits.Wer", uses={"tokenize", "lowercase"}),
    "nist": MetricEntry("NIST", "nist.Nist", uses={"tokenize", "lowercase"}),
    "meteor": MetricEntry("METEOR", "meteor.Meteor", uses={"tokenize", "tgt_lang"}),
    "word_edits": MetricEntry("Word edits", "edits.WordEdits", uses={"tokenize", "lowercase"}),
    "char_edits": MetricEntry("Character edits", "edits.CharacterEdits", uses={"lowercase"}),
    "bertscore": MetricEntry(
        "BERTScore", "bertscore.BertScore", uses={"lowercase", "bertscore_model", "bertscore_layer"}
    ),
}


def require_metric(name: str) -> None:
    if name not in METRICS and name not in plugin_names(ENTRY_POINT_GROUP):
        raise UserError(f"unknown value metrics={name}; {suggest(name, [*METRICS, *plugin_names(ENTRY_POINT_GROUP)])}")
