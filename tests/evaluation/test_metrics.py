import pytest

import nmt

MARY = ["Mary did not slap the green witch", "Mary did not smack the green witch", "Mary did not hit a green sorceress"]


def bleu(hypothesis, references, **settings):
    return nmt.score([hypothesis], [[reference] for reference in references], **settings)["bleu"]


def test_the_textbook_sentence():
    score = bleu(
        "In this sense, these measures partially undermine the democratic system of the United States.",
        ["In this sense, the measures will partially undermine the American democratic system."],
    )
    assert score.score == pytest.approx(26.52, abs=0.005)
    assert score.details["precisions"] == pytest.approx([75.0, 40.0, 21.4, 7.7], abs=0.05)
    assert (score.details["hyp_length"], score.details["ref_length"], score.details["brevity_penalty"]) == (16, 14, 1)
    assert score.signature.startswith("nrefs:1|case:mixed|eff:no|tok:13a")


def test_repeated_words_are_clipped():
    references = ["The lunatic is on the grass", "There is a lunatic upon the grass"]
    score = bleu("The the the the the the the", references, lowercase=True)
    assert score.details["precisions"][0] == pytest.approx(100 * 2 / 7)


@pytest.mark.parametrize(
    ("hypothesis", "references", "expected", "penalty"),
    [
        ("I fear David", ["I am afraid Dave", "I am scared Dave", "I have fear David"], 50.67, 0.717),
        ("Mary no slap the witch green", MARY, 34.56, 0.846),
        ("Mary did not give a smack to a green witch", MARY, 55.78, 1),
    ],
)
def test_several_references_at_order_two(hypothesis, references, expected, penalty):
    score = bleu(hypothesis, references, bleu_order=2)
    assert score.score == pytest.approx(expected, abs=0.005)
    assert score.details["brevity_penalty"] == pytest.approx(penalty, abs=0.001)
    assert "order:2" in score.signature


@pytest.mark.parametrize(
    ("reference", "tokenizer"),
    [
        ("我今天在图书馆看了一本书。", "zh"),
        ("私は今日図書館で本を読みました。", "char"),
        ("나는 오늘 도서관에서 책을 읽었다.", "char"),
        ("วันนี้ฉันอ่านหนังสือที่ห้องสมุด", "char"),
        ("The sign in the old library says 書 and nothing else.", "13a"),
    ],
)
def test_the_tokeniser_suits_the_script(reference, tokenizer):
    score = bleu(reference[:-2], [reference])
    assert f"tok:{tokenizer}|" in score.signature
    assert score.score > 50


def test_unequal_counts_are_refused():
    with pytest.raises(nmt.UserError, match="3 sentences but reference set 1 has 2"):
        nmt.score(["a", "b", "c"], ["a", "b"])


def test_transposed_references_are_refused():
    with pytest.raises(nmt.UserError, match="not per sentence"):
        nmt.score(["a", "b", "c"], [["a", "A"], ["b", "B"], ["c", "C"]])
