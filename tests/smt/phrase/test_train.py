import json

import pytest

import nmt
from nmt.base.resources import DEMO_CORPUS
from nmt.smt.language import Language
from nmt.smt.phrase.ngram_models import read_external_models
from nmt.smt.sentences import UNKNOWN, Vocabulary
from nmt.smt.settings import LmSettings
from nmt.smt.tuning import tuner
from nmt.smt.words import WordTokenizer
from tests.support import metrics, phrase_settings

SENTENCE = "The man sees the red book."


def weights(run):
    return json.loads((run / "best/model.json").read_text())["weights"]


def test_tuning_helps_and_the_output_is_cased_and_punctuated(phrase_run):
    rounds = [record["bleu"] for record in metrics(phrase_run, "valid")]
    assert max(rounds) > rounds[0] + 1
    assert nmt.load(phrase_run).translate([SENTENCE]) == ["Der Mann sieht das rote Buch."]


def test_unknown_words_and_markup_pass_through(phrase_run):
    [output] = nmt.load(phrase_run).translate(["The man sees Zorblax 🐕 <s> ||| &amp; ▁ a\u00a0b."])
    assert all(text in output for text in ("Zorblax", "🐕", "<s>", "|||", "&amp;", "▁", "\u00a0"))


@pytest.mark.parametrize("text", ["https://example.com/the/book?page=1", "bob@red.book.org", "東京", "👨‍👩‍👧", "(x+y)"])
def test_what_belongs_together_passes_through_whole(phrase_run, text):
    [output] = nmt.load(phrase_run).translate([f"A man finds {text} in the school."])
    assert text in output.removesuffix(".").split(" ")


def test_an_unfamiliar_space_breaks_no_phrase(phrase_run):
    model = nmt.load(phrase_run)
    assert model.translate([SENTENCE.replace(" ", "\u00a0")]) == model.translate([SENTENCE])


def test_joiners_stay_out_of_a_tokenised_target(tmp_path):
    settings = phrase_settings(tmp_path, model="noisy_channel")
    file = settings["data"]["train"]
    file.write_text(file.read_text().replace(".\n", " .\n").replace(", dass", " , dass").replace(", weil", " , weil"))
    model = nmt.load(nmt.train(**settings).path)
    assert [language.tokenizer.tokenizes for language in model.languages] == [True, False]
    assert "(Bob's)!" in model.translate(["A man finds the book (Bob's)!"])[0]


def test_nbest_is_distinct_and_explains_its_scores(phrase_run):
    [hypotheses] = nmt.load(phrase_run).nbest([f"{SENTENCE} " * 9], 10)
    assert len({hypothesis.text for hypothesis in hypotheses}) == 10
    for hypothesis in hypotheses:
        score = sum(weight * hypothesis.features[name] for name, weight in weights(phrase_run).items())
        assert hypothesis.score == pytest.approx(score)
        assert sorted(word for s in hypothesis.segments for word in range(s.start, s.end)) == list(range(63))
        assert hypothesis.features["phrases"] == len(hypothesis.segments)


def test_an_interrupted_training_resumes_where_it_was(tmp_path, phrase_run, monkeypatch, caplog):
    mira, calls = tuner.mira, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return mira(*arguments)

    monkeypatch.setattr(tuner, "mira", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nmt.train(**phrase_settings(tmp_path))
    run = nmt.train(**phrase_settings(tmp_path, threads=1)).path
    assert "Stage phrases: already done" in caplog.text
    assert "Resuming tuning after round 1" in caplog.text
    assert weights(run) == weights(phrase_run)


def test_the_noisy_channel_has_three_untuned_features(tmp_path):
    run = nmt.train(**phrase_settings(tmp_path, model="noisy_channel")).path
    assert {name: weight for name, weight in weights(run).items() if weight} == {"inverse": 1, "lm": 1, "distortion": 1}


def test_the_word_based_system_tunes_by_mert_with_outside_language_models(tmp_path):
    german = [line.split("\t")[1] for line in (DEMO_CORPUS / "synthetic.train.tsv").read_text().splitlines()]
    (tmp_path / "more.de").write_text("\n".join(german[3000:]))
    (tmp_path / "lm.arpa").write_text("\\data\\\n\\1-grams:\n-1 <unk>\n-1 </s>\n-0.5 .\n\\end\\\n")
    lm = {"text": tmp_path / "more.de", "arpa": tmp_path / "lm.arpa", "order": 6}
    run = nmt.train(
        **phrase_settings(tmp_path, model="word_based", lm=lm, tune={"method": "mert", "iterations": 2})
    ).path
    [[best]] = nmt.load(run).nbest([SENTENCE], 1)
    assert {segment.end - segment.start for segment in best.segments} == {1}
    assert best.features["lm_arpa1"] == pytest.approx(-7.5 * 2.302585)
    assert best.features["lm_text1"] > -25
    rounds = [record["bleu"] for record in metrics(run, "valid")]
    assert max(rounds) > rounds[0]


def test_perplexities_and_counts_are_logged_only_if_they_are_asked_for(tmp_path, caplog):
    caplog.handler.setLevel("DEBUG")
    for verbose in (True, False):
        caplog.clear()
        nmt.train(
            **phrase_settings(tmp_path, model="noisy_channel", verbose=verbose) | {"out": tmp_path / str(verbose)}
        )
        assert ["perplexity" in caplog.text, "N-grams" in caplog.text] == [verbose] * 2


def test_a_bad_language_model_is_refused_before_the_long_stages(tmp_path):
    (tmp_path / "lm.bin").write_text("mmap lm")
    with pytest.raises(nmt.UserError, match=r"lm\.bin is not a whole ARPA"):
        nmt.train(**phrase_settings(tmp_path, lm={"arpa": tmp_path / "lm.bin"}))
    assert not (tmp_path / "run").exists()


def test_a_neural_setting_is_passed_over_with_a_warning(tmp_path, caplog):
    nmt.train(**phrase_settings(tmp_path, model="noisy_channel", train={"max_minutes": 1}))
    assert "train.max_minutes has no effect" in caplog.text


@pytest.mark.parametrize(
    ("setting", "text"), [("text", "die Tür\n"), ("arpa", "\\data\\\n\\1-grams:\n-1 Tür\n\\end\\\n")]
)
def test_lm_encoding_decides_how_a_language_model_is_read(tmp_path, caplog, setting, text):
    file = tmp_path / "lm.txt"
    target = Language(WordTokenizer(tokenizes=False), Vocabulary(["Tür"]))

    def knows_the_word(encoding):
        settings = LmSettings(**{setting: [str(file)]}, encoding=encoding)
        [model] = read_external_models(settings, target, "en", "de", references=set())
        return model.target_tokens[-1] != UNKNOWN

    file.write_bytes(text.encode("cp850"))
    assert knows_the_word("cp850")
    assert "encoding" not in caplog.text
    with pytest.raises(nmt.UserError, match=r"unknown encoding lm\.encoding=klingon"):
        knows_the_word("klingon")

    with pytest.raises(nmt.UserError, match=r"not valid UTF-8.*lm\.encoding="):
        knows_the_word(None)


def test_lm_encoding_reaches_the_training(tmp_path):
    (tmp_path / "more.de").write_text("die Tür\n")
    with pytest.raises(nmt.UserError, match=r"unknown encoding lm\.encoding=klingon"):
        nmt.train(**phrase_settings(tmp_path, lm={"text": tmp_path / "more.de", "encoding": "klingon"}))
