"""Tests glossaries, URLs and placeholders with every kind of model."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sacrebleu import sentence_chrf

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.translation.glossary import Glossary
from nmt.translation.masking import MaskedSource
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term, missing_terms
from tests.support import run, scripted, write_lines

TERMS = {"dog": "Vierbeiner", "old man": "ältere Herr", "man": "Kerl", "garden": "iGarten™", "sees": "見る"}
VERBATIM = [
    "https://example.org/a_b?x=1&y=%20z",
    "https://de.wikipedia.org/wiki/Köln",
    "%s",
    "%zu",
    "%(count)d",
    "%1$s",
    "{name}",
    "{0}",
    "{{ user }}",
    "me@example.org",
]


@pytest.fixture(scope="module", params=["trained", "trained_rnn", "phrase_run", "exported"])
def folder(request, tmp_path_factory):
    if request.param == "exported":
        return nmt.export(request.getfixturevalue("trained"), format="ctranslate2", out=tmp_path_factory.mktemp("ct2"))
    return request.getfixturevalue(request.param)


def terms_of(line, glossary=None):
    model = scripted({})
    model.glossary = glossary or Glossary()
    return [term for sentence in model.reader(SearchSettings()).sentences([line]) for term in sentence.terms]


def test_the_longest_whole_term_matches_and_only_a_term_with_capitals_is_case_sensitive():
    glossary = Glossary([*TERMS.items(), ("US", "USA"), ("東京", "Tokio")])
    sentence = "Old man, dogs and a Dog see us in the US at www.dog.org 今日東京へ"
    assert [term.targets[0] for term in terms_of(sentence, glossary)] == [
        "ältere Herr",
        "Vierbeiner",
        "USA",
        "www.dog.org",
        "Tokio",
    ]


def test_ordinary_text_has_no_placeholder():
    assert terms_of("50%s of 100%ig, 20 % off {a b} and 5%d e.g. at home.Then") == []


@given(st.lists(st.sampled_from([*VERBATIM, "14", "word", "15,"]), max_size=8).map(" ".join))
def test_masking_is_undone(sentence):
    terms = [
        Term(*match.span(), (match[0],), True) for match in re.finditer("|".join(map(re.escape, VERBATIM)), sentence)
    ]
    mask = MaskedSource(sentence, terms)
    assert not terms_of(mask.source)
    assert mask.restore(mask.source) == sentence
    assert not missing_terms(sentence, terms)


def test_every_term_appears_as_whole_words(folder, trained):
    sentences = ["The old man sees the dog in the garden.", *PreparedCorpus(trained / "data").sides("test")[0][:60]]
    unconstrained = nmt.load(folder).translate(sentences)
    translator = nmt.load(folder, glossary=TERMS)
    nbest_lists = translator.nbest(sentences, 3)
    assert [hypotheses[0].text for hypotheses in nbest_lists] == translator.translate(sentences)
    for sentence, before, hypotheses in zip(sentences, unconstrained, nbest_lists, strict=True):
        wanted = [TERMS[term] for term in re.findall(r"\b(old man|man|dog|garden|sees)\b", sentence.lower())]
        assert wanted or hypotheses[0].text == before
        for term in wanted:
            pattern = term if term == "見る" else rf"(?<![a-zäöüß]){term}(?![a-zäöüß])"
            for hypothesis in hypotheses:
                assert re.search(pattern, hypothesis.text, re.IGNORECASE)


@pytest.mark.parametrize("model", ["trained", "phrase_run"])
def test_terms_from_the_references_mostly_help_and_are_placed_not_appended(request, model, tmp_path):
    folder = request.getfixturevalue(model)
    glossary = {
        "lamp": "Lampe",
        "garden": "Garten",
        "key": "Schlüssel",
        "book": "Buch",
        "car": "Auto",
        "kitchen": "Küche",
    }
    sources, references = PreparedCorpus(folder / "data").sides("test")
    before = nmt.load(folder).translate(sources)
    after = nmt.load(folder, glossary=glossary).translate(sources)
    # Sentences are counted, because a single loop of so small a network can outweigh all the gains in BLEU.
    gains = [
        sentence_chrf(new, [reference]).score - sentence_chrf(old, [reference]).score
        for old, new, reference in zip(before, after, references, strict=True)
    ]
    assert sum(gain > 0 for gain in gains) >= sum(gain < 0 for gain in gains)
    terms = write_lines(tmp_path / "terms.tsv", ["de\ten", "Katze\tdog"])
    printed = run("translate", f"checkpoint={folder}", f"glossary={terms}", stdin="The dog sees the man.").stdout
    assert re.fullmatch(r".*\bKatze\b.*\.\n", printed)


def test_urls_and_placeholders_come_through_unchanged(folder):
    sentences = [f"The man gives {text} to the child and sees {text}." for text in VERBATIM] + ["%s", "{a}{b}: %d"]
    translations = nmt.load(folder).translate(sentences, {"align": True})
    for text, translation in zip(VERBATIM, translations[:-2], strict=True):
        assert translation.count(text) == 2
    assert "%s" in translations[-2]
    assert all(text in translations[-1] for text in ("{a}", "{b}", "%d"))


@pytest.mark.parametrize("translation", ["連絡はbob@x.comとwww.x.comへ", "an bob@x.com und die www.x.com-Seite"])
def test_an_address_that_touches_other_words_is_not_appended_again(translation):
    source = "to bob@x.com and www.x.com"
    assert scripted({source: translation}).translate([source]) == [translation]
