"""Times two runs on a large generated corpus, from its files to the first training step. It needs Linux."""

import re
import subprocess
import time
from pathlib import Path

from benchmarks.context import NMT, Context
from benchmarks.generated_corpus import generate_corpus
from nmt.base.errors import UserError


def run(context: Context) -> None:
    folder = context.new_folder()
    pairs = context.settings.pairs or 5_000_000
    generate_corpus(folder, pairs)
    size = sum(file.stat().st_size for file in folder.iterdir())
    print(f"  {pairs:,} pairs, {size / 1e9:.2f} GB", flush=True)
    for seed in (1, 2):
        seconds, peak_bytes = _train_until_first_step(folder, seed)
        print(f"  run {seed}: {seconds:.0f} s, at most {peak_bytes / 1e9:.2f} GB of private memory", flush=True)


def _train_until_first_step(folder: Path, seed: int) -> tuple[float, int]:
    """Return the seconds until the first step is logged, and the peak of private memory in bytes."""
    run = folder / f"runs/{seed}"
    log = run / "metrics.jsonl"
    settings = ["data.train=[corpus.en,corpus.de]", f"seed={seed}", f"out={run}", "train.log_every=1"]
    peak_bytes = 0
    start_time = time.monotonic()
    with subprocess.Popen([*NMT, "train", *settings], cwd=folder) as process:
        try:
            while not (log.exists() and log.stat().st_size):
                if process.poll() is not None:
                    raise UserError("the training ended before its first step; see its message above")
                peak_bytes = max(peak_bytes, _private_bytes(process.pid))
                time.sleep(0.05)
            return time.monotonic() - start_time, peak_bytes
        finally:
            process.kill()


def _private_bytes(pid: int) -> int:
    """Return a process's resident anonymous memory, which leaves out memory-mapped files."""
    match = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(match[1]) if match else 0
