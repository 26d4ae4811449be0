import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.smt import pruning
from nmt.smt.phrase import extract, extracted_table
from nmt.smt.phrase.export import moses_lines
from nmt.smt.phrase.extract import DISCONTINUOUS, MONOTONE, SWAP, phrase_extractor
from nmt.smt.phrase.extracted_table import ExtractedTable, build_table
from nmt.smt.phrase.quantization import dequantize, quantize
from tests.smt.support import aligned_corpus, noise, parse_links


def occurrences(english, german, links, longest=7):
    extracted = phrase_extractor(aligned_corpus([english], [german], [links])[0], longest).extract(0)
    fields = extracted[
        ["source_start", "source_length", "target_start", "target_length", "previous_orientation", "next_orientation"]
    ].tolist()
    return {
        (" ".join(english.split()[i : i + m]), " ".join(german.split()[j : j + n])): (a, b)
        for i, m, j, n, a, b in fields
    }


def test_the_textbook_sentence_has_24_pairs():
    english, german = (
        "michael assumes that he will stay in the house",
        "michael geht davon aus , dass er im haus bleibt",
    )
    pairs = occurrences(english, german, parse_links("0-0 1-1 1-2 1-3 2-5 3-6 4-9 5-9 6-7 7-7 8-8"), longest=10)
    assert len(pairs) == 24
    assert {("that", "dass"), ("that", ", dass")} <= pairs.keys()
    assert ("will", "bleibt") not in pairs
    assert pairs["michael", "michael"] == (MONOTONE, MONOTONE)
    assert pairs["in the house", "im haus"] == (DISCONTINUOUS, SWAP)
    assert pairs["will stay", "bleibt"] == (DISCONTINUOUS, DISCONTINUOUS)


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=7), st.integers(1, 7))
def test_extraction_equals_the_definition(links, longest):
    spans = [range(a, b) for a, b in itertools.combinations(range(7), 2) if b - a <= longest]
    expected = {
        (" ".join(map(str, s)), " ".join(map(str, t)))
        for s in spans
        for t in spans
        if any(i in s for i, _ in links) and all((i in s) == (j in t) for i, j in links)
    }
    assert occurrences("0 1 2 3 4 5", "0 1 2 3 4 5", links, longest).keys() == expected


def exported(folder, sources, targets, links, threads=1, prune=0):
    folder.mkdir(exist_ok=True)
    corpus, vocabularies = aligned_corpus(sources, targets, links)
    build_table(corpus, phrase_extractor(corpus, 7), prune, folder, threads)
    table = ExtractedTable(folder, corpus.source.words, corpus.target.words)
    return sorted(moses_lines(table, corpus.source.words, *(vocabulary.words() for vocabulary in vocabularies)))


@given(st.floats(-60, 0))
def test_a_byte_keeps_a_log_probability_closely(log_prob):
    [stored] = dequantize(quantize(np.array([log_prob])))
    assert abs(stored - log_prob) <= 0.001 + 0.032 * (-log_prob) ** 0.5


def test_pruning_drops_long_singletons_and_leaves_the_other_scores(tmp_path, monkeypatch):
    corpus = (["a b", "a b", "b c", "d"], ["x y", "x y", "y z", "w"], [{(0, 0), (1, 1)}] * 3 + [{(0, 0)}])
    whole = exported(tmp_path / "whole", *corpus)
    assert exported(tmp_path / "small", *corpus, prune=100) == whole
    monkeypatch.setattr(pruning, "MIN_SINGLETONS", 1)
    assert exported(tmp_path / "repetitive", *corpus, prune=1) == whole
    [dropped] = set(whole) - set(exported(tmp_path / "pruned", *corpus, prune=100))
    assert dropped[0].startswith("b c ||| y z |||")


def test_a_large_table_drops_the_singletons_whose_target_has_an_unlinked_edge(tmp_path, monkeypatch):
    corpus = (["a", "a", "b", "c d"], ["x u", "x u", "v y w", "p q r"], [{(0, 0)}] * 2 + [{(0, 1)}, {(0, 0), (1, 2)}])
    whole = exported(tmp_path / "whole", *corpus, prune=0.15)
    monkeypatch.setattr(extracted_table, "MANY_PHRASE_PAIRS", 1)
    assert exported(tmp_path / "unpruned", *corpus) == whole
    dropped = set(whole) - set(exported(tmp_path / "pruned", *corpus, prune=0.15))
    assert {line.split(" ||| ")[1] for line, _ in dropped} == {"v y", "y w", "v y w", "p q", "q r"}


def test_scores_are_as_worked_out_by_hand(tmp_path):
    lines = exported(tmp_path, ["a", "a", "a", "b"], ["x", "x", "y", "y"], [{(0, 0)}] * 4)
    source, target, scores, links = lines[0][0].split(" ||| ")
    # Two pairs are seen once and one twice, so the discount is 1/2. a has two partners and x one, of three pairs.
    smoothed = 2 - 0.5 + 0.5 * 2 * 1 / 3
    assert (source, target, links) == ("a", "x", "0-0")
    assert list(map(float, scores.split())) == pytest.approx([smoothed / 2, 1, smoothed / 3, 2 / 3], abs=0.02)
    orientations = np.array(lines[0][1].split(" ||| ")[2].split(), float).reshape(2, 3)
    assert orientations.sum(1) == pytest.approx([1, 1], abs=0.02)
    assert (orientations[:, 0] > 0.8).all()
    assert (orientations > 0).all()


def test_spilling_to_many_files_gives_the_same_table(tmp_path, monkeypatch):
    whole = exported(tmp_path / "whole", *noise(0))
    monkeypatch.setattr(extract, "WORDS_PER_PART", 20)
    assert exported(tmp_path / "spilled", *noise(0), threads=2) == whole
    assert len(list((tmp_path / "spilled").iterdir())) == 2

    corpus, _ = aligned_corpus(*noise(0))
    words = (corpus.source.words, corpus.target.words)
    found = [ExtractedTable(tmp_path / name, *words).look_up(words[0][:30], 5) for name in ("whole", "spilled")]
    np.testing.assert_equal(*found)


def test_markup_is_escaped_in_the_export(tmp_path):
    [(line, _)] = exported(tmp_path, ["|||"], ["[&#124;&amp;]"], [{(0, 0)}])
    assert line.split(" ||| ")[:2] == ["&#124;&#124;&#124;", "&#91;&#38;#124;&amp;&#93;"]
