import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmt
from nmt.smt.phrase.readings import Reader
from tests.support import write_lines

# A made-up language. Its case endings are lost in translation, but "ne" at either end of a word negates it.
NOUNS = {
    "kotlar": "smith",
    "pastir": "shepherd",
    "rybnik": "pond",
    "zahrod": "garden",
    "kolesk": "wheel",
    "mlynar": "miller",
    "hribov": "mushroom",
    "dubrav": "grove",
}
NAMES = ["Borislav", "Miroslav", "Ludmila", "Jaromir"]
UNSEEN = {"kotlarom", "kotlarune", "nekotlaru"}


def translations_of_words():
    words = {stem + ending: noun for stem, noun in NOUNS.items() for ending in ("a", "u", "om")}
    for stem, noun in NOUNS.items():
        words |= {f"{stem}une": f"un{noun}", f"ne{stem}u": f"un{noun}"}
    return {word: target for word, target in words.items() if word not in UNSEEN}


@pytest.fixture(scope="module", params=["phrase", "hiero", "suffix_array"])
def model(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inflected")
    rng = random.Random(0)
    words = translations_of_words() | {name: name for name in NAMES} | {"vidi": "sees"}
    sentences = [rng.sample(sorted(words), rng.randint(2, 4)) for _ in range(1500)]
    rows = [f"{' '.join(sentence)}\t{' '.join(map(words.get, sentence))}" for sentence in sentences]
    kind = {"name": "phrase", "table": "suffix_array"} if request.param == "suffix_array" else request.param
    data = {"train": write_lines(folder / "corpus.tsv", rows), "held_out": 20}
    return nmt.load(nmt.train(model=kind, data=data, tune={"method": "none"}, out=folder / "run").path)


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("kotlarom", "smith"),
        ("zahroddu", "garden"),
        ("rybnika-kotlarom", "pond smith"),
        ("rybnikakoleskom", "pond wheel"),
        ("kotlarune", "kotlarune"),
        ("nekotlaru", "nekotlaru"),
        ("Borislava", "Borislava"),
        ("kotlar_om", "kotlar_om"),
        ("kotlarOm", "kotlarOm"),
        ("xyzzy", "xyzzy"),
    ],
)
def test_a_form_or_a_compound_is_translated_and_a_negation_a_name_or_a_code_is_not_guessed_at(model, word, expected):
    assert model.translate([f"pastira vidi {word}"]) == [f"shepherd sees {expected}"]


def test_a_script_that_is_written_in_capitals_is_guessed_at_too(tmp_path):
    cherokee = {letter: 0x13A0 + letter - ord("a") for letter in range(ord("a"), ord("z") + 1)}
    rows = [f"{word.translate(cherokee)}\t{target}" for word, target in translations_of_words().items()]
    corpus = write_lines(tmp_path / "corpus.tsv", rows)
    data = {"train": corpus, "valid": corpus, "test": corpus}
    model = nmt.load(nmt.train(model="phrase", data=data, tune={"method": "none"}, out=tmp_path / "run").path)
    assert model.translate(["kotlarom".translate(cherokee)]) == ["smith"]


def test_the_copy_stays_a_rival_and_is_all_there_is_without_backoff(model):
    [nbest] = model.nbest(["vidi kotlarom"], 100, {"threshold": 100})
    copies = {hypothesis.text: hypothesis.features["unknown_words"] for hypothesis in nbest}
    assert (copies["sees smith"], copies["sees kotlarom"]) == (0, 1)
    assert model.translate(["vidi kotlarom"], search={"backoff": False}) == ["sees kotlarom"]


def test_a_guess_is_aligned_with_its_word(model):
    [[best]] = model.nbest(["vidi rybnika-kotlarom"], 1, {"align": True})
    assert best.alignment == ((0, 0), (1, 1), (1, 2))


def test_a_rule_is_trusted_as_far_as_it_keeps_translations():
    words = translations_of_words()
    reader = Reader(words, lambda first, second: words[first] == words[second])
    best = reader.readings("kotlarom")[0]
    assert words[best.words[0]] == "smith"
    assert best.trust > 0.8
    assert max(reading.trust for reading in reader.readings("kotlarune")) < 0.01


@given(st.sets(st.text("abc", min_size=1, max_size=9), max_size=60), st.text("abc-", min_size=1, max_size=14))
def test_a_reading_is_made_of_known_words_and_the_surest_comes_first(known, word):
    readings = Reader(known, lambda first, second: first[0] == second[-1]).readings(word)
    assert all(reading.words and set(reading.words) <= known for reading in readings)
    trusts = [reading.trust for reading in readings]
    assert trusts == sorted(trusts, reverse=True)
    assert all(0 <= trust <= 1 for trust in trusts)
    assert (word in known) == ((1, (word,)) in readings)
