"""Every example of the README, the docs and `--help` works as it is typed.

Real shells run each example with programs that only note their arguments. Those of nmt are then run, on a tiny corpus
with a tiny model and budget. Nothing is downloaded or installed, and a server listens on this machine alone.
"""

import csv
import io
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

import nmt
from nmt.base import plugins
from nmt.base.resources import DEMO_CORPUS
from nmt.cli.main import COMMANDS, main
from nmt.workflows.comparing import experiment
from nmt.workflows.doctor import examination
from nmt.workflows.doctor.installation import Finding
from nmt.workflows.training.plan import draft_plan
from nmt.workflows.training.run import run_training
from tests.llm.support import ChatServer
from tests.manual_examples import ROOT, code_blocks, shell_examples, write_inputs
from tests.support import serving

EXAMPLES = shell_examples()
# zsh is interactive here, as on a user's Mac. It then takes a comment for more arguments.
SHELLS = {"bash": ["bash", "--norc", "-e"], "zsh": ["zsh", "-f", "-i", "-e"]}
PROGRAMS = "nmt pip curl tensorboard torchrun srun scripts/demo scripts/test scripts/benchmark"
RECORDER = """#!/bin/sh
input=$(if [ -f /dev/stdin ]; then cat; fi)
printf '%s\\037' "$input" "${0##*/}" "$@" >> "$CALLS"
printf '\\036' >> "$CALLS"
"""
STAND_INS = {"less": "cat", "scontrol": "echo node1", "ip": "echo default via 10.0.0.1 dev eth0"}
TRAINING_COMMANDS = ("train", "experiment", "back-translate", "unsupervised")
# An example may use these runs without making them.
RUNS = {
    "t mine transformer demo-transformer general en-de": "model=transformer",
    "de-en back": "data.src_lang=de data.tgt_lang=en",
    "p phrase": "model=phrase",
    "hiero": "model=hiero",
    "hybrid": "model=hybrid",
    "sweep": "--multirun optim.lr=0.01,0.02",
    "multi": "data.directions=[en-de,de-en]",
    "tuned": "init=hf:google-t5/t5-small",
}


@pytest.fixture(scope="module")
def inputs(build_once):
    return build_once("manual", write_inputs)


def calls_of(text, shell, inputs, folder):
    """Let a shell run the text. Return the standard input and the arguments of each program that it calls."""
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not on the PATH")
    shutil.copytree(inputs, folder)
    scripts = dict.fromkeys(PROGRAMS.split(), RECORDER) | {
        name: f"#!/bin/sh\n{line}" for name, line in STAND_INS.items()
    }
    (folder / "scripts").mkdir()
    for name, script in scripts.items():
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
    (folder / "calls").touch()
    variables = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "CALLS": str(folder / "calls")}
    variables |= {"SLURM_JOB_NODELIST": "node[1-2]", "SLURM_CPUS_PER_TASK": "16"}
    # A batch script is not typed, so no shell reads it interactively.
    command = [shell, "-e"] if text.startswith("#!") else SHELLS[shell]
    options = {"cwd": folder, "env": variables, "capture_output": True, "text": True, "start_new_session": True}
    result = subprocess.run(command, input=text, **options)
    assert result.returncode == 0, result.stderr
    return [call.split("\x1f")[:-1] for call in (folder / "calls").read_text().split("\x1e")[:-1]]


@pytest.mark.parametrize("name", EXAMPLES)
def test_zsh_reads_an_example_as_bash_does(name, inputs, tmp_path):
    in_bash, in_zsh = (calls_of(EXAMPLES[name], shell, inputs, tmp_path / shell) for shell in SHELLS)
    assert in_bash
    assert in_zsh == in_bash


def test_the_check_catches_brackets_and_comments(inputs, tmp_path):
    with pytest.raises(AssertionError, match="no matches found"):
        calls_of("nmt train data.train=[a,b]\n", "zsh", inputs, tmp_path / "brackets")
    assert calls_of("nmt train # now\n", "zsh", inputs, tmp_path / "comment") == [["", "nmt", "train", "#", "now"]]


def test_every_command_has_examples():
    assert {f"help-{name}" for name in COMMANDS} <= EXAMPLES.keys()


