"""Helpers that the tests share: they run the real command, and make toy corpora and tiny models."""

import json
import random
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from nmt.base.resources import DEMO_CORPUS
from tests.fork_server import ForkServer

# Tests that need a new interpreter start this command themselves. Others call `run` or `start`, which are much faster.
NMT = [sys.executable, "-m", "nmt"]
API_KEY = "sesame"
WORDS = ["ant", "bee", "cat", "dog", "elk", "fox", "gnu", "hen"]

ARCHITECTURES = {
    "transformer": {},
    "transformer-guided": {"rotary": True, "lexical_share": 0.9},
    "transformer-post": {"norm": "post", "activation": "swiglu", "bias": True, "tie_embeddings": "none"}
    | {"attention_dropout": 0.1, "activation_dropout": 0.1},
    "lstm-dot": {"architecture": "rnn", "embedding_norm": True},
    "gru-additive": {"architecture": "rnn", "cell": "gru", "attention": "additive"},
    "lstm-multihead": {"architecture": "rnn", "attention": "multihead"},
    "gru-plain": {"architecture": "rnn", "cell": "gru", "attention": "none"},
}

_fork_server = ForkServer()


def start(*arguments, cwd=None):
    """Start an `nmt` command in a process of its own, with pipes of text as its streams. Use it in a `with` block."""
    arguments = [str(argument) for argument in arguments]
    if _fork_server.can_run():
        return _fork_server.start(arguments, cwd)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([*NMT, *arguments], cwd=cwd, encoding="utf-8", **pipes)


def run(*arguments, stdin="", cwd=None, status=0):
    """Run an `nmt` command to its end, check its exit status, and return its result."""
    with start(*arguments, cwd=cwd) as process:
        stdout, stderr = process.communicate(stdin)
    assert process.returncode == status, stderr
    return subprocess.CompletedProcess(arguments, status, stdout, stderr)


def refused(*arguments, **options):
    """Run a command that must fail as a user's mistake, and return its message."""
    result = run(*arguments, status=2, **options)
    assert result.stdout == ""
    [message] = result.stderr.splitlines()
    assert message.startswith("nmt: error: ")
    return message


@contextmanager
def serving(*arguments, key=API_KEY):
    """Run `nmt serve` on a free port, and yield its address and its process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NMT_API_KEY", key)
        process = start("serve", "port=0", *arguments)
    with process:
        try:
            addresses = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in process.stderr)
            yield next(filter(None, addresses))[0], process
        finally:
            process.terminate()
            assert "Traceback" not in process.stderr.read()


def toy_corpus(path, pairs=600, reverse=False):
    """Write a corpus in which each target is a copy of its source, or its source reversed."""
    rng = random.Random(0)
    sentences = [rng.choices(WORDS, k=rng.randint(2, 5)) for _ in range(pairs)]
    rows = []
    for source in sentences:
        target = source[::-1] if reverse else source
        rows.append(f"{' '.join(source)}\t{' '.join(target)}")
    return write_lines(path, rows)


def toy_settings(folder, **changes):
    """Return `nmt.train` settings for a run of a second or two. A dict in `changes` is merged into its group."""
    settings = {
        "data": {"train": toy_corpus(folder / "toy.tsv")},
        "model": {"width": 16, "feed_forward": 32, "encoder_layers": 1, "decoder_layers": 1},
        "train": {"max_steps": 12, "batch_tokens": 128},
        "precision": "fp32",
        "out": folder / "run",
    }
    for key, value in changes.items():
        settings[key] = settings.get(key, {}) | value if isinstance(value, dict) else value
    return settings


def metrics(run_folder, split):
    records = map(json.loads, (run_folder / "metrics.jsonl").read_text().splitlines())
    return [record for record in records if record["split"] == split]


def tiny_model(name, vocab=20, joint=True, width=16):
    import torch

    from nmt.neural.architectures import model_class
    from nmt.neural.settings import ModelSettings

    torch.manual_seed(0)
    shape = {"architecture": name, "rotary": True} if name == "mask_predict" else ARCHITECTURES[name]
    settings = ModelSettings(width=width, feed_forward=32, encoder_layers=2, decoder_layers=2, **shape)
    return model_class(settings.architecture)(settings, None if joint else vocab, vocab).eval()


def phrase_settings(folder, **changes):
    """Return `nmt.train` settings for a phrase-based run of a few seconds."""
    rows = (DEMO_CORPUS / "synthetic.train.tsv").read_text().splitlines(keepends=True)
    (folder / "part.tsv").write_text("".join(rows[:2000]))
    data = {"train": folder / "part.tsv", "src_lang": "en", "tgt_lang": "de"}
    return {"model": "phrase", "data": data, "tune": {"iterations": 2, "nbest": 30}, "out": folder / "run"} | changes


def write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def read_units(*paths, **settings):
    """Return the translation units of all the corpora in these files."""
    from nmt.corpus.corpora import open_corpora
    from nmt.corpus.settings import CleanSettings

    return [unit for corpus in open_corpora([*map(str, paths)], CleanSettings(**settings)) for unit in corpus.units]


def read_pairs(*paths, **settings):
    return [(unit.source.strip(), unit.target.strip()) for unit in read_units(*paths, **settings) if not unit.problem]


def noisy_copies(sentences, rate, seed):
    """Return translations of a known quality, in which each word is wrong with probability `rate`."""
    rng = random.Random(seed)
    return [" ".join("oops" if rng.random() < rate else word for word in line.split()) for line in sentences]


def toy_sentences(count, seed=0):
    rng = random.Random(seed)
    return [" ".join(rng.choices(WORDS, k=rng.randint(5, 14))) for _ in range(count)]


def wait_for(condition, process=None, seconds=120):
    """Wait until `condition()` is true. Fail if the time runs out, or if `process` ends first."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None
        time.sleep(0.005)


def scripted(translations, src_lang="en", tgt_lang="de", known=None, **habits):
    """Return a model that looks up whole sentences, and else each word. `seen` lists what it was asked.

    With a `known` text, it knows the words and characters of that text, as a neural model knows its training set.
    """
    import math

    from nmt.translation.hypothesis import Hypothesis
    from nmt.translation.known_words import KnownWords
    from nmt.translation.model_info import Habits, ModelInfo
    from nmt.translation.translator import Translator

    class Words(KnownWords):
        def can_read(self, character):
            return character in known

        def rarity(self, word):
            if not set(word) <= set(known):
                return math.inf
            return 1 + known.index(word) / len(known) if word in re.findall(r"\w+", known) else 2 + len(word) // 2

        def is_unseen(self, word):
            return word.lower() not in known.lower()

    class Scripted(Translator):
        def _search(self, sentences, search, n):
            self.seen += sentences
            return [[Hypothesis(translations.get(text) or re.sub(r"\w+", look_up, text), 0.0)] for text in sentences]

    def look_up(match):
        return translations.get(match[0], match[0])

    model = Scripted(ModelInfo(src_lang, tgt_lang, "13a", 1000, Habits(**habits)))
    model.seen = []
    if known:
        model.known_words = Words()
    return model
