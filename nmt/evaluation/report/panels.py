"""Builds the heat maps in the report's section "Strengths"."""

from collections import Counter
from typing import NamedTuple

from nmt.base.text import base_language
from nmt.evaluation import breakdowns
from nmt.evaluation.breakdowns import Breakdown, Splitter
from nmt.evaluation.metrics import TITLES
from nmt.evaluation.paired_comparison import PairedComparison
from nmt.evaluation.report.charts import heat_map_shades


class Panel(NamedTuple):
    """A heat map with a row for each system and a column for each bucket."""

    title: str
    caption: str
    unit: str  # This says what the size of a bucket counts.
    breakdown: Breakdown
    shades: list[list[float]]


def make_panels(paired: PairedComparison, split: Splitter, training_words: Counter[str] | None) -> list[Panel]:
    """Return the panels for sentence length and word frequency, and any others that the data allows."""
    test_set = paired.test_set
    metric_title = TITLES[paired.primary_metric]
    direction = paired.metrics[paired.primary_metric].direction

    def sentence_panel(title: str, caption: str, breakdown: Breakdown) -> Panel:
        return Panel(title, caption, "sentences", breakdown, heat_map_shades(breakdown.scores, direction))

    side = "source" if test_set.sources else "reference"
    caption = f"{metric_title} by the number of words in the {side}."
    panels = [
        sentence_panel("Sentence length", caption, breakdowns.score_by_length(paired)),
        _frequency_panel(paired, split, training_words),
    ]

    if test_set.original_languages:
        labels = [base_language(code) for code in test_set.original_languages]
        caption = (
            f"{metric_title} by the language in which the text was first written. "
            "A source that is itself a translation is easier."
        )
        panels.append(sentence_panel("Original language", caption, breakdowns.score_by_label(paired, labels)))

    seen = paired.overlap.seen
    if any(seen):
        labels = ["seen" if is_seen else "new" for is_seen in seen]
        caption = f"{metric_title} by whether the source occurs in the training data."
        panels.append(sentence_panel("Overlap with training", caption, breakdowns.score_by_label(paired, labels)))
    return panels


def _frequency_panel(paired: PairedComparison, split: Splitter, training_words: Counter[str] | None) -> Panel:
    if training_words:
        frequencies = training_words
        counted_text = "training text"
    else:
        frequencies = breakdowns.count_words(paired.test_set.references[0], split)
        counted_text = "reference"
    breakdown = breakdowns.score_by_frequency(paired, frequencies, split)
    caption = f"F1 of words, by how often they occur in the {counted_text}."
    return Panel("Word frequency", caption, "words", breakdown, heat_map_shades(breakdown.scores, direction=1))
