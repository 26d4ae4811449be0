"""Gives the cost, speed and BLEU of each of systems= on each of corpora=. It needs Linux."""

from pathlib import Path

import nmt
from benchmarks.context import Context
from benchmarks.corpora import data_overrides
from benchmarks.measured_training import train_and_measure
from benchmarks.timing import Stopwatch
from nmt.base.errors import UserError, suggest
from nmt.base.logs import mute_logs
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder

SYSTEMS = {
    "phrase": ["model=phrase"],
    "unpruned": ["model=phrase", "model.prune=0"],
    "suffix_array": ["model=phrase", "model.table=suffix_array"],
    "em": ["model=phrase", "model.estimate=em"],
    "likelihood": ["model=phrase", "tune.method=likelihood"],
    "hiero": ["model=hiero"],
}
_TIMED_LINES = 1000


def run(context: Context) -> None:
    split = context.settings.split
    systems = context.settings.systems or list(SYSTEMS)
    for system in set(systems) - SYSTEMS.keys():
        raise UserError(f"unknown value systems={system}; {suggest(system, SYSTEMS)}")
    for corpus in context.settings.corpora:
        for system in systems:
            folder = Path(context.settings.out or context.temporary, corpus, system)
            if folder.exists():
                raise UserError(f"{folder} is there already, so its training cannot be timed; choose another out=")
            folder.mkdir(parents=True)
            run_folder = RunFolder(folder / "run")
            cost = train_and_measure([*data_overrides(corpus, context, folder), *SYSTEMS[system]], run_folder.path)
            sources, references = PreparedCorpus(run_folder.data).sides(split)
            with mute_logs():
                bleu = nmt.evaluate(run_folder.path, sources, references).scores["bleu"].score
                speed = _sentences_per_second(nmt.load(run_folder.path), sources[:_TIMED_LINES])
            print(f"  {corpus:11} {system:12} {cost} {speed:5.0f} sentences/s  {split} BLEU {bleu:5.2f}", flush=True)


def _sentences_per_second(model: nmt.Translator, sources: list[str]) -> float:
    with Stopwatch() as watch:
        model.translate(sources)
    return len(sources) / watch.seconds
