from types import SimpleNamespace

import jiwer
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

import nmt
from nmt.evaluation.metrics import MetricSettings, make_metrics
from tests.support import noisy_copies, toy_sentences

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


sentences = st.lists(st.sampled_from(["a", "b", "cat", "cats", "ran", "Run", "runs", ","]), max_size=9).map(" ".join)
corpora = st.lists(st.tuples(sentences, sentences.filter(bool), sentences.filter(bool)), min_size=1, max_size=6)


def score_with(metric, hypotheses, references, **settings):
    return nmt.score(hypotheses, references, metrics=[metric], sentence_level=True, **settings)[metric]


@given(corpora, st.sampled_from(["bleu", "chrf", "ter"]))
def test_the_formulas_on_arrays_are_sacrebleus(rows, metric):
    hypotheses, *references = map(list, zip(*rows, strict=True))
    whole, single = (getattr(sacrebleu, f"{level}_{metric}") for level in ("corpus", "sentence"))
    score = score_with(metric, hypotheses, references)
    assert score.score == pytest.approx(whole(hypotheses, references).score, abs=1e-9)
    assert score.sentences == pytest.approx([single(row[0], row[1:]).score for row in rows], abs=1e-9)


def test_the_textbook_word_error_rate():
    assert score_with("wer", ["how understand a speech"], ["how to recognize speech"]).score == 50


@given(corpora)
def test_edits_are_jiwers(rows):
    hypotheses, references, _ = map(list, zip(*rows, strict=True))
    assert score_with("wer", hypotheses, references).score == pytest.approx(100 * jiwer.wer(references, hypotheses))
    for metric, process, size in (
        ("word_edits", jiwer.process_words, str.split),
        ("char_edits", jiwer.process_characters, list),
    ):
        expected, score = process(references, hypotheses), score_with(metric, hypotheses, references)
        edits = expected.substitutions + expected.insertions + expected.deletions
        assert score.details["edits"] == edits
        assert score.score == pytest.approx(
            100 * edits / sum(max(len(size(row[0])), len(size(row[1]))) for row in rows)
        )


@pytest.mark.parametrize(("metric", "perfect"), [("wer", 0), ("char_edits", 0), ("ter", 0), ("meteor", 99.6)])
def test_the_nearest_reference_counts(metric, perfect):
    assert score_with(metric, ["a b c d e"], [["v w x y"], ["a b c d e"], [""]]).score == pytest.approx(perfect)


def test_nist_counts_a_repeated_reference_once():
    references = toy_sentences(30)
    hypotheses = noisy_copies(references, 0.3, 1)
    assert score_with("nist", hypotheses, [references] * 2).score == pytest.approx(
        score_with("nist", hypotheses, references).score
    )


def test_nist_and_meteor_are_nltks_on_real_output(wmt21):
    from nltk.stem.snowball import SnowballStemmer
    from nltk.translate.meteor_score import meteor_score
    from nltk.translate.nist_score import corpus_nist

    hypotheses, a, b = (wmt21[1][name][:300] for name in ("happypoet", "A", "B"))
    words = [[line.split() for line in side] for side in (hypotheses, a, b)]
    assert score_with("nist", hypotheses, a, tokenize="none").score == pytest.approx(
        corpus_nist([[r] for r in words[1]], words[0])
    )
    no_synonyms = SimpleNamespace(synsets=lambda word: [])
    expected = [
        meteor_score(references, hypothesis, stemmer=SnowballStemmer("english"), wordnet=no_synonyms)
        for hypothesis, *references in zip(*words, strict=True)
    ]
    assert score_with("meteor", hypotheses, [a, b], tokenize="none").score == pytest.approx(
        100 * sum(expected) / 300, abs=0.02
    )


@pytest.mark.parametrize(
    ("language", "signed", "matches"), [("de", "exact+stem|stemmer:german", True), ("cs", "exact|stemmer:none", False)]
)
def test_meteor_says_how_it_matches(language, signed, matches):
    score = score_with("meteor", ["Häuser"], ["Haus"], tgt_lang=language)
    assert (f"match:{signed}" in score.signature, score.score > 0) == (True, matches)


def test_all_wmt21_systems_get_the_organisers_scores_with_both_references(wmt21, wmt21_published_scores):
    """The scores with one reference are checked in test_human.py, whose comparison computes them anyway."""
    _, texts = wmt21
    metrics = make_metrics([texts["A"], texts["B"]], MetricSettings())
    for (system, name), expected in wmt21_published_scores["all"].items():
        assert metrics[name].score(metrics[name].statistics(texts[system]).sum(0)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("metric", ["bleu", "chrf", "ter", "wer", "nist", "meteor", "word_edits", "char_edits"])
def test_a_blank_reference_is_a_missing_one(metric):
    references = toy_sentences(20)
    hypotheses = [" ".join(line.split()[:3]) for line in references]
    expected = pytest.approx(score_with(metric, hypotheses, references).score)
    odd, even = ([line if index % 2 == rest else " " for index, line in enumerate(references)] for rest in (1, 0))
    assert score_with(metric, hypotheses, [references, [""] * 20]).score == expected
    assert score_with(metric, hypotheses, [odd, even]).score == expected
    assert score_with(metric, [*hypotheses, "ant bee"], [*references, ""]).score == expected
