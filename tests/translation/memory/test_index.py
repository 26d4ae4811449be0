import random

import pytest
from rapidfuzz.distance import Levenshtein

from nmt.translation.memory import index
from nmt.translation.memory.index import NearIndex


def zipf_sentence(rng):
    return [f"w{int(2000 ** rng.random())}" for _ in range(rng.randint(2, 15))]


@pytest.mark.parametrize("seed", range(3))
def test_the_index_finds_as_near_a_text_as_a_search_through_all(seed):
    rng = random.Random(seed)
    sentences = [zipf_sentence(rng) for _ in range(1500)]
    near = NearIndex(map(" ".join, sentences))
    for sentence in rng.sample(sentences, 40):
        query = [word if rng.random() < 0.7 else "new" for word in sentence] + ["more"] * rng.randint(0, 1)
        best = max(Levenshtein.normalized_similarity(query, other) for other in sentences)
        found = [similarity for _, similarity in near.nearest(" ".join(query), 1)]
        assert found == ([pytest.approx(best)] if best >= 0.5 else [])


def test_rare_words_find_a_match_when_the_common_ones_are_left_out(monkeypatch):
    monkeypatch.setattr(index, "_MOST_POSTINGS", 50)
    near = NearIndex(f"open the file number{number} now" for number in range(1000))
    assert near.nearest("open the file number777 later", 1) == [(777, pytest.approx(0.8))]


@pytest.mark.parametrize(
    ("query", "row", "similarity"),
    [
        ("_Save the <b>file</b>…", 0, 1),
        ("SAVE THE FILE!", 1, 1),
        ("ファイルを閉く", 2, 6 / 7),
        ("फ़ाइल बंद करें", 3, 2 / 3),
    ],
)
def test_marks_and_case_only_break_ties_and_words_are_counted_in_any_script(query, row, similarity):
    near = NearIndex(["Save the file", "SAVE THE FILE", "ファイルを開く", "फ़ाइल सेव करें"])
    assert near.nearest(query, 1) == [(row, pytest.approx(similarity))]


def test_text_without_words_matches_nothing():
    assert NearIndex(["…", "a b"]).nearest("…", 1) == []
    assert NearIndex([]).nearest("a b", 1) == []
