"""Fills in the templates of the HTML report, and of the page that `plot=` draws.

Each is a single file that loads nothing else. Its content security policy lets only its own script run.
"""

import base64
import hashlib
from collections import Counter
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from babel import Locale
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nmt.base.settings import format_value
from nmt.base.text import base_language
from nmt.corpus.languages import base_code
from nmt.corpus.settings import ReadSettings
from nmt.corpus.units import Languages
from nmt.evaluation import breakdowns
from nmt.evaluation.breakdowns import Breakdown, Splitter
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import TITLES
from nmt.evaluation.outputs import Output
from nmt.evaluation.paired_comparison import PairedComparison
from nmt.evaluation.report import charts
from nmt.evaluation.report.figures import Figure
from nmt.evaluation.tables import cost_columns, legend_of, table_by_test
from nmt.evaluation.verdict import format_p_statement

_FOLDER = Path(__file__).parent


class PlottedLine(NamedTuple):
    source: str
    translation: str
    figure: Figure | None


class Background(NamedTuple):
    """What a report shows besides the scores."""

    command: str  # It makes the report again.
    languages: Languages
    split: Splitter
    training_words: Counter[str] | None  # the words of the training targets, as `split` splits them, if they are known
    figures: dict[int, dict[int, Figure]]  # by the index of the system, and then of the sentence


def render_page(comparison: Comparison, paired: PairedComparison, background: Background) -> str:
    """Return the report as HTML."""
    outputs = [output for system in paired.systems for output in system.outputs]
    return _render(
        "page.html",
        ("figures.js", "browser.js"),
        comparison=comparison,
        languages=_describe_languages(background.languages),
        primary_metric=paired.primary_metric,
        titles=TITLES,
        lower_is_better=[name for name, metric in paired.metrics.items() if metric.direction < 0],
        interval_axis=_interval_axis(comparison, paired.primary_metric),
        costs=cost_columns(comparison.systems),
        learning_curves=charts.learning_curves(paired.systems),
        panels=_make_panels(paired, background.split, background.training_words),
        browser_data=_browser_data(paired, comparison.baseline, background.figures),
        command=background.command,
        training_commands=list(dict.fromkeys(output.command for output in outputs if output.command)),
        versions=_versions(outputs),
        checksums=_checksums(paired.test_set.checksums, outputs),
    )


def render_overview(comparison: Comparison) -> str:
    """Return the page that leads to the report on each test set."""
    table = table_by_test(comparison.by_test)
    return _render("tests.html", (), by_test=comparison.by_test, table=table, legend=legend_of(comparison))


def render_plot(model: str, languages: Languages, lines: Sequence[PlottedLine]) -> str:
    """Return a page with the attention or the phrases of each line."""
    return _render(
        "plot.html", ("figures.js", "plot.js"), model=model, languages=_describe_languages(languages), lines=lines
    )


def _render(template: str, scripts: Sequence[str], **variables: Any) -> str:
    script = "".join((_FOLDER / name).read_text(encoding="utf-8") for name in scripts)
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    style = (_FOLDER / "style.css").read_text(encoding="utf-8")
    page = _template_environment().get_template(template)
    return page.render(script=script, script_hash=script_hash, style=style, **variables)


def _describe_languages(languages: Languages) -> str:
    """Return words such as "English (en) to German (de)", without a language that is not known."""
    names = Locale("en").languages
    source, target = (
        code and (f"{name} ({code})" if (name := names.get(base_code(code))) else code)
        for code in ReadSettings(*languages).languages
    )
    if source and target:
        return f"{source} to {target}"
    return f"from {source}" if source else f"into {target}" if target else ""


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
        "thousands": "{:,}".format,
        "file_name": lambda path: path.rpartition("/")[2],
    }
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
    return environment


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


def _browser_data(paired: PairedComparison, baseline: str, figures: dict[int, dict[int, Figure]]) -> dict[str, Any]:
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
                "figures": figures.get(index, {}),
                # A model that has drawn none of the sentences that it was given has nothing to draw.
                "command": None if figures.get(index) == {} else system.outputs[0].translate_command,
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

    if training_words and test_set.sources:
        caption = (
            "Percentage of translations with a word of four letters or more that neither the reference nor the "
            "training text has. It is untranslated if the source has it, names apart. A made-up one may be sound."
        )
        strange = breakdowns.share_with_strange_words(paired, training_words, split)
        panels.append(
            _Panel("Strange words", caption, "sentences", strange, charts.heat_map_shades(strange.scores, -1))
        )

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