def test_no_setting_in_the_text_of_the_manual_has_bare_brackets():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        prose = re.sub("```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        assert re.findall(r"[ `]([\w.]+=\[\w.*?\])", prose) == [], page


def made_tiny(arguments):
    """Return the arguments of a command that trains, with a small corpus, model and budget."""
    text = " ".join(arguments)
    replaced = ("train.max_", "data=", "devices=")
    arguments = [argument for argument in arguments if not argument.startswith(replaced)]
    additions = ["train.max_steps=2", "precision=fp32"]
    if arguments[0] == "unsupervised":
        additions += ["phrase_rounds=1", "rounds=1"]
    elif "data.train=" not in text:
        additions += ["data.train=memory.tmx"]
    if arguments[0] != "unsupervised" and "init=" not in text:
        additions += ["tune.iterations=1"]
    if not re.search("init=|teacher=", text):
        additions += ["model.width=16"]
    if arguments[0] == "experiment":
        additions += ["search.max_length=3"]
    return [*arguments, *additions]


class User:
    """Runs the calls of one example in a folder, and does by hand what the manual says in words."""

    def __init__(self, request, monkeypatch):
        self.fixture = request.getfixturevalue
        self.add_finalizer = request.addfinalizer
        self.monkeypatch = monkeypatch

    def call(self, stdin, program, *arguments):
        if program in ("torchrun", "srun"):
            self.nmt(stdin, *arguments[arguments.index("nmt") + 1 :])
        elif program == "nmt":
            self.nmt(stdin, *arguments)
        elif program == "pip":
            self.pip_install(arguments[-1])
        elif program == "curl":
            self.curl(*arguments)
        elif program == "tensorboard":
            assert list(Path(arguments[-1]).rglob("events.out.*"))
        else:
            assert os.access(ROOT / "scripts" / program, os.X_OK)

    def nmt(self, stdin, *arguments):
        text = " ".join(arguments)
        self.provide_runs(re.sub(r"out=\S+", "", text))
        if "hf:" in text:
            model = self.fixture("tiny_pretrained")("t5")
            arguments = [argument.replace("hf:google-t5/t5-small", model) for argument in arguments]
        if "llm.url=" in text:
            server = ChatServer()
            self.add_finalizer(server.close)
            arguments = [re.sub(r"llm\.url=.*", f"llm.url={server.url}", argument) for argument in arguments]
            arguments.append("llm.cache=false")
        if "convolutional" in text:
            self.pip_install("examples/convolutional")
        if arguments[0] == "serve":
            with serving(*(argument for argument in arguments[1:] if not argument.startswith(("host=", "port=")))):
                return
        if arguments[0] == "doctor":
            self.share_the_doctors_trials()
        if arguments[0] == "ratings":
            self.fill_sheets()
        if arguments[0] in TRAINING_COMMANDS:
            arguments = made_tiny(arguments)
        Path("stdin").write_text(stdin, encoding="utf-8")
        with Path("stdin").open(encoding="utf-8") as file, self.monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", file)
            patch.setattr(sys, "argv", ["nmt", *arguments])
            main()

    def share_the_doctors_trials(self):
        """The doctor makes all its checks, but takes its trials on the CPU from the one time that they really ran."""
        checks = self.fixture("doctors_report")["checks"]
        trials = [Finding(**check) for check in checks if " on cpu" in check["check"]]
        self.monkeypatch.setattr(examination, "_run_trials", lambda folder, names, devices=1: trials if names else [])

    def provide_runs(self, text):
        for name in re.findall(r"runs/([\w-]+)", text):
            if not Path("runs", name).exists():
                shutil.copytree(self.shared_run(name), Path("runs", name))

    def shared_run(self, name):
        [names] = [names for names in RUNS if name in names.split()]

        def train(folder):
            self.nmt("", "train", *RUNS[names].split(), f"out={folder}/run")

        return self.fixture("build_once")(f"manual-{names.split()[0]}", train) / "run"

    def pip_install(self, what):
        if what.startswith("."):
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
            assert set(re.findall(r"\w+", what)) <= extras.keys()
            return
        assert (ROOT / what / "pyproject.toml").is_file()
        self.monkeypatch.syspath_prepend(self.fixture("example_plugin"))
        plugins._entry_points.cache_clear()

    def curl(self, address, *options):
        fields = dict(option.split("=", 1) for option in options if option != "-d")
        with serving(f"checkpoint={self.shared_run('t')}", key="") as (url, _):
            path = address.partition("/")[2]
            with urlopen(f"{url}/{path}", urlencode(fields).encode()) as response:
                assert b"translatedText" in response.read()

    def fill_sheets(self):
        if not Path("sheets").exists():
            self.nmt("", "rating-sheets", "systems=[runs/p,runs/t]", "out=sheets")
        for sheet in Path("sheets").glob("for-raters/*.csv"):
            header, *rows = csv.reader(io.StringIO(sheet.read_text(encoding="utf-8-sig")))
            answers = [[cell or len(row[-3]) % 100 for cell in row] for row in rows]
            with sheet.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([header, *answers])


@pytest.fixture
def user(request, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    shutil.copytree(DEMO_CORPUS, "data")
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    # Other tests cover the processes of an experiment and the trackers, which are slow to start.
    monkeypatch.setattr(experiment, "train_in_subprocess", lambda run, _: run_training(draft_plan(run)) and None)
    monkeypatch.setattr("nmt.workflows.training.run.tracked", lambda *_: nullcontext())
    yield User(request, monkeypatch)
    plugins._entry_points.cache_clear()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(name, user, inputs, tmp_path):
    calls = calls_of(EXAMPLES[name], "bash", inputs, tmp_path / "shell")
    assert calls
    for call in calls:
        user.call(*call)


def test_the_examples_in_python_do_what_the_manual_says(user, monkeypatch):
    train = nmt.train
    tiny = {"train": {"max_steps": 2}, "precision": "fp32"}
    monkeypatch.setattr(nmt, "train", lambda **settings: train(**settings | tiny))
    names = {}
    # The page on runs trains the model that the others load.
    for _, text in sorted(code_blocks(["python"]), key=lambda block: not block[0].startswith("runs")):
        exec(text, names)
    of_the_module = {"translator", "source", "target", "pieces", "states", "logits"}
    assert names.keys() == {"__builtins__", "nmt", "run", "model", "Copied", *of_the_module}, "check each new example"
    assert "".join(names["pieces"]).replace("▁", " ") == " A dog runs.</s>"
    assert names["states"].shape == (1, len(names["pieces"]), 512)
    assert names["logits"].shape == (*names["target"].shape, len(names["translator"].target_pieces))
    assert nmt.load("runs/rnn").translate(["A dog runs."]) == names["model"].translate(["A dog runs."])
    assert Path("report/report.html").is_file()
    metric = names["Copied"]([["Ein Hund rennt"]], None)
    metric.sources = ["A dog runs"]
    assert metric.score_sentences(["Ein dog rennt gern"]) == [25]
