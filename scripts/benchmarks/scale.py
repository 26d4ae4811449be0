"""From the files of a large generated corpus to the first training step, and again for a second run. Linux only."""

import re
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.bench import NMT, Bench
from nmt.base.errors import UserError

# As in WMT14 English-German: about 25 words a side, Zipf's law, and a long tail of rare words.
_WORDS, _MEAN_LENGTH, _CHUNK = 500_000, 25, 50_000


def run(bench: Bench) -> None:
    folder = bench.folder()
    _generate(folder, bench.settings.pairs)
    size = sum(file.stat().st_size for file in folder.iterdir())
    print(f"  {bench.settings.pairs:,} pairs, {size / 1e9:.2f} GB", flush=True)
    for seed in (1, 2):
        seconds, peak = _until_first_step(folder, seed)
        print(f"  run {seed}: {seconds:.0f} s, at most {peak / 1e9:.2f} GB of private memory", flush=True)


def _generate(folder: Path, pairs: int) -> None:
    rng, lexicons = np.random.default_rng(0), {}
    for side, vowels in (("en", "aeiou"), ("de", "aeiouäü")):
        syllables = [a + b + c for a in "bdfghklmnprstw" for b in vowels for c in ("", "n", "r", "s")]
        sizes = 1 + np.log10(np.arange(1, _WORDS + 1)).astype(int) // 2 + rng.integers(2, size=_WORDS)
        picks = rng.integers(len(syllables), size=(_WORDS, sizes.max())).tolist()
        words = ["".join(syllables[pick] for pick in row[:size]) for row, size in zip(picks, sizes, strict=True)]
        lexicons[side] = np.array(words, dtype=object)
    for start in range(0, pairs, _CHUNK):
        ends = (1 + rng.gamma(4, _MEAN_LENGTH / 4, min(_CHUNK, pairs - start)).astype(int).clip(max=80)).cumsum()
        ranks = (_WORDS ** rng.random(ends[-1])).astype(int) - 1
        for side, lexicon in lexicons.items():
            text = lexicon[ranks].tolist()
            with (folder / f"corpus.{side}").open("a", encoding="utf-8") as file:
                file.writelines(" ".join(text[a:b]) + ".\n" for a, b in zip([0, *ends], ends, strict=False))


def _until_first_step(folder: Path, seed: int) -> tuple[float, int]:
    """The seconds until the step has been logged, and the peak of anonymous memory in bytes."""
    run, began, peak = folder / f"runs/{seed}", time.monotonic(), 0
    settings = ["data.train=[corpus.en,corpus.de]", f"seed={seed}", f"out={run}", "train.log_every=1"]
    with subprocess.Popen([*NMT, "train", *settings], cwd=folder) as process:
        try:
            while not ((run / "metrics.jsonl").exists() and (run / "metrics.jsonl").stat().st_size):
                if process.poll() is not None:
                    raise UserError("the training ended before its first step; see its message above")
                if found := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
                    peak = max(peak, 1024 * int(found[1]))
                time.sleep(0.05)
            return time.monotonic() - began, peak
        finally:
            process.kill()
