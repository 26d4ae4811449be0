"""Trains, resumes and searches on one device, as a user would, and compares the results with the CPU's in fp32.

This runs in a process of its own, since a faulty device can crash it or hang it. It prints each finding as JSON.
"""

import json
import shutil
import signal
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from nmt.base.errors import UserError, describe_error
from nmt.base.logs import mute_logs
from nmt.base.metrics_log import read_metrics_log
from nmt.base.processes import receive_task, take_over_stdout
from nmt.base.resources import DEMO_CORPUS
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.architectures import BUILT_IN
from nmt.neural.device import choose_device, fastest_precision
from nmt.runs.folder import RunFolder
from nmt.workflows.doctor.installation import Finding, has_ctranslate2
from nmt.workflows.export import export
from nmt.workflows.load import load
from nmt.workflows.train import train

_STEPS = 12
_BATCH_TOKENS = 1024
_TRAINING_PAIRS = 1000
_HELD_OUT_PAIRS = 12
_SEARCH = {"max_length": 12}
# A result may differ from the CPU's by this share. GPUs train in TF32, and fp16 skips its first steps.
_TOLERANCES = {"fp32": 0.03, "bf16": 0.05, "fp16": 0.15}
# A Transformer's loss is much steadier: on a CPU bf16 moves it by 0.02%, and the lack of all self-attention by 1.2%.
_TIGHTER_FOR_LOSS = {("transformer", "fp32"): 0.006, ("transformer", "bf16"): 0.006}
_RESUMING_TOLERANCE = 0.02
_REPORT_IT = "please report this, with the output of nmt doctor format=json"


class _MismatchError(Exception):
    """A result that is too far from the expected one."""


