"""Sets the time and the memory that dry_run=true expects beside those of the run, on corpora=. It needs Linux."""

import re
import subprocess
from pathlib import Path

from benchmarks.context import NMT, Context
from benchmarks.corpora import data_overrides
from benchmarks.measured_training import train_and_measure
from benchmarks.timing import Stopwatch
from nmt.base.errors import UserError, suggest
from nmt.base.progress import format_duration

SYSTEMS = {"phrase": ["model=phrase"], "transformer": ["model=transformer", "train.max_epochs=3"]}


def run(context: Context) -> None:
    systems = context.settings.systems or list(SYSTEMS)
    for system in set(systems) - SYSTEMS.keys():
        raise UserError(f"unknown value systems={system}; {suggest(system, SYSTEMS)}")
    for corpus in context.settings.corpora:
        for system in systems:
            # Runs in one folder would share their prepared corpus.
            folder = Path(context.settings.out or context.temporary, corpus, system)
            folder.mkdir(parents=True)
            overrides = [*data_overrides(corpus, context, folder), *SYSTEMS[system]]
            with Stopwatch() as watch:
                command = [*NMT, "train", *overrides, "dry_run=true"]
                printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
            [(memory, time)] = re.findall(r"([\d.]+ GB) .*\n\nAbout (\S+) in all", printed)
            cost = train_and_measure(overrides, folder / "run")
            expected = f"expected {time} and {memory}, after {format_duration(watch.seconds)}"
            print(f"  {corpus:11} {system:12} {expected}; took {cost}", flush=True)
