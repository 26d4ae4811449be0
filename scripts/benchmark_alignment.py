"""AER and time of each aligner beside eflomal, run in turn on the Hansards. Times are of the whole command."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from nmt.corpus.lines import read_lines
from nmt.evaluation.alignment_error import Link, alignment_scores, parse_gold

SETTINGS = ["aligner=ibm1", "aligner=ibm2", "aligner=hmm", "aligner=fertility"]


def timed(command: list[str], folder: Path) -> float:
    began = time.monotonic()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.monotonic() - began


def read_links(path: Path, count: int) -> list[set[Link]]:
    lines = path.read_text().splitlines()[:count]
    return [{(int(i), int(j)) for i, j in (link.split("-") for link in line.split())} for line in lines]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hansards", type=Path, help="the folder with corpus.en.gz, corpus.fr.gz and gold.txt")
    parser.add_argument("eflomal", type=Path, help="the eflomal-align program, in its own virtual environment")
    parser.add_argument("settings", nargs="*", default=SETTINGS, help="each a quoted list of overrides to try")
    arguments = parser.parse_args()
    sides = {side: list(read_lines(str(arguments.hansards / f"corpus.{side}.gz"))) for side in ("en", "fr")}
    lengths = [(len(en.split()), len(fr.split())) for en, fr in zip(*sides.values(), strict=True)]
    golds = parse_gold(read_lines(str(arguments.hansards / "gold.txt")), "gold.txt", lengths)

    def report(name: str, links: list[set[Link]], seconds: float) -> None:
        print(f"{name:60} AER {alignment_scores(links, golds)['aer']:5.2f} {seconds:6.1f} s", flush=True)

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for side, lines in sides.items():
            (folder / side).write_text("".join(f"{line}\n" for line in lines))
            (folder / f"few.{side}").write_text(f"{lines[0]}\n")
        nmt = [sys.executable, "-m", "nmt", "align-words", "output=links"]
        for settings in arguments.settings:
            timed([*nmt, "input=[few.en,few.fr]", *settings.split()], folder)  # compiles the kernels
            seconds = timed([*nmt, "input=[en,fr]", *settings.split()], folder)
            report(settings, read_links(folder / "links", len(golds)), seconds)
        seconds = timed([str(arguments.eflomal.resolve()), "-s", "en", "-t", "fr", "-f", "fwd", "-r", "rev"], folder)
        directions = zip(read_links(folder / "fwd", len(golds)), read_links(folder / "rev", len(golds)), strict=True)
        report("eflomal, intersection", [forward & backward for forward, backward in directions], seconds)


if __name__ == "__main__":
    main()
