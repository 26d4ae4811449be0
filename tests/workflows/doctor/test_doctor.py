import json
import shutil
import tomllib
from pathlib import Path

import pytest
import torch

from nmt.neural.architectures import BUILT_IN
from nmt.neural.models import transformer
from nmt.neural.training.learner import Learner
from nmt.neural.training.optimizers import Optimizers
from nmt.workflows.doctor import examination, installation, trials
from nmt.workflows.doctor.trials import Trial, check_architecture


def test_a_sound_installation_passes_every_check(doctors_report):
    report = doctors_report
    checks = {check["check"]: check for check in report["checks"]}
    assert report["ok"]
    assert report["versions"]["torch"].startswith(torch.__version__.partition("+")[0])
    assert {check["status"] for check in checks.values()} == {"ok"}
    assert {"cpu", "all-reduce on 2 × cpu", "CTranslate2 on cpu", "extra serve"} <= checks.keys()
    assert all(checks[f"{name} on cpu in fp32"]["tokens_per_second"] > 0 for name in BUILT_IN)
    assert str(Path.home()) not in json.dumps(report)


def test_every_extra_is_checked():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    extras = {name: " ".join(needs) for name, needs in project["optional-dependencies"].items() if name != "dev"}
    assert extras.keys() == installation.EXTRAS.keys()
    assert all(package in extras[name] for name in extras for package in installation.EXTRAS[name])


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    trial = Trial(tmp_path_factory.mktemp("doctor"), "transformer", "cpu", "fp32")
    trial.train()
    return trial


def attend_to_nothing(query, key, value, bias, causal=False, dropout=0.0):
    return 0 * query.transpose(1, 2).flatten(2)


@pytest.mark.parametrize(
    ("owner", "name", "fault", "message"),
    [
        (Optimizers, "step", lambda *_, skip: None, "does not lower the loss"),
        (Learner, "restore", lambda *_: None, "the loss after resuming is"),
        (transformer, "attend", attend_to_nothing, "the loss is"),
        (Learner, "backward", lambda *_: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_device_is_found(reference, tmp_path, monkeypatch, owner, name, fault, message):
    """`device=auto` stands for the faulty device, since its runs have folders of their own."""
    folder = shutil.copytree(reference.folder, tmp_path / "copy")
    monkeypatch.setattr(owner, name, fault)
    finding = trials._finding("trial", check_architecture, Trial(folder, "transformer", "auto", "fp32"))
    assert finding.status == "failed"
    assert message in finding.detail
    assert finding.remedy.startswith("use device=cpu")


@pytest.mark.parametrize(("body", "detail"), [("os._exit(11)", "status 11"), ("time.sleep(99)", "no answer")])
def test_a_crash_or_a_hang_is_a_finding(tmp_path, monkeypatch, body, detail):
    (tmp_path / "faulty.py").write_text(f"import os, time\ndef main(): {body}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(examination, "_TRIALS_MODULE", "faulty")
    monkeypatch.setattr(examination, "_TIMEOUT_SECONDS", 0.1 if "sleep" in body else 100)
    [finding] = examination._run_trials(str(tmp_path), ["cuda:0"], devices=2)
    assert (finding.status, detail in finding.detail, "NCCL" in finding.remedy) == ("failed", True, True)


@pytest.mark.parametrize(("cuda", "remedy"), [(None, "for the CPU alone"), ("13.0", "the driver")])
def test_a_gpu_that_pytorch_does_not_see_is_a_failure(fake_gpus, monkeypatch, cuda, remedy):
    fake_gpus(0)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    [finding] = installation.check_driver()
    assert (finding.status, "H100" in finding.detail, remedy in finding.remedy) == ("failed", True, True)


def test_a_broken_extra_and_a_missing_one_are_told_apart(monkeypatch):
    monkeypatch.setattr(installation, "EXTRAS", {"broken": {"torch": "no_module"}, "missing": {"no-package": "os"}})
    assert [finding.status for finding in installation.check_extras()] == ["failed", "absent"]
