import logging
import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and tiny models gain nothing from threads.
os.environ["OMP_NUM_THREADS"] = "1"

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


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
def trained(tmp_path_factory):
    """A finished run of a small Transformer on the demo corpus. Do not change it."""
    import nmt

    return nmt.train(
        model={"width": 48, "feed_forward": 96, "encoder_layers": 1, "decoder_layers": 1},
        subwords={"vocab_size": 700},
        train={"max_steps": 200, "batch_tokens": 512},
        precision="fp32",
        out=tmp_path_factory.mktemp("trained") / "run",
    ).path


@pytest.fixture(scope="session")
def phrase_run(tmp_path_factory):
    """A finished phrase-based run on part of the demo corpus. Do not change it."""
    import nmt
    from tests.support import phrase_settings

    return nmt.train(**phrase_settings(tmp_path_factory.mktemp("phrase"))).path


@pytest.fixture(scope="session")
def trained_rnn(trained):
    """An RNN with the vocabulary of `trained`, beside it. Do not change it."""
    import nmt

    train = {"max_steps": 120, "batch_tokens": 512}
    model, out = {"name": "rnn", "width": 48}, trained.with_name("rnn")
    return nmt.train(
        model=model, subwords={"vocab_size": 700}, train=train, optim={"lr": 0.015}, precision="fp32", out=out
    ).path


@pytest.fixture(scope="session")
def wmt21(public_data):
    """The folder, and by name each system's and reference's lines."""
    folder = public_data / "wmt21-de-en"
    files = [*folder.glob("system-outputs/*"), *folder.glob("references/*")]
    return folder, {file.name.split(".")[-2]: file.read_text(encoding="utf-8").split("\n")[:-1] for file in files}


@pytest.fixture
def page():
    """A page of headless Chromium. A script's error, or a message of the content policy, fails the test."""
    from playwright.sync_api import sync_playwright

    if not (program := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        pytest.skip("Chromium is not on the PATH")
    flags = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=[*flags, "--disable-component-update", "--disable-sync"]
        )
        opened, errors = browser.new_page(), []
        opened.on("pageerror", errors.append)
        opened.on("console", lambda message: errors.append(message.text) if "Policy" in message.text else None)
        yield opened
        browser.close()
    assert not errors
