import gc
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from tests.fork_server import skip_disk_flushes
from tests.windows_rules import enforce_windows_rules

# Tests run side by side, and tiny models gain nothing from threads.
os.environ["OMP_NUM_THREADS"] = "1"

skip_disk_flushes()
enforce_windows_rules()

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Importing torch and compiling kernels create millions of lasting objects, which frequent collections visit in vain.
gc.set_threshold(50_000, 20, 20)

SMALL_TRANSFORMER = {
    "model": {"width": 48, "feed_forward": 96, "encoder_layers": 1, "decoder_layers": 1},
    "subwords": {"vocab_size": 700},
    "train": {"max_steps": 200, "batch_tokens": 512},
    "precision": "fp32",
}


# `--quick` leaves out the tests whose names have one of these. Most of them start processes or train many models.
SLOW = (
    *("tests/cli/", "tests/pretrained/", "tests/combination/", "tests/serving/test_server", "tests/test_manual"),
    *("workflows/comparing/", "workflows/doctor/", "workflows/tracking/", "workflows/test_unsupervised"),
    *("workflows/test_back_translate", "test_faults", "test_ancestors", "test_distillation", "test_multilingual"),
    *("test_gpu", "test_distributed", "test_exposure_bias", "test_mask_predict", "test_architectures"),
    *("guidance/test_training", "test_on_trained_models", "hiero", "hybrid", "test_ibm_fertility", "test_limits"),
    *("test_bertscore", "test_human", "test_every_command_warns_once", "test_a_built_wheel", "test_fine_tune"),
    *(
        "test_every_search_without_pruning",
        "test_all_wmt21_systems",
        "in_two_processes",
        "test_dry_run",
        "test_report.py::test_a_plot",
        "test_several_tests",
        "test_a_pretrained_model",
    ),
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Put the tests that need Numba kernels first, and keep the order otherwise.

    With `--dist=worksteal`, each worker begins with a consecutive share of the tests, and an idle worker takes tests
    from the end of another's share. So the first worker compiles the kernels, once, while the others run neural tests.
    """
    if config.getoption("--quick"):
        items[:] = [item for item in items if not any(part in item.nodeid for part in SLOW)]
    items.sort(key=lambda item: not _needs_kernels(item))


def _needs_kernels(item):
    """Guess from a test's name and fixtures. A wrong guess only costs time."""
    words = ("smt/", "phrase", "hiero", "suffix_array", "hybrid", "reranker", "_alignment/", "test_manual")
    return "phrase_run" in item.fixturenames or any(word in item.nodeid for word in words)


@pytest.fixture(autouse=True)
def _log_to_caplog(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("nmt"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("nmt"), "propagate", True)
    caplog.set_level(logging.INFO, "nmt")


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("NMT_TEST_DATA"):
        pytest.skip("NMT_TEST_DATA does not name the folder of public corpora")
    return Path(os.environ["NMT_TEST_DATA"])


@pytest.fixture(scope="session")
def build_once(tmp_path_factory):
    """A function `(name, build) -> folder` that shares a folder among all the processes of a test session.

    The first process to ask calls `build(folder)` on an empty folder, and the others wait for it.
    """
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent

    def get_folder(name, build):
        folder = root / f"shared-{name}"
        done = root / f"shared-{name}.done"
        with FileLock(root / f"shared-{name}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)  # Another process may have failed half way.
                folder.mkdir()
                build(folder)
                done.touch()
        return folder

    return get_folder


@pytest.fixture(scope="session")
def trained(build_once):
    """A finished run of a small Transformer on the demo corpus. Do not change it."""
    import nmt

    return build_once("transformer", lambda folder: nmt.train(**SMALL_TRANSFORMER, out=folder / "run")) / "run"


@pytest.fixture(scope="session")
def doctors_report(build_once):
    from tests.support import run

    def examine(folder):
        (folder / "report.json").write_text(run("doctor", "device=cpu", "devices=2", "format=json").stdout)

    return json.loads((build_once("doctor", examine) / "report.json").read_text())


@pytest.fixture(scope="session")
def suits_kernels(build_once):
    """A finished run like `trained`, with heads that the kernels for a CPU can take. Do not change it."""
    import nmt

    settings = SMALL_TRANSFORMER | {"model": SMALL_TRANSFORMER["model"] | {"width": 32, "heads": 2}}
    return build_once("suits_kernels", lambda folder: nmt.train(**settings, out=folder / "run")) / "run"


@pytest.fixture(scope="session")
def trained_rnn(trained, build_once):
    """A finished run of an RNN with the vocabulary of `trained`. Do not change it."""
    import nmt

    # A run beside `trained` reuses its prepared corpus and its subwords.
    out = trained.with_name("rnn")

    def train(_):
        nmt.train(
            model={"name": "rnn", "width": 48},
            subwords={"vocab_size": 700},
            train={"max_steps": 120, "batch_tokens": 512},
            optim={"lr": 0.015},
            precision="fp32",
            out=out,
        )

    build_once("rnn", train)
    return out


@pytest.fixture(scope="session")
def trained_reverse(build_once):
    """A finished run like `trained`, from German to English. Do not change it."""
    import nmt

    def train(folder):
        data = {"name": "demo", "src_lang": "de", "tgt_lang": "en"}
        nmt.train(**SMALL_TRANSFORMER, data=data, out=folder / "run")

    return build_once("reverse", train) / "run"


@pytest.fixture(scope="session")
def pairs(trained):
    """The first sources of the test set of `trained`, and their references."""
    from nmt.corpus.prepared import PreparedCorpus

    return [side[:30] for side in PreparedCorpus(trained / "data").sides("test")]


@pytest.fixture(scope="session")
def phrase_run(build_once):
    """A finished phrase-based run on part of the demo corpus. Do not change it."""
    import nmt
    from tests.support import phrase_settings

    return build_once("phrase", lambda folder: nmt.train(**phrase_settings(folder))) / "run"


@pytest.fixture(scope="session")
def suffix_array_run(build_once):
    """The same as `phrase_run`, with a suffix array for its table."""
    import nmt
    from tests.support import phrase_settings

    model = {"name": "phrase", "table": "suffix_array"}
    return build_once("suffix_array", lambda folder: nmt.train(**phrase_settings(folder, model=model))) / "run"


@pytest.fixture(scope="session")
def hiero_run(build_once):
    """A finished hierarchical run on the data of `phrase_run`. Do not change it."""
    import nmt
    from tests.support import phrase_settings

    return build_once("hiero", lambda folder: nmt.train(**phrase_settings(folder, model="hiero"))) / "run"


@pytest.fixture(scope="session")
def hybrid_run(trained, phrase_run, build_once):
    """A finished hybrid of `trained` and `phrase_run`. Do not change it."""
    import nmt

    def train(folder):
        data = {"train": phrase_run.with_name("part.tsv"), "src_lang": "en", "tgt_lang": "de"}
        nmt.train(model={"name": "hybrid", "neural": trained, "phrase": phrase_run}, data=data, out=folder / "run")

    return build_once("hybrid", train) / "run"


@pytest.fixture(scope="session")
def wmt21(public_data):
    """The folder of the WMT21 data, and the lines of each system's output and of each reference, by name."""
    folder = public_data / "wmt21-de-en"
    files = [*folder.glob("system-outputs/*"), *folder.glob("references/*")]
    return folder, {file.name.split(".")[-2]: file.read_text(encoding="utf-8").split("\n")[:-1] for file in files}


@pytest.fixture(scope="session")
def wmt21_published_scores(public_data):
    """For the references "A" and "all", the organisers' scores by system and metric."""
    scores = {"A": {}, "all": {}}
    for line in (public_data / "wmt21-de-en/published-scores.tsv").read_text().splitlines()[1:]:
        _, system, _, _, name, score = line.split("\t")
        metric, _, references = name.partition("-")
        if references in scores:
            scores[references][system, metric] = float(score)
    assert [len({system for system, _ in group}) for group in scores.values()] == [19, 19]
    return scores


@pytest.fixture
def page():
    """A page of headless Chromium. An error in a script, or a breach of the content security policy, fails the test."""
    from playwright.sync_api import sync_playwright

    programs = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
    program = next(filter(None, programs), None)
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    flags = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=[*flags, "--disable-component-update", "--disable-sync"]
        )
        new_page = browser.new_page()
        errors = []
        new_page.on("pageerror", errors.append)
        new_page.on("console", lambda message: errors.append(message.text) if "Policy" in message.text else None)
        yield new_page
        browser.close()
    assert not errors


@pytest.fixture(scope="session")
def tiny_pretrained(build_once):
    """A function that returns `hf:FOLDER` for a tiny random model of a kind in `tests.pretrained.support.KINDS`."""

    def get_name(kind):
        from tests.pretrained.support import write_tiny_model

        return f"hf:{build_once(f'hf-{kind}', lambda folder: write_tiny_model(kind, folder / kind)) / kind}"

    return get_name


@pytest.fixture(scope="session")
def hub_model():
    """A function that downloads a model of the Hugging Face hub, and returns its folder. It skips if that fails."""
    from nmt.base.errors import UserError
    from nmt.base.huggingface import fetch_model

    def get_folder(name):
        try:
            return fetch_model(name, lambda *_: None).folder
        except UserError as error:
            pytest.skip(str(error))

    return get_folder


@pytest.fixture(scope="session")
def example_plugin(build_once):
    """A folder into which pip has installed the plug-ins of examples/."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    examples = [file.parent for file in Path(__file__).parents[1].glob("examples/*/pyproject.toml")]
    return build_once("plugin", lambda folder: subprocess.run([*pip, "--target", folder, *examples], check=True))


@pytest.fixture
def fake_gpus(tmp_path, monkeypatch):
    """A function that puts an `nvidia-smi` on the PATH. It takes the megabytes that are in use on each GPU."""

    def install(*used):
        rows = [f"echo GPU-{index}, NVIDIA H100, 580.65, {size}, 81559" for index, size in enumerate(used)]
        program = tmp_path / "bin/nvidia-smi"
        program.parent.mkdir()
        program.write_text("\n".join(["#!/bin/sh", *rows]))
        program.chmod(0o755)
        monkeypatch.setenv("PATH", str(program.parent), prepend=os.pathsep)

    return install
