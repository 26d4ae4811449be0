"""Tests real kills, full disks and damaged files, in both neural and phrase-based training."""

import json
import random
import shlex
import shutil
import signal
import subprocess
import time

import pytest

import nmt
from nmt.base.resources import DEMO_CORPUS
from tests.support import NMT, refused, run, start, wait_for

NEURAL_STEPS = 60
# The neural run saves after every step, so that a kill is likely to come while it saves.
# By the loss its best model is its last, which is the only one that a checkpoint can restore.
SETTINGS = {
    "neural": "model.width=16 model.encoder_layers=1 model.decoder_layers=1 precision=fp32 train.batch_tokens=128 "
    f"train.max_steps={NEURAL_STEPS} train.valid_every=20 train.save_minutes=0.0001 train.log_every=1 "
    "model.dropout=0.1 train.best_by=loss",
    "phrase": "model=phrase tune.iterations=4 tune.nbest=30",
}
SENTENCES = ["The man sees the dog.", "My sister has found the key."]


def translations(folder):
    return nmt.load(folder).nbest(SENTENCES, 2)


@pytest.fixture(scope="module", params=SETTINGS)
def case(request, tmp_path_factory):
    """The training command without its `out=`, and the folder of an undisturbed run of it."""
    folder = tmp_path_factory.mktemp("faults")
    rows = (DEMO_CORPUS / "synthetic.train.tsv").read_text().splitlines(keepends=True)
    (folder / "corpus.tsv").write_text("".join(rows[:800]))
    command = ["train", f"data.train={folder / 'corpus.tsv'}", *SETTINGS[request.param].split()]
    run(*command, f"out={folder / 'undisturbed'}")
    return command, folder / "undisturbed"


def start_training(command, out):
    """Start the training, and return it once it has written something new to its log."""
    log = out / "metrics.jsonl"
    before = log.stat().st_mtime_ns if log.exists() else None
    process = start(*command, f"out={out}")
    wait_for(lambda: process.poll() is not None or (log.exists() and log.stat().st_mtime_ns != before))
    return process


def test_kills_at_random_moments_change_nothing(case, tmp_path):
    command, undisturbed = case
    rng = random.Random(0)
    statuses = []
    for signal_number in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL):
        with start_training(command, tmp_path / "run") as process:
            time.sleep(rng.uniform(0, 0.15))
            process.send_signal(signal_number)
            process.send_signal(signal_number)  # Job schedulers repeat their signals.
            assert "Traceback" not in process.stderr.read()
        statuses.append(process.returncode)
    assert statuses[:2] == [-signal.SIGKILL, -signal.SIGTERM]
    run(*command, f"out={tmp_path / 'run'}")
    assert translations(tmp_path / "run") == translations(undisturbed)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_second_training_is_refused_while_the_first_goes_on(case, tmp_path):
    command, undisturbed = case
    with start_training(command, tmp_path / "run") as first:
        first.send_signal(signal.SIGSTOP)
        try:
            assert "another training is using" in refused(*command, f"out={tmp_path / 'run'}")
        finally:
            first.send_signal(signal.SIGCONT)
        first.communicate()
    assert translations(tmp_path / "run") == translations(undisturbed)


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_full_disk_is_one_line_and_loses_nothing(case, tmp_path, share):
    command, undisturbed = case
    disk = tmp_path / "disk"
    size = int(share * sum(file.stat().st_size for file in undisturbed.rglob("*") if file.is_file()))
    disk.mkdir()
    mount = f"mount -t tmpfs -o size={size} none {disk}"
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-rm", "sh", "-c", mount], capture_output=True).returncode
    ):
        pytest.skip("a small file system cannot be mounted here")
    train = shlex.join([*NMT, *command, f"out={disk / 'run'}"])
    result = subprocess.run(
        ["unshare", "-rm", "sh", "-c", f"{mount}; {train}; echo $?; cp -a {disk}/run {tmp_path}"],
        capture_output=True,
        text=True,
    )
    assert (result.stdout, "Traceback" in result.stderr) == ("2\n", False)
    assert f"{disk}/run" in result.stderr.splitlines()[-1]
    assert "No space left" in result.stderr.splitlines()[-1]
    run(*command, f"out={tmp_path / 'run'}")
    assert translations(tmp_path / "run") == translations(undisturbed)


def cut_in_half(content):
    return content[: len(content) // 2]


def flip_one_bit(content):
    return content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]


@pytest.mark.parametrize("damage", [cut_in_half, flip_one_bit], ids=["cut", "altered"])
def test_damaged_files_are_named_and_the_same_command_mends_them(case, tmp_path, damage):
    command, undisturbed = case
    folder = shutil.copytree(undisturbed, tmp_path / "run")
    is_neural = (folder / "encoded").exists()
    if is_neural:
        last_checkpoint = f"checkpoints/step-{NEURAL_STEPS:07}/weights.safetensors"
        files = ["best/weights.safetensors", last_checkpoint, "encoded/train.source.ids.int32"]
    else:
        files = ["best/phrases/translations.bin", "stages/tuning.npz", "data/train.tsv"]
    for name in files:
        file = folder / name
        file.write_bytes(damage(file.read_bytes()))
    assert files[0] in refused("translate", f"checkpoint={folder}")
    result = run(*command, f"out={folder}")
    assert "damaged" in result.stderr
    if is_neural:
        assert f"Resuming at step {NEURAL_STEPS - 1}" in result.stderr
    assert translations(folder) == translations(undisturbed)
    assert json.loads((folder / "run.json").read_text())["result"]
