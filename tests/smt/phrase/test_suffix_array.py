import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmt
from nmt.smt.phrase import table
from nmt.smt.phrase.extract import phrase_extractor
from nmt.smt.phrase.extracted_table import ExtractedTable, build_table
from nmt.smt.phrase.suffix_array import table as suffix_array
from nmt.smt.phrase.suffix_array.index import index_corpus, links_of
from nmt.smt.phrase.suffix_array.sampling import MAX_MATCH, find_matches
from tests.smt.support import aligned_corpus, noise
from tests.support import refused, run, write_lines

seeds = st.integers(0, 10**6)
sentences = st.lists(st.sampled_from([0, 3, 4, 5]), min_size=1, max_size=8).map(lambda words: np.array(words, np.int32))


def open_table(folder, corpus, trained_pairs=None):
    suffix_array.build_index(corpus, trained_pairs or corpus.source.size, folder)
    return suffix_array.SuffixArrayTable(folder)


def rows_by_pair(pairs):
    return {(*span, *pairs.target(row)): row for row, span in enumerate(pairs.spans.tolist())}


@given(seeds, sentences)
def test_matches_are_the_occurrences_inside_one_sentence(seed, sentence):
    corpus, _ = aligned_corpus(*noise(seed, pairs=8))
    source, target = index_corpus(corpus)
    assert all(links_of(source, target).pair_links(n) == corpus.links.pair_links(n) for n in range(8))

    expected = {}
    for start in range(len(sentence)):
        for end in range(start + 1, len(sentence) + 1):
            phrase = sentence[start:end].tolist()
            positions = {p for p in range(len(source.text)) if source.text[p : p + len(phrase)].tolist() == phrase}
            if positions:
                expected[start, end] = positions
    matches = find_matches(source, sentence).tolist()
    assert {(start, end): set(source.suffixes[low:high]) for start, end, low, high in matches} == expected


@given(seeds, sentences)
def test_without_sampling_it_finds_the_pairs_and_counts_of_the_extracted_table(tmp_path_factory, seed, sentence):
    corpus, _ = aligned_corpus(*noise(seed, pairs=20))
    folder = tmp_path_factory.mktemp("tables")
    build_table(corpus, phrase_extractor(corpus, 7), 0, folder, 1)
    expected = ExtractedTable(folder, corpus.source.words, corpus.target.words).look_up(sentence, 1000)
    found = open_table(folder, corpus).look_up(sentence, 1000)
    rows = rows_by_pair(found)
    assert rows.keys() == rows_by_pair(expected).keys()
    for pair, expected_row in rows_by_pair(expected).items():
        assert found.counts[rows[pair]] == expected.counts[expected_row]
        if found.counts[rows[pair]] == 1:
            assert found.pair_links(rows[pair]) == expected.pair_links(expected_row)
            lexical = [table.LEXICAL_DIRECT, table.LEXICAL_INVERSE]
            assert found.scores[rows[pair], lexical] == pytest.approx(expected.scores[expected_row, lexical], abs=0.15)


def test_a_sample_gives_nearly_the_probabilities_of_all_occurrences_and_misses_no_addition(tmp_path):
    targets = [*np.random.default_rng(0).choice(["x", "y"], 5000, p=[0.8, 0.2]), "z"]
    corpus, (_, vocabulary) = aligned_corpus(["a"] * 5001, targets, [{(0, 0)}] * 5001)
    pairs = open_table(tmp_path, corpus, 5000).look_up(corpus.source.words[:1], 10)
    assert pairs.words[:, 0].tolist() == vocabulary.look_up("xyz").tolist()
    assert pairs.counts.sum() == suffix_array.SAMPLE_SIZE + suffix_array.ADDED_WEIGHT
    assert np.exp(pairs.scores[:2, table.DIRECT]) == pytest.approx([0.8, 0.2], abs=0.07)


def test_phrases_are_as_long_as_the_match(tmp_path):
    line = " ".join(map(str, range(70)))
    corpus, _ = aligned_corpus([line], [line], [{(k, k) for k in range(70)}])
    pairs = open_table(tmp_path, corpus).look_up(corpus.source.words, 10)
    assert pairs.lengths.max() == MAX_MATCH
    assert pairs.pair_links(pairs.lengths.argmax()) == [(k, k) for k in range(MAX_MATCH)]


def test_the_decoder_uses_a_phrase_of_more_than_seven_words(suffix_array_run):
    rows = [row.split("\t") for row in (suffix_array_run / "data/train.tsv").read_text().splitlines()]
    source, target = max(rows, key=lambda row: len(row[0]))
    model = nmt.load(suffix_array_run)
    model.weights[[feature.name for feature in model.features].index("phrases")] = -20
    [[best]] = model.nbest([source], 1, {"align": True})
    assert (best.text, len(best.segments)) == (target, 1)
    assert best.segments[0].end > 7
    assert max(i for i, _ in best.alignment) == source.count(" ")


def test_added_translations_are_used_at_once_and_stay_when_more_are_added(suffix_array_run, tmp_path):
    first = ["The man sees the wombat.\tDer Mann sieht den Plumpbeutler.", "The man sees.\tDer Herr schaut."]
    write_lines(tmp_path / "first.tsv", first)
    write_lines(tmp_path / "second.tsv", ["The woman finds the quoll.\tDie Frau findet den Beutelmarder."])
    log = run("train", f"init={suffix_array_run}", "data.train=first.tsv", "out=first", cwd=tmp_path).stderr
    assert "no effect" not in log
    assert "Tuning" not in log
    second = nmt.train(init=tmp_path / "first", data={"train": tmp_path / "second.tsv"}, out=tmp_path / "second")
    shutil.rmtree(tmp_path / "first")

    sentences = ["The woman finds the wombat.", "The man sees the quoll.", "The man sees."]
    translations = nmt.load(second.path).translate(sentences)
    assert [text.split()[-1] for text in translations] == ["Plumpbeutler.", "Beutelmarder.", "schaut."]
    assert translations[2] == "Der Herr schaut."
    assert "wombat" in nmt.load(suffix_array_run).translate(sentences)[0]
    assert (second.path / "data/test.tsv").read_text() == (suffix_array_run / "data/test.tsv").read_text()


def test_what_needs_the_other_kind_of_table_says_so(phrase_run, suffix_array_run, tmp_path):
    write_lines(tmp_path / "more.tsv", ["a\tb"])
    assert "model.table=suffix_array" in refused("train", f"init={phrase_run}", "data.train=more.tsv", cwd=tmp_path)
    with pytest.raises(nmt.UserError, match=r"model\.table=extracted"):
        nmt.export(suffix_array_run, format="moses", out=tmp_path / "tables")
    moved = shutil.copytree(suffix_array_run / "best", tmp_path / "a/b/moved")
    with pytest.raises(nmt.UserError, match=r"without its run.*add data\.valid"):
        nmt.train(init=moved, data={"train": tmp_path / "more.tsv"}, out=tmp_path / "run")
