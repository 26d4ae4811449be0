import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt import Hypothesis, Translator, UserError
from nmt.base.sentences import split_sentences
from nmt.translation.model_info import ModelInfo


class Echo(Translator):
    def __init__(self):
        super().__init__(ModelInfo("en", "de", "13a", longest_source=20))
        self.seen = []

    def _search(self, sentences, search, n):
        self.seen += sentences
        return [[Hypothesis(s, -1.0), Hypothesis(s.upper(), -len(s))][:n] for s in sentences]


def test_blank_lines_stay_in_place_and_never_reach_the_model():
    echo = Echo()
    assert echo.translate(["", "a", " \t", "b  c", ""]) == ["", "a", "", "b c", ""]
    assert echo.seen == ["a", "b c"]


def test_a_long_line_is_split_at_sentence_ends_and_joined():
    echo, line = Echo(), " ".join(['He said "go away."', "Why?"] * 1000)
    assert echo.translate([line]) == [line]
    assert set(echo.seen) == {'He said "go away."', "Why?"}


def test_parts_are_joined_without_spaces_in_japanese():
    assert Echo().translate(["これは長い文です。" * 4]) == ["これは長い文です。" * 4]


def test_nbest_of_a_split_line_holds_the_best_combinations():
    [found] = Echo().nbest(["a rather long one. short."], 2)
    assert found == [Hypothesis("a rather long one. short.", -2), Hypothesis("a rather long one. SHORT.", -7)]


def test_abbreviations_and_ordinals_end_no_sentence():
    first = "Dr. Smith met Mr. J. Doe in the U.S. on Jan. 3. or so, etc. and left."
    assert split_sentences(f"{first} Then it rained.", 400) == [first, "Then it rained."]


@given(st.text("ab .!。"), st.integers(1, 12))
def test_splitting_loses_nothing_and_respects_the_limit(line, longest):
    parts = split_sentences(line, longest)
    assert "".join(parts).replace(" ", "") == line.replace(" ", "")
    assert all(0 < len(part) <= longest for part in parts)


def test_one_string_is_not_taken_for_a_list_of_characters():
    with pytest.raises(UserError, match="list of sentences"):
        Echo().translate("a sentence")
