"""Presents a comparison as text, JSON, CSV, Markdown or LaTeX."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, Literal

from nmt.base.progress import format_duration
from nmt.base.settings import flatten, format_value
from nmt.evaluation.comparison import Comparison, Difference, Estimate, SystemResult
from nmt.evaluation.metrics import TITLES
from nmt.evaluation.table_layout import Table, csv_text, escape_markdown, latex_table, markdown_table, text_table
from nmt.evaluation.verdict import format_p_value

TableFormat = Literal["text", "json", "csv", "markdown", "latex"]
Column = list[str]  # The first cell is the title.

# This maps each field of `Costs` to the title of its column and the function that formats a value.
_COST_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "parameters": ("Parameters", lambda count: f"{count / 1e6:,.1f} M" if count >= 1e5 else f"{count:,.0f}"),
    "megabytes": ("Size", lambda size: f"{size:,.1f} MB"),
    "training_seconds": ("Training", format_duration),
    "sentences_per_second": ("Sentences/s", lambda speed: f"{speed:,.0f}" if speed >= 10 else f"{speed:.1f}"),
}


def render_comparison(comparison: Comparison, table_format: TableFormat, details: bool = False) -> str:
    """Return the comparison in the given format, ending with a newline.

    Without `details`, Markdown and LaTeX have only the scores, and so has the text for several test sets.
    """
    if table_format == "json":
        return json.dumps(asdict(comparison), indent=2, ensure_ascii=False, default=str) + "\n"
    if table_format == "csv":
        return csv_text(csv_rows(comparison))
    if parts := comparison.by_direction or (details and comparison.by_test):
        mark = {"latex": "% ", "markdown": "## "}.get(table_format, "")
        return "\n".join(
            f"{mark}{name}\n\n{render_comparison(part, table_format, details)}" for name, part in parts.items()
        )

    if comparison.by_test:
        tables, notes = [table_by_test(comparison.by_test)], _notes_by_test(comparison)
        verdicts = [f"{name}: {result.verdict}" for name, result in comparison.by_test.items()]
    else:
        is_full = details or table_format == "text"
        tables = [_full_table(comparison) if is_full else table_by_test({"": comparison})]
        tables += [_correlation_table(comparison)] if comparison.correlations else []
        notes, verdicts = [*_notes_on_test_set(comparison), *_notes_on_method(comparison)], [comparison.verdict]
    if table_format == "latex":
        comments = map(_latex_comment, [*verdicts, *notes, r"Needs \usepackage{booktabs}"])
        return "\n".join([*comments, "\n\n".join(map(latex_table, tables))]) + "\n"
    if table_format == "markdown":
        note_list = "\n".join(f"- {escape_markdown(note)}" for note in notes)
        return "\n\n".join([*map(escape_markdown, verdicts), *map(markdown_table, tables), note_list]) + "\n"
    return "\n\n".join([*map(text_table, tables), "\n".join(notes), "\n".join(verdicts)]) + "\n"


def table_by_test(by_test: Mapping[str, Comparison]) -> Table:
    """Return the scores alone, with a column for each test set and metric. A star marks a significant difference."""
    names = [system.name for system in next(iter(by_test.values())).systems]
    columns = [["System", *names]]
    for test, comparison in by_test.items():
        for metric in comparison.signatures:
            estimates = [comparison[name].scores[metric] for name in names]
            columns.append([f"{test} {TITLES[metric]}".strip(), *(_format_score(e) + _star(e) for e in estimates)])
    return [list(row) for row in zip(*columns, strict=True)]


def _star(estimate: Estimate) -> str:
    return "*" if estimate.difference and estimate.difference.significant else " "  # A space keeps the digits aligned.


def csv_rows(comparison: Comparison) -> list[list[Any]]:
    """Return a header and a row for each system, and each direction or test set. Every number has its own column."""
    if parts := comparison.by_direction or comparison.by_test:
        header = ["direction" if comparison.by_direction else "test_set", *csv_rows(next(iter(parts.values())))[0]]
        return [header, *([name, *row] for name, part in parts.items() for row in csv_rows(part)[1:])]
    records = [_csv_record(system) for system in comparison.systems]
    header = list(dict.fromkeys(key for record in records for key in record))
    rows: list[list[Any]] = [header]
    for record in records:
        rows.append([record.get(key) for key in header])
    return rows


def cost_columns(systems: Sequence[SystemResult]) -> dict[str, list[str]]:
    """Map the title of each cost to a cell for each system. A cost that is known for no system is left out."""
    columns = {}
    for name, (title, format_cost) in _COST_COLUMNS.items():
        values = [getattr(system.costs, name) for system in systems]
        if any(value is not None for value in values):
            columns[title] = ["" if value is None else format_cost(value) for value in values]
    return columns


def _csv_record(system: SystemResult) -> dict[str, Any]:
    no_difference = dict.fromkeys(field.name for field in fields(Difference))
    record: dict[str, Any] = {"system": system.name, "seeds": len(system.paths)}
    for metric, estimate in system.scores.items():
        numbers = asdict(estimate)
        record[metric] = numbers.pop("score")
        difference = numbers.pop("difference") or no_difference
        record |= flatten(numbers | difference, prefix=f"{metric}_")
    record |= asdict(system.costs)
    record["seen_in_training"] = system.seen_in_training
    for key, value in system.settings.items():
        record[key] = value if isinstance(value, int | float) else format_value(value)
    return record


def _full_table(comparison: Comparison) -> Table:
    systems = comparison.systems
    columns = [["System", *(system.name for system in systems)]]
    if _has_several_seeds(systems):
        columns.append(["Seeds", *(str(len(system.paths)) for system in systems)])
    for index, metric in enumerate(comparison.signatures):
        columns += _metric_columns(systems, metric, label_baseline=index == 0)
    unseen = [system.scores[next(iter(comparison.signatures))].unseen for system in systems]
    if None not in unseen:
        title = TITLES[next(iter(comparison.signatures))]
        columns.append([f"{title}, unseen", *(f"{score:.2f}" for score in unseen)])
    for title, cells in cost_columns(systems).items():
        if title != "Size":  # Only the HTML report and the data files give the size.
            columns.append([title, *cells])
    setting_names = dict.fromkeys(name for system in systems for name in system.settings)
    for name in setting_names:
        cells = [format_value(system.settings.get(name, "")) for system in systems]
        columns.append([name, *cells])
    return [list(row) for row in zip(*columns, strict=True)]


def _metric_columns(systems: Sequence[SystemResult], metric: str, label_baseline: bool) -> list[Column]:
    estimates = [system.scores[metric] for system in systems]
    scores = [TITLES[metric], *map(_format_score, estimates)]
    intervals = ["95% interval", *(f"{estimate.low:.2f}–{estimate.high:.2f}" for estimate in estimates)]
    if len(systems) == 1:
        return [scores, intervals]

    differences = ["Difference"]
    p_values = ["p"]
    for estimate in estimates:
        difference = estimate.difference
        if difference is None:
            differences.append("baseline" if label_baseline else "")
            p_values.append("")
        else:
            differences.append(f"{difference.points:+.2f}")
            p_values.append(format_p_value(difference.p) + _star(estimate))
    return [scores, intervals, differences, p_values]


def _correlation_table(comparison: Comparison) -> Table:
    table = [["Against human scores", "Level", "Count", "Pearson", "Spearman", "Kendall"]]
    for correlation in comparison.correlations:
        coefficients = (correlation.pearson, correlation.spearman, correlation.kendall)
        cells = ["" if coefficient is None else f"{coefficient:.3f}" for coefficient in coefficients]
        table.append([TITLES[correlation.metric], correlation.level, f"{correlation.count:,}", *cells])
    return table


def legend_of(comparison: Comparison) -> str:
    """Return the words that explain the marks in a table of scores, if it can have any."""
    parts = [f"* differs significantly from {comparison.baseline}"] if len(comparison.systems) > 1 else []
    return "; ".join(parts + ["± is the standard deviation over seeds"] * _has_several_seeds(comparison.systems))


def _notes_by_test(comparison: Comparison) -> list[str]:
    by_test = comparison.by_test
    notes = [f"{name}: {note}" for name, result in by_test.items() for note in _notes_on_test_set(result)]
    return [*notes, *dict.fromkeys(note for result in by_test.values() for note in _notes_on_method(result))]


def _notes_on_test_set(comparison: Comparison) -> list[str]:
    return [f"{comparison.sentences:,} sentences of {comparison.test_set}", *comparison.overlap_notes]


def _notes_on_method(comparison: Comparison) -> Iterator[str]:
    yield from filter(None, [comparison.caution, comparison.method, legend_of(comparison)])
    for metric, signature in comparison.signatures.items():
        yield f"{TITLES[metric]}: {signature}"
    for name, reason in comparison.failures.items():
        yield f"{name} is missing: {reason}"


def _has_several_seeds(systems: Sequence[SystemResult]) -> bool:
    return any(len(system.paths) > 1 for system in systems)


def _format_score(estimate: Estimate) -> str:
    if estimate.spread is None:
        return f"{estimate.score:.2f}"
    return f"{estimate.score:.2f} ± {estimate.spread:.2f}"


def _latex_comment(text: str) -> str:
    # Only a line break can end a comment, so nothing else needs an escape.
    return "% " + " ".join(text.split())
