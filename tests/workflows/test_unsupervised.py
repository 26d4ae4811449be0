import json
import random

import numpy as np
import pytest

import nmt
from nmt.base.resources import DEMO_CORPUS
from nmt.smt.sentences import Vocabulary
from nmt.smt.unsupervised.embeddings import learn_embeddings
from nmt.smt.unsupervised.mapping import Side, induce_lexicons
from nmt.workflows.unsupervised import neural
from tests.support import refused, run, write_lines

ENGLISH = [row.split("\t")[0] for row in (DEMO_CORPUS / "synthetic.train.tsv").read_text().splitlines()[1:]]
CYRILLIC = str.maketrans("abcdefghijklmnopqrstuvwxyz", "абвгдежзиклмнопрстуфхцчшэю")


def simple(line):
    return line.lower().replace(",", " ,").replace(".", " .")


def respelt(line):
    return " ".join(f"{word}o" if len(word) > 2 else word for word in simple(line).split())


def test_a_cipher_in_another_script_is_solved_from_a_few_given_words():
    vocabulary = Vocabulary()
    halves = [ENGLISH[:3000], [simple(line).translate(CYRILLIC) for line in ENGLISH[3000:6000]]]
    texts = [vocabulary.encode(simple(line).split() for line in half) for half in halves]
    words = vocabulary.words()
    sides = [Side(found, [words[word] for word in found.words]) for found in map(learn_embeddings, texts)]
    common = sides[0].spellings[:30]
    given = [(rank, sides[1].spellings.index(word.translate(CYRILLIC))) for rank, word in enumerate(common)]
    lexicon, _ = induce_lexicons(*sides, given)
    rows = zip(lexicon.words, lexicon.translations, strict=True)
    ranks = [[words[word] for word in row].count(words[source].translate(CYRILLIC)) for source, row in rows]
    # The corpus uses many nouns in exactly the same way, so only their class can be found.
    assert np.mean(ranks[30:]) > 0.3
    assert [words[row[0]] for row in lexicon.translations[:30]] == [word.translate(CYRILLIC) for word in common]


def test_a_run_resumes_translates_both_ways_and_only_reports_its_test_set(tmp_path, monkeypatch, caplog):
    test = write_lines(tmp_path / "test.tsv", [f"{simple(line)}\t{respelt(line)}" for line in ENGLISH[:20]])
    settings = {
        "mono": [
            write_lines(tmp_path / "text.en", map(simple, ENGLISH[:1200])),
            write_lines(tmp_path / "text.eo", map(respelt, ENGLISH[1200:2400])),
        ],
        "data": {"test": test, "bleu_tokenize": "none"},
        "model": {"width": 32, "feed_forward": 32, "encoder_layers": 1, "decoder_layers": 1},
        "train": {"max_steps": 60, "batch_tokens": 256},
        "phrase_rounds": 1,
        "rounds": 2,
        "round_sentences": 400,
        "precision": "fp32",
        "out": tmp_path / "run",
    }

    def train_only_the_first_round(round_run, original=neural.run_training, **options):
        if round_run.settings.init:
            raise KeyboardInterrupt
        return original(round_run, **options)

    with monkeypatch.context() as patch:
        patch.setattr(neural, "run_training", train_only_the_first_round)
        with pytest.raises(KeyboardInterrupt):
            nmt.unsupervised(**settings)
    caplog.clear()
    folder = nmt.unsupervised(**settings).path
    assert caplog.text.count("Budget:") == 1
    assert json.loads((folder / "stages/phrase-1/figures.json").read_text())["test_bleu"] > 50
    assert simple(ENGLISH[0]) not in (folder / "stages/pairs-1/train.1.jsonl").read_text()
    assert (nmt.load(folder).info.tgt_lang, nmt.load(folder, tgt_lang="en").info.src_lang) == ("eo", "eo")
    assert len(nmt.evaluate(folder).translations) == 20
    with pytest.raises(nmt.UserError, match="holds another run"):
        nmt.unsupervised(**settings | {"rounds": 3})


def test_a_lexicon_that_fails_stops_the_run_at_once_and_names_the_remedy(tmp_path):
    rng = random.Random(0)
    for language, letters in (("en", "abcdefghij"), ("ru", "абвгдежзик")):
        words = ["".join(rng.choices(letters, k=5)) for _ in range(1500)]
        write_lines(tmp_path / f"text.{language}", [" ".join(rng.choices(words, k=8)) for _ in range(1500)])
    with pytest.raises(nmt.UserError, match=r"lexicon has failed.*dictionary=FILE"):
        nmt.unsupervised(
            mono=[tmp_path / "text.en", tmp_path / "text.ru"], train={"max_steps": 1}, out=tmp_path / "run"
        )
    assert not (tmp_path / "run").exists()
    source, target = ((tmp_path / f"text.{language}").read_text().split()[0] for language in ("en", "ru"))
    dictionary = write_lines(tmp_path / "words.txt", [f"{target} {source}", "a b"])
    with pytest.raises(nmt.UserError, match="put the source language first"):
        nmt.unsupervised(mono=[tmp_path / "text.en", tmp_path / "text.ru"], dictionary=dictionary, out=tmp_path / "run")
    assert "mono takes two files" in refused("unsupervised", "mono=text.en", cwd=tmp_path)


def test_a_sweep_trains_on_two_devices_and_can_be_compared(tmp_path):
    write_lines(tmp_path / "text.en", map(simple, ENGLISH[:600]))
    write_lines(tmp_path / "text.eo", map(respelt, ENGLISH[600:1200]))
    write_lines(tmp_path / "test.tsv", [f"{simple(line)}\t{respelt(line)}" for line in ENGLISH[2000:2010]])
    settings = ["mono=[text.en,text.eo]", "data.test=test.tsv", "phrase_rounds=0", "rounds=1", "round_sentences=100"]
    network = ["model.width=16", "train.max_steps=2", "devices=1,2"]
    log = run("unsupervised", "-m", *settings, *network, "out=sweep", cwd=tmp_path).stderr
    assert log.count("in each of 2 processes") == 1
    assert len(nmt.compare([tmp_path / "sweep"], split="test").systems) == 2
