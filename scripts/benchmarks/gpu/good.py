"""Trains with the default settings for one minute on Multi30k and for six on `kyoto-full`, and keeps the curves."""

from collections.abc import Iterator
from functools import partial

from benchmarks.context import NMT
from benchmarks.gpu.workbench import Row, Workbench, attempt, run_command
from nmt.base.metrics_log import read_metrics_log
from nmt.runs.folder import RunFolder

COLUMNS = {
    "width": "{}",
    "steps": "{:,}",
    "epochs": "{:.1f}",
    "tokens_per_second": "{:,.0f}",
    "validations": "{}",
    "lower-cased_test_bleu": "{:.2f}",
}
_TINY_SECONDS_PER_MINUTE = 0.5
_KEPT_TRANSLATIONS = 50


def rows(bench: Workbench) -> Iterator[Row]:
    yield attempt("multi30k, 1 minute", partial(_train, bench, "multi30k", 1))
    bench.prepared_run()
    yield attempt("kyoto-full, 6 minutes", partial(_train, bench, "kyoto-full", 6))


def _train(bench: Workbench, corpus: str, minutes: float) -> Row:
    if bench.is_tiny:
        minutes *= _TINY_SECONDS_PER_MINUTE / 60
    run = RunFolder(bench.runs / corpus)
    run_command([*NMT, *bench.training(corpus, f"train.max_minutes={minutes}", f"out={run.path}")], 60 * minutes)
    output = bench.runs / f"{corpus}.txt"
    scores = bench.evaluate(run.path, "lowercase=true", f"output={output}")

    records = read_metrics_log(run.path)
    curves = {split: [record for record in records if record["split"] == split] for split in ("train", "valid")}
    last = curves["train"][-1]
    return {
        "width": run.manifest()["settings"]["model"]["width"],
        "steps": last["step"],
        "epochs": last["epoch"],
        "tokens_per_second": last["tokens"] / last["seconds"],  # with validation and saving
        "validations": len(curves["valid"]),
        "lower-cased_test_bleu": scores["bleu"]["score"],
        "scores": scores,
        "curves": curves,
        "translations": output.read_text(encoding="utf-8").splitlines()[:_KEPT_TRANSLATIONS],
    }
