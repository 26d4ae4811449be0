import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nmt.base.text import normalize_spaces, to_single_line
from nmt.smt.settings import WordSettings
from nmt.smt.words import WordTokenizer, detokenize, tokenize, tokenize_by_pattern


@given(st.text() | st.text("ab1 .,-'&#;32￭猫がカーก่。\u00a0"))
@example("<s> </s> ▁ @@ | ||| &amp; &#32; a\u00a0b ½ ﬁ 🐕")
def test_tokenising_is_reversible(text):
    line = normalize_spaces(to_single_line(text))
    assert detokenize(tokenize(line)) == line
    assert tokenize(line) == tokenize_by_pattern(line)
    assert all(token and " " not in token for token in tokenize(line))


@pytest.mark.parametrize(
    ("line", "tokens"),
    [
        ('He said: "It\'s 3.5 well-known..."', 'He said ￭: "￭ It ￭\'s 3.5 well-known ￭... ￭"'),
        ("私はTomのコーヒーが好き。", "私 は Tom の コーヒー が 好 き 。"),
        ("ที่นี่ ดี", "ที่ นี่ &#32; ดี"),
    ],
)
def test_text_is_cut_where_a_reader_would(line, tokens):
    assert tokenize(line) == tokens.split(" ")


def test_the_first_word_gets_its_usual_case_and_its_capital_back():
    words = WordTokenizer.learn(["The dog sees Tom.", "Tom sees the dog."], WordSettings())
    assert [words.split(line)[0] for line in ("The dog.", "Tom runs.", "Unseen word.")] == ["the", "Tom", "Unseen"]
    assert words.join(['"￭', "the", "dog", "￭."]) == '"The dog.'


def test_tokenised_text_is_left_as_it_is():
    lines = ["A man &apos;s dog , too .", "the u.s. flag ."]
    words = WordTokenizer.learn(lines, WordSettings())
    assert [words.split(line) for line in lines] == [line.split() for line in lines]
    assert words.join(["the", "flag", "."]) == "the flag ."
