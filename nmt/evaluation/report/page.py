"""Fills in the template of the HTML report.

The report is a single file that loads nothing else. Its content security policy lets only its own script run.
"""

import base64
import hashlib
from collections import Counter
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nmt.base.settings import format_value
from nmt.base.text import base_language
from nmt.evaluation import breakdowns
from nmt.evaluation.breakdowns import Breakdown, Splitter
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import TITLES
from nmt.evaluation.outputs import Output, Sample
from nmt.evaluation.paired_comparison import PairedComparison
from nmt.evaluation.report import charts
from nmt.evaluation.tables import cost_columns
from nmt.evaluation.verdict import format_p_statement

_FOLDER = Path(__file__).parent
_MAX_SYSTEMS_DRAWN = 6  # The report draws the attention or the phrases of at most this many systems.


class _Example(NamedTuple):
    """A source sentence, with the attention or the phrases of several systems for it."""

    source: str
    samples: dict[int, Sample]  # The key is the index of the system.


def render_page(
    comparison: Comparison,
    paired: PairedComparison,
    command: str,
    split: Splitter,
    training_words: Counter[str] | None,
) -> str:
    """Return the report as HTML. The arguments are those of `write_report`."""
    script = (_FOLDER / "browser.js").read_text(encoding="utf-8")
    outputs = [output for system in paired.systems for output in system.outputs]
    template = _template_environment().get_template("page.html")
    return template.render(
        comparison=comparison,
        primary_metric=paired.primary_metric,
        titles=TITLES,
        lower_is_better=[name for name, metric in paired.metrics.items() if metric.direction < 0],
        interval_axis=_interval_axis(comparison, paired.primary_metric),
        costs=cost_columns(comparison.systems),
        learning_curves=charts.learning_curves(paired.systems),
        panels=_make_panels(paired, split, training_words),
        examples=_examples(paired),
        browser_data=_browser_data(paired, comparison.baseline),
        command=command,
        training_commands=list(dict.fromkeys(output.command for output in outputs if output.command)),
        versions=_versions(outputs),
        checksums=_checksums(paired.test_set.checksums, outputs),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=(_FOLDER / "style.css").read_text(encoding="utf-8"),
    )


def _template_environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "p_statement": format_p_statement,
        "setting_value": format_value,
        "subword": _format_subword,
        "thousands": "{:,}".format,
        "file_name": lambda path: path.rpartition("/")[2],
    }
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
    return environment


def _format_subword(token: str) -> str:
    """Drop SentencePiece's mark for the start of a word, and put a dot before a token that continues a word."""
    if token.startswith("▁"):
        return token[1:]
    if token[:1].isalnum():
        return f"·{token}"
    return token


def _interval_axis(comparison: Comparison, metric: str) -> charts.Axis:
    """Return an axis that covers the confidence intervals of all systems."""
    low = min(system.scores[metric].low for system in comparison.systems)
    high = max(system.scores[metric].high for system in comparison.systems)
    return charts.make_axis(low, high, max_steps=4)


def _versions(outputs: Sequence[Output]) -> list[tuple[str, str]]:
    """Return the distinct pairs of a package and its version, for the scoring and for the training of each run."""
    versions = {(package, metadata.version(package)) for package in ("nmt", "sacrebleu")}
    for output in outputs:
        versions.update((package, version) for package, version in output.versions.items() if version)
    return sorted(versions)


def _checksums(test_set_checksums: dict[str, str], outputs: Sequence[Output]) -> list[tuple[str, str]]:
    """Return the distinct pairs of a file and its checksum. Two runs may have read different versions of a file."""
    pairs = list(test_set_checksums.items())
    for output in outputs:
        pairs += output.checksums.items()
    return list(dict.fromkeys(pairs))


def _examples(paired: PairedComparison) -> list[_Example]:
    """Return the sentences of the section "Inside the models", with the samples of the best systems."""
    drawable = {}
    for index, system in enumerate(paired.systems):
        samples = system.outputs[0].samples
        if any(sample.attention or sample.segments for sample in samples):
            drawable[index] = samples
    # One place is kept for the best phrase-based system, so that it is shown even if many neural systems beat it.
    best = list(drawable)[: _MAX_SYSTEMS_DRAWN - 1]
    phrase_based = [index for index, samples in drawable.items() if not samples[0].attention]
    chosen = sorted({*best, *phrase_based[:1]})

    sources = paired.test_set.sources or []
    examples = []
    for samples_of_sentence in zip(*(drawable[index] for index in chosen), strict=True):
        source = sources[samples_of_sentence[0].sentence]
        examples.append(_Example(source, dict(zip(chosen, samples_of_sentence, strict=True))))
    return examples


def _browser_data(paired: PairedComparison, baseline: str) -> dict[str, Any]:
    """Return the data that browser.js reads."""
    metric = paired.sentence_metric
    return {
        "metric": TITLES[metric],
        "direction": paired.metrics[metric].direction,
        "secondSystem": paired.second_system(baseline),
        "sources": paired.test_set.sources,
        "references": paired.test_set.references,
        "systems": [
            {
                "name": system.name,
                "translations": system.outputs[0].translations,
                "scores": paired.sentence_scores(metric, index).round(1).tolist(),
            }
            for index, system in enumerate(paired.systems)
        ],
    }


class _Panel(NamedTuple):
    """A heat map with a row for each system and a column for each bucket."""

    title: str
    caption: str
    unit: str  # This says what the size of a bucket counts.
    breakdown: Breakdown
    shades: list[list[float]]


def _make_panels(paired: PairedComparison, split: Splitter, training_words: Counter[str] | None) -> list[_Panel]:
    """Return the panels for sentence length and word frequency, and any others that the data allows."""
    test_set = paired.test_set
    metric_title = TITLES[paired.primary_metric]
    direction = paired.metrics[paired.primary_metric].direction

    def sentence_panel(title: str, caption: str, breakdown: Breakdown) -> _Panel:
        return _Panel(title, caption, "sentences", breakdown, charts.heat_map_shades(breakdown.scores, direction))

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


def _frequency_panel(paired: PairedComparison, split: Splitter, training_words: Counter[str] | None) -> _Panel:
    if training_words:
        frequencies = training_words
        counted_text = "training text"
    else:
        frequencies = breakdowns.count_words(paired.test_set.references[0], split)
        counted_text = "reference"
    breakdown = breakdowns.score_by_frequency(paired, frequencies, split)
    caption = f"F1 of words, by how often they occur in the {counted_text}."
    return _Panel("Word frequency", caption, "words", breakdown, charts.heat_map_shades(breakdown.scores, direction=1))
