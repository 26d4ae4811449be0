"""Trains with each line of overrides in the file trials=FILE, and gives BLEU, loops and copying on the validation set.

It is for choosing a recipe. The trials run side by side, `jobs` at a time, and share the cores equally. With `out=`,
finished trials are kept, so that a line can be added to the file and only that one is trained.
"""

import os
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nmt
from benchmarks.context import NMT, Context
from benchmarks.corpora import data_overrides
from benchmarks.output_faults import copied_names, copied_numbers, count_loops, words_of
from nmt.base.cache import LOCKS_FOLDER, short_hash
from nmt.base.errors import required
from nmt.base.metrics_log import read_metrics_log
from nmt.corpus.lines import read_lines
from nmt.corpus.prepared import PreparedCorpus
from nmt.runs.folder import RunFolder

_ROW = "  {:12} {:>6} {:>6} {:>9} {:>9} {:>9} {:>8} {:>7}  {}"


def run(context: Context) -> None:
    settings = context.settings
    lines = (line.strip() for line in read_lines(required(settings.trials, "trials=FILE")))
    trials = list(dict.fromkeys(line for line in lines if line and not line.startswith("#")))
    out = Path(settings.out) if settings.out else context.new_folder()
    (out / LOCKS_FOLDER).mkdir(parents=True, exist_ok=True)  # With this, the trials share their prepared corpus.
    data = {name: data_overrides(name, context, out) for name in settings.corpora}
    threads = max(1, (os.cpu_count() or 1) // settings.jobs)

    def train(corpus: str, trial: str) -> Path | str:
        """Return the run folder, or the last line of the error."""
        folder = out / f"{corpus}-{short_hash(trial)}"
        command = [*NMT, "train", *data[corpus], f"threads={threads}", *shlex.split(trial), f"out={folder}"]
        result = subprocess.run(command, capture_output=True, text=True)
        return folder if result.returncode == 0 else result.stderr.strip().rpartition("\n")[2]

    print(_ROW.format("corpus", "BLEU", "chrF", "loops/ref", "numbers", "names", "seconds", "epochs", "trial"))
    tasks = [(corpus, trial) for trial in trials for corpus in data]
    with ThreadPoolExecutor(settings.jobs) as pool:
        # Evaluating waits for all the training, so that it takes no time from a trial with a budget in minutes.
        outcomes = list(pool.map(lambda task: train(*task), tasks))
    for (corpus, trial), outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, Path):
            print(_ROW.format(corpus, *_measure(outcome, settings.split), trial), flush=True)
        else:
            print(f"  {corpus:12} failed ({outcome})  {trial}", flush=True)


def _measure(folder: Path, split: str) -> list[str]:
    run = RunFolder(folder)
    corpus = PreparedCorpus(run.plain_data if run.plain_data.exists() else run.data)
    sources, references = corpus.sides(split)
    training_words = {word for source, _ in corpus.pairs("train") for word in words_of(source)}
    # With `protect`, the copies would be forced, and would say nothing about the model.
    evaluation = nmt.evaluate(folder, sources, references, search={"protect": False})
    translations = evaluation.translations
    result = run.result()
    assert result is not None
    epochs = [record["epoch"] for record in read_metrics_log(folder) if "epoch" in record]
    return [
        f"{evaluation.scores['bleu'].score:.2f}",
        f"{evaluation.scores['chrf'].score:.2f}",
        f"{count_loops(translations)}/{count_loops(references)}",
        str(copied_numbers(sources, references, translations)),
        str(copied_names(sources, references, translations, training_words)),
        f"{result['seconds']:.0f}",
        f"{epochs[-1]:.1f}" if epochs else "",
    ]
