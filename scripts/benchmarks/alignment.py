"""Compares word alignment with eflomal on the Hansards. Each time covers the whole command."""

import subprocess
from pathlib import Path

from benchmarks.context import NMT, Context
from benchmarks.timing import Stopwatch
from nmt.corpus.lines import read_lines
from nmt.evaluation.alignment_error import Link, alignment_scores, parse_gold

VARIANTS = [
    "aligner=ibm1",
    "aligner=ibm2",
    "aligner=hmm",
    "aligner=fertility",
    "aligner=ibm3",
    "aligner=ibm4",
    "aligner=ibm5",
    "symmetrize=grow-diag-final-and",
    "agreement=false",
    "agreement=false prior=0.01",
]


def run(context: Context) -> None:
    hansards = context.corpus_folder("hansards")
    folder = context.new_folder()
    eflomal = context.peer_program("eflomal-align")
    english = list(read_lines(str(hansards / "corpus.en.gz")))
    french = list(read_lines(str(hansards / "corpus.fr.gz")))
    lengths = [(len(source.split()), len(target.split())) for source, target in zip(english, french, strict=True)]
    gold = parse_gold(read_lines(str(hansards / "gold.txt")), "gold.txt", lengths)
    for language, lines in (("en", english), ("fr", french)):
        (folder / language).write_text("".join(f"{line}\n" for line in lines))
        (folder / f"warm-up.{language}").write_text(f"{lines[0]}\n")

    eflomal_seconds = _time_command([eflomal, "-s", "en", "-t", "fr", "-f", "fwd", "-r", "rev"], folder)

    def report(name: str, links: list[set[Link]], seconds: float) -> None:
        aer = alignment_scores(links, gold)["aer"]
        print(f"  {name:32} AER {aer:5.2f} {seconds:6.1f} s  {eflomal_seconds / seconds:.1f} x eflomal", flush=True)

    directions = zip(_read_links(folder / "fwd", len(gold)), _read_links(folder / "rev", len(gold)), strict=True)
    report("eflomal, intersection", [forward & backward for forward, backward in directions], eflomal_seconds)
    for variant in VARIANTS:
        command = [*NMT, "align-words", "output=links", *variant.split()]
        # A first run on one sentence compiles the kernels, so that compilation is not measured.
        _time_command([*command, "input=[warm-up.en,warm-up.fr]"], folder)
        seconds = _time_command([*command, "input=[en,fr]"], folder)
        report(variant, _read_links(folder / "links", len(gold)), seconds)


def _time_command(command: list[str], folder: Path) -> float:
    with Stopwatch() as watch:
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return watch.seconds


def _read_links(path: Path, count: int) -> list[set[Link]]:
    """Read the first `count` lines of a file in Pharaoh format, such as `0-0 1-2`."""
    alignments = []
    for line in path.read_text().splitlines()[:count]:
        pairs = [link.split("-") for link in line.split()]
        alignments.append({(int(source), int(target)) for source, target in pairs})
    return alignments
