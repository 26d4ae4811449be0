import pytest

import nmt
from nmt.corpus.reader import read_text
from nmt.corpus.settings import ReadSettings
from nmt.corpus.tokenized_text import looks_tokenized
from tests.support import noisy_copies, read_pairs, toy_sentences, toy_settings, write_lines

TOKENIZED = [f"{sentence} , it &apos;s ." for sentence in toy_sentences(200)]


@pytest.mark.parametrize(
    ("ending", "expected"),
    [(" .", True), (" , too", True), (".", False), (" !", False), ("", False), (" ... no.", False)],
)
def test_only_a_space_before_a_full_stop_or_comma_counts(ending, expected):
    assert looks_tokenized([sentence + ending for sentence in toy_sentences(50)]) is expected


def test_tokenised_references_are_scored_as_they_are():
    hypotheses = noisy_copies(TOKENIZED, 0.2, 0)
    bleu = nmt.score(hypotheses, TOKENIZED)["bleu"]
    assert bleu == nmt.score(hypotheses, TOKENIZED, tokenize="none")["bleu"]
    assert bleu.score != nmt.score(hypotheses, TOKENIZED, tokenize="13a")["bleu"].score


@pytest.mark.parametrize(("given", "used"), [(None, "none"), ("13a", "13a")])
def test_a_run_keeps_its_tokeniser(tmp_path, given, used):
    corpus = write_lines(tmp_path / "corpus.tsv", (f"{line}\t{line}" for line in TOKENIZED))
    data = {"train": corpus, "bleu_tokenize": given}
    folder = nmt.train(**toy_settings(tmp_path, data=data, train={"max_steps": 1})).path
    assert f"tok:{used}|" in nmt.evaluate(folder, search="greedy").scores["bleu"].signature


WORDS = ["The unbelievable dogs run", "Birds are flying", "We sing"]


@pytest.mark.parametrize(
    "split",
    [
        ["The un@@ believ@@ able dogs run", "Bir@@ ds are fly@@ ing", "We sing"],
        ["▁The ▁un believ able ▁dogs ▁run", "▁Bir ds ▁are ▁fly ing", "▁We ▁sing"],
        ["The un ##believ ##able dogs run", "Bir ##ds are fly ##ing", "We sing"],
    ],
)
def test_subwords_of_other_tools_are_joined(tmp_path, caplog, split):
    files = write_lines(tmp_path / "split", split), write_lines(tmp_path / "words", WORDS)
    assert read_pairs(*files) == list(zip(WORDS, WORDS, strict=True))
    assert "split is split into subwords" in caplog.text
    assert list(read_text(str(files[0]), "source", ReadSettings())) == [WORDS]
    assert nmt.score(split, WORDS)["bleu"].score == nmt.score(WORDS, split)["bleu"].score == pytest.approx(100)


def test_a_lone_mark_stays_text(tmp_path):
    lines = ["@@", "@@ -1,2 +1,3 @@ def run", "## A heading", "@@", "mail me@@ home", *WORDS]
    file = write_lines(tmp_path / "text", lines)
    assert [source for source, _ in read_pairs(file, file)] == lines


def test_a_raw_translation_is_not_scored_as_if_it_were_tokenised(tmp_path):
    raw = [f"{sentence}, too." for sentence in toy_sentences(50)]
    tokenized = [sentence.replace(",", " ,").replace(".", " .") for sentence in raw]
    assert nmt.score(raw, tokenized)["bleu"].score == pytest.approx(100)
    files = [write_lines(tmp_path / name, lines) for name, lines in (("raw.txt", raw), ("same.txt", tokenized))]
    comparison = nmt.compare(files, ref=write_lines(tmp_path / "ref.txt", tokenized))
    assert [system.scores["bleu"].score for system in comparison.systems] == pytest.approx([100, 100])