@dataclass(frozen=True)
class Trial:
    """A short run of one architecture. The runs lie side by side in `folder`, so they share their corpus."""

    folder: Path
    architecture: str
    device: str
    precision: str
    devices: int = 1

    @property
    def run(self) -> RunFolder:
        name = f"{self.architecture}-{self.device.replace(':', '')}-{self.precision}-{self.devices}"
        return RunFolder(self.folder / name)

    @property
    def reference(self) -> "Trial":
        return replace(self, device="cpu", precision="fp32", devices=1)

    def train(self) -> float:
        """Train or resume, and return the last validation loss."""
        budget = {"max_steps": _STEPS, "valid_every": _STEPS // 2, "batch_tokens": _BATCH_TOKENS // self.devices}
        train(
            # Each kind of device would draw other units to drop.
            model={"name": self.architecture, "dropout": 0.0},
            optim={"muon_cpu_block": None},  # Only the CPU would use blocks.
            data={"train": _write_corpus(self.folder), "held_out": _HELD_OUT_PAIRS},
            train=budget | {"sampled_vocab": None},  # CUDA would not sample.
            device=self.device,
            precision=self.precision,
            devices=self.devices,
            out=self.run.path,
        )
        return self.losses()[-1]

    def losses(self) -> list[float]:
        return [record["loss"] for record in read_metrics_log(self.run.path) if record["split"] == "valid"]

    def search(self, model: Path | None = None) -> float:
        """Translate on this device with the CPU's model, or with another, and return the mean score."""
        hardware = {"device": self.device} if model else {"device": self.device, "precision": self.precision}
        translator = load(model or self.reference.run.path, **hardware)  # type: ignore[arg-type]
        sources, _ = PreparedCorpus(self.reference.run.data).sides("test")
        return sum(best.score for [best] in translator.nbest(sources, 1, _SEARCH)) / len(sources)


def _write_corpus(folder: Path) -> Path:
    path = folder / "corpus.tsv"
    if not path.exists():
        lines = (DEMO_CORPUS / "synthetic.train.tsv").read_bytes().splitlines(keepends=True)
        path.write_bytes(b"".join(lines[:_TRAINING_PAIRS]))
    return path


def check_architecture(trial: Trial) -> tuple[str, int]:
    """Train, resume and search. Return what was found, and the tokens a second after the first steps."""
    loss = trial.train()
    speed = [record for record in read_metrics_log(trial.run.path) if record["split"] == "train"][-1]
    if not loss < trial.losses()[0]:
        raise _MismatchError(f"training does not lower the loss, which ends at {loss:.3f}")
    tolerance = _TOLERANCES[trial.precision]
    loss_tolerance = _TIGHTER_FOR_LOSS.get((trial.architecture, trial.precision), tolerance)
    _require_near("the loss", loss, trial.reference.losses()[-1], loss_tolerance)

    shutil.rmtree(trial.run.best)
    shutil.rmtree(trial.run.checkpoints()[-1])
    _require_near("the loss after resuming", trial.train(), loss, _RESUMING_TOLERANCE)

    score = trial.search()
    if trial != trial.reference:
        _require_near("the score of search", score, trial.reference.search(), tolerance)
    return f"loss {loss:.3f}, search score {score:.3f}", round(speed["tokens_per_second"])


def check_all_reduce(trial: Trial) -> tuple[str, None]:
    """Train in several processes, which add up their gradients."""
    loss = trial.train()
    _require_near("the loss", loss, trial.reference.losses()[-1], _TOLERANCES[trial.precision])
    return f"loss {loss:.3f}", None


def check_ctranslate2(trial: Trial) -> tuple[str, None]:
    """Export the CPU's Transformer, and translate with it on this device."""
    exported = trial.folder / "exported"
    if not exported.exists():
        export(trial.reference.run.path, format="ctranslate2", out=exported)
    score = trial.search(exported)
    if trial != trial.reference:
        _require_near("the score of search", score, trial.reference.search(exported), _TOLERANCES["fp32"])
    return f"search score {score:.3f}", None


def _require_near(name: str, value: float, expected: float, tolerance: float) -> None:
    if not abs(value - expected) <= tolerance * abs(expected):
        raise _MismatchError(f"{name} is {value:.3f}, but should be within {tolerance:.1%} of {expected:.3f}")


def trials_on(folder: Path, device: str, devices: int) -> Iterator[Finding]:
    """Yield the findings for one device, or for `devices` of them together. Those of the CPU must come first."""
    transformer = Trial(folder, "transformer", device, "fp32", devices)
    if devices > 1:
        yield _finding(f"all-reduce on {devices} × {device}", check_all_reduce, transformer)
        return
    for precision in dict.fromkeys(["fp32", fastest_precision(choose_device(device))]):
        for architecture in BUILT_IN:
            trial = Trial(folder, architecture, device, precision)
            yield _finding(f"{architecture} on {device} in {precision}", check_architecture, trial)
    if has_ctranslate2() and device != "mps":
        yield _finding(f"CTranslate2 on {device}", check_ctranslate2, transformer)


def _finding(name: str, check: Callable[[Trial], tuple[str, int | None]], trial: Trial) -> Finding:
    failed = partial(Finding, name, "failed")
    try:
        detail, tokens_per_second = check(trial)
    except _MismatchError as error:
        return failed(str(error), _remedy(trial))
    except Exception as error:
        description = describe_error(error).replace(str(trial.folder), "TEMPORARY")
        if isinstance(error, UserError | OSError) and "; " in description:
            problem, _, remedy = description.rpartition("; ")
            return failed(problem, remedy)
        return failed(description, _remedy(trial))
    return Finding(name, "ok", detail, tokens_per_second=tokens_per_second)


def _remedy(trial: Trial) -> str:
    if trial.devices > 1:
        return f"train with devices=1, and {_REPORT_IT}"
    if trial.precision != "fp32":
        return f"train with precision=fp32, and {_REPORT_IT}"
    if trial.device != "cpu":
        return f"use device=cpu, and {_REPORT_IT}"
    return f"install nmt again in a new virtual environment; if that does not help, {_REPORT_IT}"


def main() -> None:
    folder, device, devices = receive_task(signal.SIGTERM)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which then stops this process.
    findings = take_over_stdout()
    with mute_logs():
        for finding in trials_on(Path(folder), device, devices):
            print(json.dumps(asdict(finding)), file=findings, flush=True)
