"""Word alignment beside eflomal, on the Hansards. Times are of the whole command."""

import subprocess
import time
from pathlib import Path

from benchmarks.bench import NMT, Bench
from nmt.corpus.lines import read_lines
from nmt.evaluation.alignment_error import Link, alignment_scores, parse_gold

SETTINGS = [
    "aligner=ibm1",
    "aligner=ibm2",
    "aligner=hmm",
    "aligner=fertility",
    "symmetrize=grow-diag-final-and",
    "agreement=false",
    "agreement=false prior=0.01",
]


def _timed(command: list[str], folder: Path) -> float:
    began = time.monotonic()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.monotonic() - began


def _read_links(path: Path, count: int) -> list[set[Link]]:
    lines = path.read_text().splitlines()[:count]
    return [{(int(i), int(j)) for i, j in (link.split("-") for link in line.split())} for line in lines]


def run(bench: Bench) -> None:
    hansards, folder, eflomal = bench.data("hansards"), bench.folder(), bench.peer("eflomal-align")
    sides = {side: list(read_lines(str(hansards / f"corpus.{side}.gz"))) for side in ("en", "fr")}
    lengths = [(len(en.split()), len(fr.split())) for en, fr in zip(*sides.values(), strict=True)]
    golds = parse_gold(read_lines(str(hansards / "gold.txt")), "gold.txt", lengths)
    for side, lines in sides.items():
        (folder / side).write_text("".join(f"{line}\n" for line in lines))
        (folder / f"few.{side}").write_text(f"{lines[0]}\n")

    peer = _timed([eflomal, "-s", "en", "-t", "fr", "-f", "fwd", "-r", "rev"], folder)

    def report(name: str, links: list[set[Link]], seconds: float) -> None:
        aer = alignment_scores(links, golds)["aer"]
        print(f"  {name:32} AER {aer:5.2f} {seconds:6.1f} s  {peer / seconds:.1f} x eflomal", flush=True)

    directions = zip(_read_links(folder / "fwd", len(golds)), _read_links(folder / "rev", len(golds)), strict=True)
    report("eflomal, intersection", [forward & backward for forward, backward in directions], peer)
    for settings in SETTINGS:
        command = [*NMT, "align-words", "output=links", *settings.split()]
        _timed([*command, "input=[few.en,few.fr]"], folder)  # compiles the kernels
        seconds = _timed([*command, "input=[en,fr]"], folder)
        report(settings, _read_links(folder / "links", len(golds)), seconds)
