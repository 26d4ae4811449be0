"""Provides what all parts of the benchmark share: the settings, the corpora, the peers and a trained model."""

import os
import subprocess
import sys
import tempfile
import venv
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args

from nmt.base.errors import UserError, required
from nmt.base.settings import PositiveFloat, PositiveInt

NMT = [sys.executable, "-m", "nmt"]
ROOT = Path(__file__).parents[2]
# Eole imports aiohttp but does not declare it as a dependency.
_PEERS = ["eole==0.6.4", "aiohttp", "ctranslate2>=4.9,<5", "eflomal==2.0.0"]

Piece = Literal["right", "fast", "good", "sweeps"]


@dataclass(frozen=True)
class Settings:
    """The settings of `scripts/benchmark`, which its `--help` describes."""

    data: str | None = None
    checkpoint: str | None = None
    device: Literal["cpu", "cuda"] = "cpu"
    models: list[Literal["transformer_textbook", "transformer_base", "rnn"]] = field(
        default_factory=lambda: ["transformer_textbook", "transformer_base", "rnn"]
    )
    precisions: list[Literal["bf16", "fp32"]] = field(default_factory=lambda: ["bf16", "fp32"])
    turns: PositiveInt = 10
    pairs: PositiveInt | None = None
    trials: str | None = None
    corpora: list[str] = field(default_factory=lambda: ["small_talks"])
    systems: list[str] = field(default_factory=list)
    encoders: list[str] = field(default_factory=list)
    jobs: PositiveInt = 2
    minutes: PositiveFloat = 15.0
    split: Literal["valid", "test"] = "valid"
    out: str | None = None
    pieces: list[Piece] = field(default_factory=lambda: list(get_args(Piece)))


@dataclass
class Context:
    """The settings and the temporary folder of one invocation. Every part receives it."""

    settings: Settings
    temporary: Path

    def new_folder(self) -> Path:
        """Create an empty temporary folder."""
        return Path(tempfile.mkdtemp(dir=self.temporary))

    def corpus_folder(self, name: str) -> Path:
        """Return the folder of a public corpus, such as `multi30k`."""
        parent = required(self.settings.data or os.environ.get("NMT_TEST_DATA"), "data=DIR")
        folder = Path(parent, name).resolve()
        if not folder.is_dir():
            raise UserError(f"{folder} is not there; data= names the folder that holds {name}/")
        return folder

    def peer_program(self, program: str) -> str:
        """Return the path of a program in the peers' virtual environment. Install the peers first if necessary."""
        programs = Path(os.environ.get("NMT_PEERS") or ROOT / ".venv-peers").absolute() / "bin"
        if not (programs / "eflomal-align").exists():
            print(f"Installing the peers into {programs.parent}", file=sys.stderr)
            venv.create(programs.parent, with_pip=True)
            pip = [str(programs / "pip"), "install", "--quiet", "--constraint", str(ROOT / "constraints.txt")]
            subprocess.run([*pip, *_PEERS], check=True)
        return str(programs / program)

    @cached_property
    def checkpoint(self) -> Path:
        """Return the run that the user named, or else train a Transformer for 3 minutes."""
        if self.settings.checkpoint:
            return Path(self.settings.checkpoint).resolve()
        run = self.new_folder() / "run"
        data = ["data=multi30k_tok", f"data.dir={self.corpus_folder('multi30k')}"]
        subprocess.run([*NMT, "train", *data, "train.max_minutes=3", f"out={run}"], check=True)
        return run
