"""Correlates chrF, BLEU and BERTScore with people's scores of single sentences. It needs judgements/ in data=."""

from scipy import stats

import nmt
from benchmarks.context import Context
from benchmarks.timing import Stopwatch
from nmt.corpus.lines import read_lines
from nmt.evaluation.metrics import MetricSettings

# Each file has the people's score in the column of this name.
_SETS = {"wmt17-da-de-en": "z", "wmt21-mqm-en-de": "mqm"}


def run(context: Context) -> None:
    metrics: dict[str, dict[str, object]] = {name: {"metrics": [name]} for name in ("bleu", "chrf")}
    for encoder in context.settings.encoders or [MetricSettings.bertscore_model]:
        model, _, layer = encoder.partition(":")
        metrics[encoder] = {
            "metrics": ["bertscore"],
            "bertscore_model": model,
            "bertscore_layer": int(layer or 0) or None,
        }
    for name, column in _SETS.items():
        header, *rows = (
            line.split("\t") for line in read_lines(str(context.corpus_folder("judgements") / f"{name}.tsv.gz"))
        )
        columns = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
        human = list(map(float, columns[column]))
        for title, settings in metrics.items():
            with Stopwatch() as watch:
                scores = nmt.score(
                    columns["hypothesis"], columns["reference"], sentence_level=True, sources=None, **settings
                )
            [values] = (score.sentences for score in scores.values())
            pearson = stats.pearsonr(values, human).statistic
            kendall = stats.kendalltau(values, human).statistic
            seconds = watch.seconds
            print(f"  {name:16} Pearson {pearson:.3f}  Kendall {kendall:.3f}  {seconds:4.0f} s  {title}", flush=True)
