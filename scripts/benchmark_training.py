"""Training speed of nmt beside Eole, on the same model shape, text, subwords and batch size.

A shared machine changes speed from minute to minute. So all trainers are started together and take
turns of a few seconds, the others stopped, and each is timed over its own turns only. Linux and macOS.
"""

import argparse
import json
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.subwords import Subwords

VOCABULARY, BATCH_TOKENS, DROPOUT = 8000, 2048, 0.2
REPORT_STEPS, WARM_UP_REPORTS, TURN_SECONDS = 5, 4, 3.0


class Contestant:
    def __init__(self, name: str, command: list[str], folder: Path, tokens: Callable[[], list[float]]) -> None:
        """`tokens` reads the trainer's reports so far: the target tokens that it had trained on at each."""
        self.name, self._tokens, self._log = name, tokens, folder / f"{name}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        self.process.send_signal(signal.SIGSTOP)
        self._seconds = 0.0
        self._reported: list[float] = []  # its own running time at each report

    def take_turn(self) -> None:
        self.process.send_signal(signal.SIGCONT)
        began = time.monotonic()
        while time.monotonic() - began < TURN_SECONDS:
            time.sleep(0.1)
            self._reported += [self._seconds + time.monotonic() - began] * (len(self._tokens()) - len(self._reported))
        self.process.send_signal(signal.SIGSTOP)
        self._seconds += time.monotonic() - began
        if self.process.poll() is not None:
            sys.exit(f"{self.name} ended early:\n{self._log.read_text()[-2000:]}")

    def reports(self) -> int:
        return len(self._reported)

    def speed(self, first: int) -> float:
        """Target tokens a second, from report `first` to the latest."""
        tokens, last = self._tokens(), self.reports() - 1
        return (tokens[last] - tokens[first]) / (self._reported[last] - self._reported[first])


def start_nmt(multi30k: Path, folder: Path, precision: str) -> Contestant:
    run = folder / f"nmt-{precision}"
    settings = {
        "data": "multi30k_tok",
        "data.dir": multi30k,
        "out": run,
        "device": "cpu",
        "precision": precision,
        "subwords.vocab_size": VOCABULARY,
        "model.dropout": DROPOUT,
        "train.batch_tokens": BATCH_TOKENS,
        "train.log_every": REPORT_STEPS,
        "train.valid_every": 10**6,
        "train.save_minutes": 10**6,
    }

    def tokens() -> list[float]:
        lines = (run / "metrics.jsonl").read_text().split("\n")[:-1] if (run / "metrics.jsonl").exists() else []
        return [json.loads(line)["tokens"] for line in lines]

    command = [sys.executable, "-m", "nmt", "train", *(f"{key}={value}" for key, value in settings.items())]
    return Contestant(run.name, command, folder, tokens)


def write_subwords(run: Path, folder: Path) -> None:
    """Gives Eole the text already cut into our subwords, so that it spends no time on that."""
    subwords = Subwords((run / "encoded" / "joint.spm").read_bytes())
    for name, side in zip(("source", "target"), PreparedCorpus(run / "data").sides("train"), strict=True):
        (folder / name).write_text("".join(" ".join(map(str, ids)) + "\n" for ids in subwords.encode(side)))
    (folder / "vocabulary").write_text("".join(f"{token}\t1\n" for token in range(4, len(subwords))))


def start_eole(eole: Path, folder: Path, precision: str) -> Contestant:
    name = f"eole-{precision}"
    config = {
        "data": {"corpus": {"path_src": "source", "path_tgt": "target"}},
        "src_vocab": "vocabulary",
        "share_vocab": True,
        "report_every": REPORT_STEPS,
        "seed": 1,
        "model": {
            "architecture": "transformer",
            "layers": 4,
            "hidden_size": 128,
            "heads": 4,
            "transformer_ff": 256,
            "share_embeddings": True,
            "share_decoder_embeddings": True,
            "embeddings": {"word_vec_size": 128, "position_encoding_type": "SinusoidalInterleaved"},
        },
        "training": {
            "model_path": name,
            "compute_dtype": precision,
            "batch_type": "tokens",
            "batch_size": BATCH_TOKENS,
            "bucket_size": 29000,
            "normalization": "tokens",
            "num_workers": 0,
            "optim": "adamw",
            "learning_rate": 1e-3,
            "max_grad_norm": 1,
            "label_smoothing": 0.1,
            "dropout": [DROPOUT],
            "attention_dropout": [0.0],
            "self_attn_backend": "pytorch",
            "param_init_method": "xavier_uniform",
        },
    }
    (folder / f"{name}.yaml").write_text(json.dumps(config))

    def tokens() -> list[float]:
        # A report gives the mean source tokens, target tokens and sentences of its batches.
        means = re.findall(r"bsz: *\d+/ *(\d+)/", (folder / f"{name}.log").read_text())
        return [REPORT_STEPS * sum(map(float, means[: count + 1])) for count in range(len(means))]

    return Contestant(name, [str(eole), "train", "-config", f"{name}.yaml"], folder, tokens)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("multi30k", type=Path, help="the folder that holds tok/")
    parser.add_argument("eole", type=Path, help="the eole program, in its own virtual environment")
    parser.add_argument("--turns", type=int, default=20, help="timed turns of each trainer")
    parser.add_argument("--precisions", nargs="+", default=["bf16", "fp32"])
    arguments = parser.parse_args()

    contestants: list[Contestant] = []

    def enter(contestant: Contestant) -> None:
        contestants.append(contestant)
        while contestant.reports() < WARM_UP_REPORTS:
            contestant.take_turn()

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        try:
            for precision in arguments.precisions:
                enter(start_nmt(arguments.multi30k.resolve(), folder, precision))
            write_subwords(folder / contestants[0].name, folder)
            for precision in arguments.precisions:
                enter(start_eole(arguments.eole.resolve(), folder, precision))
            firsts = [contestant.reports() - 1 for contestant in contestants]
            for contestant in contestants * arguments.turns:
                contestant.take_turn()
            speeds = {c.name: c.speed(first) for c, first in zip(contestants, firsts, strict=True)}
        finally:
            for contestant in contestants:
                contestant.process.kill()
                contestant.process.wait()

    peer = max(speed for name, speed in speeds.items() if name.startswith("eole"))
    for name, speed in speeds.items():
        print(f"{name:10} {speed:7,.0f} target tokens/s  {speed / peer:.2f} x the faster Eole")


if __name__ == "__main__":
    main()
