"""What each group of features adds to the phrase-based system: BLEU on tokenised Multi30k without it, retuned."""

import argparse
import logging
import statistics
import tempfile
from pathlib import Path
from typing import Any

import nmt

WITHOUT = ["lexical", "rarity,unaligned", "reordering", "class_lm", "osm,class_osm", "class_lm,osm,class_osm"]
SYSTEMS: dict[str, dict[str, Any]] = {
    "phrase": {"model": "phrase"},
    **{f"without {groups}": {"model": {"name": "phrase", "without": groups.split(",")}} for groups in WITHOUT},
    "tuned by MERT": {"model": "phrase", "tune": {"method": "mert"}},
    "untuned": {"model": "phrase", "tune": {"method": "none"}},
    "word_based": {"model": "word_based"},
    "noisy_channel": {"model": "noisy_channel"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("multi30k", type=Path, help="the folder that holds tok/")
    parser.add_argument("--seeds", type=int, default=1, help="runs to average")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.WARNING)
    for name, settings in SYSTEMS.items():
        scores = []
        for seed in range(1, arguments.seeds + 1):
            with tempfile.TemporaryDirectory() as out:
                data = {"name": "multi30k_tok", "dir": arguments.multi30k}
                run = nmt.train(data=data, seed=seed, out=out, **settings)
                scores.append((run.valid_bleu, nmt.evaluate(out).scores["bleu"].score))
        valid, test = map(statistics.mean, zip(*scores, strict=True))
        print(f"{name:35} val {valid:5.2f}  test2016 {test:5.2f}", flush=True)


if __name__ == "__main__":
    main()
