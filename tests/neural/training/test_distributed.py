"""Training in two real processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import nmt
from nmt.neural.training import workers
from tests.support import metrics, run, start, toy_corpus, wait_for

MODEL = [
    "model.width=16",
    "model.feed_forward=32",
    "model.encoder_layers=1",
    "model.decoder_layers=1",
    "model.dropout=0",
]
TRAIN = [
    "train",
    *MODEL,
    "data.train=toy.tsv",
    "precision=fp32",
    "optim.name=adamw",
    "train.accumulate=2",
    "train.log_every=1",
]


def assert_same(a, b, tolerance=1e-3):
    torch.testing.assert_close(*(nmt.load(folder).model.state_dict() for folder in (a, b)), rtol=0, atol=tolerance)
    for split in ("train", "valid"):
        actual, expected = (
            [(record["step"], record["loss"]) for record in metrics(folder, split)] for folder in (a, b)
        )
        assert actual == [pytest.approx(record, abs=tolerance) for record in expected]


@pytest.fixture
def folder(tmp_path):
    with toy_corpus(tmp_path / "toy.tsv", 200).open("a") as file:
        file.write(f"{'ant ' * 50}\t{'ant ' * 50}\n")  # a batch of one sentence, so one process gets none
    return tmp_path


def torchrun(*arguments):
    local = ["--nproc-per-node=2", "--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    return [sys.executable, "-m", "torch.distributed.run", *local, *arguments]


def run_on_loopback(command, folder):
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "PYTHONPATH": str(Path(__file__).parents[3])}
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.parametrize("launcher", ["devices", "torchrun"])
def test_two_processes_equal_one_with_twice_the_batch(folder, launcher):
    run(*TRAIN, "train.max_epochs=2", "train.batch_tokens=64", "out=one", cwd=folder)
    command = [*TRAIN, "train.max_epochs=2", "train.batch_tokens=32", "out=two"]
    if launcher == "torchrun":
        result = run_on_loopback(torchrun("-m", "nmt", *command), folder)
    else:
        result = run(*command, "devices=2", cwd=folder)
    assert (result.stderr.count("in each of 2 processes"), result.stderr.count("Trained for")) == (1, 1)
    assert_same(folder / "one", folder / "two")
    assert metrics(folder / "two", "valid")[-1]["bleu"] == pytest.approx(metrics(folder / "one", "valid")[-1]["bleu"])


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the second process in /proc")
def test_a_signal_stops_both_a_kill_hangs_neither_and_one_process_resumes(folder):
    command = [*TRAIN, "train.max_steps=80", "train.valid_every=15", "train.patience=0"]
    run(*command, "train.batch_tokens=64", "out=one", cwd=folder)
    command += ["train.batch_tokens=32", "out=two"]
    log = folder / "two/metrics.jsonl"
    for step, how, status, message in [
        (10, signal.SIGTERM, 130, "Interrupted and saved"),
        (35, signal.SIGKILL, 2, "another process of this training has stopped"),
    ]:
        with start(*command, "devices=2", cwd=folder) as main:
            wait_for(lambda step=step: log.exists() and f'"step": {step},' in log.read_text(), main)
            os.kill(int(Path(f"/proc/{main.pid}/task/{main.pid}/children").read_text().split()[-1]), how)
            errors = main.communicate(timeout=60)[1]
        assert (main.returncode, message in errors, "Traceback" in errors) == (status, True, False), errors
    assert "Resuming" in run(*command, cwd=folder).stderr
    assert_same(folder / "one", folder / "two", 0.02)


def test_a_time_budget_stops_both_at_one_step(folder):
    run(*TRAIN, "devices=2", "train.max_minutes=0.02", "out=two", cwd=folder)
    assert metrics(folder / "two", "valid")[-1]["step"] == metrics(folder / "two", "train")[-1]["step"]


def test_every_launched_process_gets_the_result_of_a_main_process_that_does_not_train(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import os
from pathlib import Path
from nmt.neural.training.workers import run_under_launcher

result = run_under_launcher(lambda: f"from rank {os.environ['RANK']} of {os.environ['WORLD_SIZE']}")
Path("result" + os.environ["RANK"]).write_text(result)
"""
    )
    run_on_loopback(torchrun("script.py"), tmp_path)
    assert [(tmp_path / f"result{rank}").read_text() for rank in range(2)] == ["from rank 0 of 2"] * 2


def test_a_parameter_without_a_gradient_is_named(tmp_path):
    (tmp_path / "script.py").write_text(
        """
from pathlib import Path
from nmt import UserError
from nmt.neural.training.distributed import context_from_launcher, process_group
from tests.neural.training.test_any_model import STEP, UnusualModel, make_learner

with process_group(context_from_launcher()) as context:
    model = UnusualModel()
    model.unused.requires_grad_(False)
    make_learner(model, context=context).backward(STEP)
    try:
        make_learner(UnusualModel(), context=context).backward(STEP)
    except UserError as error:
        Path(f"error{context.rank}").write_text(str(error))
"""
    )
    run_on_loopback(torchrun("script.py"), tmp_path)
    for rank in range(2):
        assert "the parameter unused.weight got no gradient" in (tmp_path / f"error{rank}").read_text()


def test_the_group_of_processes_is_gone_before_python_exits(tmp_path):
    code = f"""
import weakref
from torch import distributed
from nmt.neural.training.distributed import DistributedContext, process_group
with process_group(DistributedContext(), {(tmp_path / "store").as_uri()!r}):
    group = weakref.ref(distributed.group.WORLD)
    import torch.distributed.nn.functional
assert group() is None
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("address", "variables", "warns"),
    [
        ("127.0.1.1", {}, True),
        ("10.0.0.5", {}, False),
        ("127.0.1.1", {"GLOO_SOCKET_IFNAME": "eth0"}, False),
        ("127.0.1.1", {"LOCAL_WORLD_SIZE": "8"}, False),
    ],
)
def test_a_node_whose_name_is_a_loopback_address_says_so(monkeypatch, caplog, address, variables, warns):
    monkeypatch.delenv("GLOO_SOCKET_IFNAME", raising=False)
    for name, value in ({"WORLD_SIZE": "8", "LOCAL_WORLD_SIZE": "4"} | variables).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(workers.socket, "gethostbyname", lambda name: address)
    workers._warn_if_unreachable()
    assert ("set GLOO_SOCKET_IFNAME" in caplog.text) == warns
