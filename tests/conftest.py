import logging
import os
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
