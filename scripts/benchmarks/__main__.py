"""scripts/benchmark [PART ...] [key=value ...]

These are the parts. If you name none, the first three run.
{parts}

Settings:
  data=DIR        This folder holds multi30k/ and hansards/. The default is NMT_TEST_DATA.
  checkpoint=RUN  The parts that measure a model use this finished run. By default one trains for 3 minutes.
  split=valid     The parts that offer a choice score this set, or `test`.
  minutes=15      This is the budget of unsupervised, and of each network in confidence.
  device=cpu      Training and decoding can also run on cuda.
  models=[transformer_textbook,transformer_base,rnn]  precisions=[bf16,fp32]  turns=10
  pairs=N         A generated corpus has this size: 5 million for scale, and 1 million for phrase_scale and memory.
  corpora=[small_talks]  Or talks, ui, help, cherokee, sorbian, kyoto, kyoto-full and multi30k.
  systems=[phrase,unpruned,suffix_array,em,likelihood,hiero]  Statistical trains these; estimates has two.
  encoders=[NAME:LAYER]  Judgements tries BERTScore with these in place of its default.
  out=DIR         Statistical, trials and unsupervised keep their runs here, and latency draws its plot.

Settings of gpu, which needs multi30k/ and kyoto-full/, and only the packages that nmt requires:
  pieces=[right,fast,good,sweeps]
  device=cuda     With cpu, every piece runs at a tiny size. That tries the script, and measures nothing of use.
  out=runs/benchmark-gpu  Each piece writes its JSON here.

Settings of trials:
  trials=FILE     Each line has the overrides of one `nmt train`, such as `train.max_minutes=5 model.dropout=0.2`.
  jobs=2
"""

import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks import (
    alignment,
    confidence,
    decoding,
    directions,
    estimates,
    features,
    gpu,
    growth,
    judgements,
    kernels,
    latency,
    lines,
    matches,
    memory,
    phrase_scale,
    pretrained,
    scale,
    search,
    serving,
    shortlist,
    statistical,
    training,
    trials,
    unsupervised,
    words,
)
from benchmarks.context import Context, Settings
from nmt.base.errors import UserError, suggest
from nmt.base.settings import build_settings

PARTS = {
    "training": training,
    "decoding": decoding,
    "alignment": alignment,
    "gpu": gpu,
    "confidence": confidence,
    "features": features,
    "lines": lines,
    "matches": matches,
    "memory": memory,
    "growth": growth,
    "kernels": kernels,
    "scale": scale,
    "phrase_scale": phrase_scale,
    "search": search,
    "serving": serving,
    "shortlist": shortlist,
    "latency": latency,
    "directions": directions,
    "estimates": estimates,
    "statistical": statistical,
    "unsupervised": unsupervised,
    "pretrained": pretrained,
    "judgements": judgements,
    "trials": trials,
    "words": words,
}
DEFAULT_PARTS = ["training", "decoding", "alignment"]


def summary(name: str) -> str:
    """Return the first line of a part's docstring."""
    return str(PARTS[name].__doc__).splitlines()[0]


def parse_arguments(arguments: list[str]) -> tuple[list[str], Settings]:
    """Return the names of the parts to run, and the settings."""
    names = []
    values = {}
    for argument in arguments:
        if "=" in argument:
            key, value = argument.split("=", 1)
            values[key] = yaml.safe_load(value)
        elif argument in PARTS:
            names.append(argument)
        else:
            raise UserError(f"unknown part {argument}; {suggest(argument, PARTS)}")
    if "gpu" in names:
        values.setdefault("device", "cuda")
    return names or DEFAULT_PARTS, build_settings(Settings, values)


def main(arguments: list[str]) -> None:
    if "--help" in arguments or "-h" in arguments:
        parts = "\n".join(f"  {name:12} {summary(name)}" for name in PARTS)
        print(__doc__.format(parts=parts), end="")
        return
    names, settings = parse_arguments(arguments)
    if settings.device == "cuda" and "gpu" not in names:
        import torch

        if not torch.cuda.is_available():
            print("Skipped: device=cuda, but PyTorch finds no GPU")
            return
    with tempfile.TemporaryDirectory() as folder:
        context = Context(settings, Path(folder))
        for name in names:
            print(f"\n{summary(name)}", flush=True)
            PARTS[name].run(context)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except UserError as error:
        print(f"benchmark: error: {error}", file=sys.stderr)
        sys.exit(2)
