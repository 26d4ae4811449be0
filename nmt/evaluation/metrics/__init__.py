"""Creates metrics by name and scores a corpus with them.

Importing this package loads none of the libraries that compute the metrics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nmt.base.errors import UserError
from nmt.base.plugins import load_plugin
from nmt.corpus.tokenized_text import as_words
from nmt.evaluation.metrics.settings import MetricSettings
from nmt.evaluation.metrics.table import ENTRY_POINT_GROUP, METRICS
from nmt.evaluation.metrics.tokenizers import choose_tokenizer

if TYPE_CHECKING:
    from nmt.evaluation.metrics.metric import Metric, ReferenceSets

__all__ = [
    "TITLES",
    "MetricSettings",
    "Score",
    "check_sentence_counts",
    "choose_tokenizer",
    "make_metrics",
    "score_corpus",
]


@dataclass(frozen=True)
class Score:
    """A corpus's score under one metric. Two scores are comparable if their signatures and test sets are the same.

    `details` holds the parts of the score, such as BLEU's precisions. `sentences` holds a score for each sentence if
    sentence-level scores were asked for, and is empty otherwise.
    """

    score: float
    signature: str
    details: dict[str, Any] = field(default_factory=dict)
    sentences: list[float] = field(default_factory=list)


@cache
def metric_class(name: str) -> type["Metric"]:
    """Return the class of a metric. A built-in one wins over a plug-in of the same name."""
    from nmt.evaluation.metrics.metric import Metric

    if name not in METRICS:
        return load_plugin(ENTRY_POINT_GROUP, name, Metric, "metric")  # type: ignore[type-abstract]
    module_name, _, class_name = METRICS[name].class_path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module_name}"), class_name)


class _Titles(dict[str, str]):
    def __missing__(self, plugin: str) -> str:
        return metric_class(plugin).title or plugin


TITLES = _Titles({name: entry.title for name, entry in METRICS.items()})


def make_metrics(
    references: "ReferenceSets",
    settings: MetricSettings,
    sources: Sequence[str] | None = None,
    outputs: Sequence[Sequence[str]] = (),
) -> dict[str, "Metric"]:
    """Return the chosen metrics by name, each ready to score against `references`. A blank one is a missing one.

    The `outputs` that are to be scored have a say in the default tokeniser.
    """
    references = [as_words(texts, "a reference") for texts in references]
    by_sentence = [[text if text.strip() else "" for text in texts] for texts in zip(*references, strict=True)]
    firsts = [next(filter(None, texts), "") for texts in by_sentence]
    if not any(firsts):
        raise UserError("every reference is blank, so there is nothing to score; give references with text")
    with_blanks = list(zip(*by_sentence, strict=True))
    filled = [[text or first for text, first in zip(texts, firsts, strict=True)] for texts in with_blanks]

    settings = replace(settings, tokenize=choose_tokenizer(firsts, settings.tokenize, outputs=outputs))
    metrics = {}
    for name in settings.metrics:
        cls = metric_class(name)
        if cls.needs_sources and sources is None:
            raise UserError(f"the metric {name} also reads the source sentences; add src=FILE, or sources= in Python")
        metrics[name] = cls(with_blanks if cls.skips_blank_references else filled, settings)
        metrics[name].sources = sources or []
        metrics[name].unreferenced = [index for index, first in enumerate(firsts) if not first]
    return metrics


def score_corpus(
    hypotheses: Sequence[str],
    references: "ReferenceSets",
    settings: MetricSettings,
    sentence_level: bool = False,
    sources: Sequence[str] | None = None,
) -> dict[str, Score]:
    """Return the score of `hypotheses` under each chosen metric, by the metric's name."""
    hypotheses = as_words(hypotheses, "the translation")
    scores = {}
    for name, metric in make_metrics(references, settings, sources, [hypotheses]).items():
        statistics = metric.measure(hypotheses)
        sentence_scores = metric.sentence_scores(statistics).tolist() if sentence_level else []
        totals = statistics.sum(0)
        scores[name] = Score(float(metric.score(totals)), metric.signature, metric.details(totals), sentence_scores)
    return scores


def check_sentence_counts(sentence_count: int, references: "ReferenceSets") -> None:
    """Raise a UserError unless there are sentences to score and every reference set has as many."""
    if not sentence_count:
        raise UserError("there is nothing to score; give at least one sentence and its reference")
    for number, reference_set in enumerate(references, 1):
        if len(reference_set) == sentence_count:
            continue
        is_transposed = len(references) == sentence_count
        remedy = "pass a list per reference set, not per sentence" if is_transposed else "the counts must be equal"
        raise UserError(
            f"there are {sentence_count} sentences but reference set {number} has {len(reference_set)}; {remedy}"
        )
