"""Metrics by name, and scores of a corpus. Importing this loads none of the libraries that compute them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from nmt.base.errors import UserError
from nmt.evaluation.metrics.settings import TITLES, MetricSettings, ReferenceSets, Score
from nmt.evaluation.metrics.tokenizers import choose_tokenizer

if TYPE_CHECKING:
    from nmt.evaluation.metrics.metric import Metric

__all__ = ["TITLES", "MetricSettings", "Score", "check_counts", "choose_tokenizer", "make_metrics", "score_corpus"]


def make_metrics(references: ReferenceSets, settings: MetricSettings) -> dict[str, "Metric"]:
    from nmt.evaluation.metrics.edits import CharacterEdits, Wer, WordEdits
    from nmt.evaluation.metrics.meteor import Meteor
    from nmt.evaluation.metrics.nist import Nist
    from nmt.evaluation.metrics.sacre import Bleu, Chrf, Ter

    kinds: dict[str, type[Metric]] = {
        "bleu": Bleu,
        "chrf": Chrf,
        "ter": Ter,
        "wer": Wer,
        "nist": Nist,
        "meteor": Meteor,
        "word_edits": WordEdits,
        "char_edits": CharacterEdits,
    }
    settings = replace(settings, tokenize=choose_tokenizer(references[0], settings.tokenize))
    return {name: kinds[name](references, settings) for name in settings.metrics}


def score_corpus(
    hypotheses: Sequence[str], references: ReferenceSets, settings: MetricSettings, sentence_level: bool = False
) -> dict[str, Score]:
    scores = {}
    for name, metric in make_metrics(references, settings).items():
        statistics = metric.statistics(hypotheses)
        sentences = metric.sentence_values(statistics).tolist() if sentence_level else []
        totals = statistics.sum(0)
        scores[name] = Score(float(metric.value(totals)), metric.signature, metric.details(totals), sentences)
    return scores


def check_counts(sentences: int, references: ReferenceSets) -> None:
    if not sentences:
        raise UserError("there is nothing to score; give at least one sentence and its reference")
    for number, reference in enumerate(references, 1):
        if len(reference) != sentences:
            transposed = len(references) == sentences
            raise UserError(
                f"there are {sentences} sentences but reference set {number} has {len(reference)}; "
                + ("pass a list per reference set, not per sentence" if transposed else "the counts must be equal")
            )
