"""Writes a comparison into a folder, in every format."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nmt.base.atomic import write_bytes
from nmt.evaluation.comparison import Comparison
from nmt.evaluation.metrics import TITLES
from nmt.evaluation.paired_comparison import BEST, PairedComparison
from nmt.evaluation.report.page import Background, render_overview, render_page
from nmt.evaluation.table_layout import csv_bytes, latex_table
from nmt.evaluation.tables import csv_rows, render_comparison

EXAMPLE_COUNT = 3  # examples.tex shows this many wins, and as many losses.


def write_report(
    out: Path, comparison: Comparison, paired: PairedComparison, background: Background, details: bool
) -> Comparison:
    """Write the report and the tables into `out`, and return the comparison with the path of the report."""
    comparison = _write_tables(out, comparison, details)
    write_bytes(out / "sentences.csv", csv_bytes(_sentence_rows(paired)))
    write_bytes(out / "examples.tex", _latex_examples(paired, comparison.baseline).encode())
    write_bytes(out / "report.html", render_page(comparison, paired, background).encode())
    return comparison


def write_overview(out: Path, comparison: Comparison, details: bool) -> Comparison:
    """Do the same for a comparison on several test sets, each of which has its report in a folder inside `out`."""
    comparison = _write_tables(out, comparison, details)
    write_bytes(out / "report.html", render_overview(comparison).encode())
    return comparison


def _write_tables(out: Path, comparison: Comparison, details: bool) -> Comparison:
    comparison = replace(comparison, report=out / "report.html")
    # This file is written first, because it marks the folder as one that a later comparison may overwrite.
    write_bytes(out / "comparison.json", render_comparison(comparison, "json").encode())
    write_bytes(out / "comparison.csv", csv_bytes(csv_rows(comparison)))
    write_bytes(out / "comparison.md", render_comparison(comparison, "markdown", details).encode())
    write_bytes(out / "comparison.tex", render_comparison(comparison, "latex", details).encode())
    return comparison


def _sentence_rows(paired: PairedComparison) -> list[list[object]]:
    """Return a header, and a row for each sentence with every system's translation and scores."""
    test_set = paired.test_set
    columns: list[list[object]] = [["line", *range(1, len(test_set.references[0]) + 1)]]
    if test_set.sources:
        columns.append(["source", *test_set.sources])
    for number, reference_set in enumerate(test_set.references, 1):
        columns.append([f"reference {number}", *reference_set])
    for index, system in enumerate(paired.systems):
        columns.append([system.name, *system.outputs[0].translations])
        for metric in paired.metrics:
            columns.append([f"{system.name} {metric}", *paired.sentence_scores(metric, index).round(2).tolist()])
    return [list(row) for row in zip(*columns, strict=True)]


def _latex_examples(paired: PairedComparison, baseline: str) -> str:
    """Return a LaTeX table of the sentences on which the best system wins and loses most against a second system."""
    metric = paired.sentence_metric
    test_set = paired.test_set
    second = paired.second_system(baseline)
    # If there is only one system, the two keys are the same, and it is shown once.
    scores = {index: paired.sentence_scores(metric, index) for index in (BEST, second)}
    losses = paired.metrics[metric].direction * (scores[second] - scores[BEST])
    wins_first = np.argsort(losses, kind="stable").tolist()
    examples = dict.fromkeys(wins_first[:EXAMPLE_COUNT] + wins_first[-EXAMPLE_COUNT:])

    rows = [["", "Sentence", TITLES[metric]]]
    for number, sentence in enumerate(examples):
        if number > 0:
            rows.append(["", "", ""])
        if test_set.sources:
            rows.append(["Source", test_set.sources[sentence], ""])
        rows.append(["Reference", test_set.references[0][sentence], ""])
        for index, sentence_scores in scores.items():
            system = paired.systems[index]
            rows.append([system.name, system.outputs[0].translations[sentence], f"{sentence_scores[sentence]:.1f}"])
    return latex_table(rows, r"lp{0.7\linewidth}r") + "\n"
