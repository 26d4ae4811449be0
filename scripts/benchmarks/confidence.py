"""Says how well confidence predicts sentence chrF on the test set, for each of systems= on each of corpora=."""

import subprocess
from pathlib import Path

import numpy as np

import nmt
from benchmarks.context import NMT, Context
from benchmarks.corpora import data_overrides
from nmt.base.logs import mute_logs
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder
from nmt.translation.settings import DecodingSettings, SearchSettings
from nmt.workflows.aids import Aids
from nmt.workflows.load import open_model
from nmt.workflows.summary import Summary

_MOST_LINES = 2000


def run(context: Context) -> None:
    """With checkpoint=, only that run is measured. It must have been calibrated."""
    settings = context.settings
    if settings.checkpoint:
        print(f"  {measure(Path(settings.checkpoint))}")
        return
    for corpus in settings.corpora:
        for system in settings.systems or ["phrase", "transformer"]:
            folder = Path(settings.out or context.temporary, corpus)
            folder.mkdir(parents=True, exist_ok=True)
            budget = [] if system in ("phrase", "hiero") else [f"train.max_minutes={settings.minutes}"]
            overrides = [*data_overrides(corpus, context, folder), f"model={system}", *budget]
            subprocess.run([*NMT, "train", *overrides, f"out={folder / system}"], check=True)
            print(f"  {corpus:11} {system:12} {measure(folder / system)}", flush=True)


def measure(run_folder: Path) -> str:
    sides = PreparedCorpus(RunFolder(run_folder).data).sides("test")
    count = min(_MOST_LINES, len(sides[0]))
    sources, references = ([side[index * len(side) // count] for index in range(count)] for side in sides)
    with mute_logs():
        model = open_model(run_folder, DecodingSettings(), Aids(tested=sources))
    if reason := model.why_no_confidence():
        raise nmt.UserError(reason)
    best = [hypothesis for (hypothesis,) in model.nbest(sources, 1)]
    summary = Summary(model, SearchSettings())
    for source, hypothesis in zip(sources, best, strict=True):
        summary.add([source], hypothesis.provenance)

    scores = nmt.score([hypothesis.text for hypothesis in best], references, metrics=["chrf"], sentence_level=True)
    chrf = np.array(scores["chrf"].sentences)
    confidence = np.array([hypothesis.confidence for hypothesis in best], float)
    # Ties are broken by the order of the lines, which knows nothing of the other measure.
    least_confident, worst = (values.argsort(kind="stable")[: count // 5] for values in (confidence, chrf))
    return (
        f"{count:5,} lines  r {np.corrcoef(confidence, chrf)[0, 1]:.2f}  "
        f"worst fifth found {np.isin(worst, least_confident).mean():.0%}  "
        f"mean confidence {confidence.mean():.1f}  mean chrF {chrf.mean():.1f}  "
        f"{'far from' if summary.is_far else 'near'} the training text"
    )
