"""Times four small jobs that share the card, against the same four one after another."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks.context import NMT
from benchmarks.gpu.workbench import Row, Workbench, attempt, run_command
from benchmarks.timing import Stopwatch
from nmt.base.threads import available_cores
from nmt.runs.folder import RunFolder

COLUMNS = {"seconds": "{:.1f}", "seconds_in_each_training": "{:.1f}", "mean_validation_bleu": "{:.2f}"}
_SEEDS = (1, 2, 3, 4)


def rows(bench: Workbench) -> Iterator[Row]:
    def command(steps: int, *overrides: str) -> list[str]:
        return [*NMT, *bench.training("multi30k", f"train.max_steps={steps}", *overrides)]

    # Neither arrangement pays for preparing the corpus.
    if not (bench.runs / "multi30k/links").exists():
        run_command(command(1, f"out={bench.runs / 'first'}"))
    steps = 2 if bench.is_tiny else 500

    sweep = command(steps, f"seed={','.join(map(str, _SEEDS))}", f"out={bench.runs}", "--multirun")
    yield attempt("one after another", partial(_time, [sweep], [bench.runs / f"seed={seed}" for seed in _SEEDS]))

    # Hydra's joblib launcher would start these processes, but it is no required package.
    threads = max(1, available_cores() // len(_SEEDS))
    runs = {seed: bench.runs / f"shared-{seed}" for seed in _SEEDS}
    jobs = [command(steps, f"seed={seed}", f"threads={threads}", f"out={run}") for seed, run in runs.items()]
    yield attempt("side by side", partial(_time, jobs, list(runs.values())))


def _time(commands: list[list[str]], runs: list[Path]) -> Row:
    """Run the commands at once. They write `runs`."""
    with Stopwatch() as watch, ThreadPoolExecutor(len(commands)) as pool:
        list(pool.map(run_command, commands))
    results = [RunFolder(run).manifest()["result"] for run in runs]
    return {
        "seconds": watch.seconds,
        "seconds_in_each_training": fmean(result["seconds"] for result in results),
        "mean_validation_bleu": fmean(result["valid_bleu"] for result in results),
    }
