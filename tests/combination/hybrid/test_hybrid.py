import json
import shutil

import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.translation.settings import SearchSettings
from tests.neural.support import interrupt
from tests.support import run, toy_corpus, toy_settings


def toy_hybrid(folder, **changes):
    settings = toy_settings(folder, **changes)
    settings["model"] |= {"name": "hybrid", "without": ["class_lm", "class_osm"]}
    settings["data"] |= {"held_out": 10}
    return settings | {"tune": {"iterations": 1, "nbest": 5}}


def test_a_hybrid_beats_both_parts_on_the_text_that_it_was_tuned_on(hybrid_run, trained, phrase_run):
    sources, references = PreparedCorpus(hybrid_run / "data").sides("valid")
    hybrid, *parts = (
        nmt.evaluate(model, sources, references).scores["bleu"].score for model in (hybrid_run, trained, phrase_run)
    )
    assert hybrid > max(parts)
    assert hybrid == pytest.approx(json.loads((hybrid_run / "run.json").read_text())["result"]["valid_bleu"])


def test_the_score_is_the_weighted_sum_of_features_that_come_from_both_parts(hybrid_run, trained):
    source = "The man sees the dog."
    [nbest] = nmt.load(hybrid_run).nbest([source], 5, {"align": True})
    weights = json.loads((hybrid_run / "best/model.json").read_text())["weights"]
    pair_scores = nmt.load(trained).score_pairs([source] * 5, [hypothesis.text for hypothesis in nbest])
    for hypothesis, pair_score in zip(nbest, pair_scores, strict=True):
        assert hypothesis.score == pytest.approx(sum(weights[name] * x for name, x in hypothesis.features.items()))
        assert hypothesis.features["neural"] == pytest.approx(pair_score.log_prob, abs=1e-4)
        assert {j for _, j in hypothesis.alignment} == set(range(len(hypothesis.text.split())))


def test_the_network_may_copy_a_name_but_not_a_word_that_the_other_part_translates(hybrid_run, monkeypatch):
    hybrid = nmt.load(hybrid_run)
    texts = ["Zorglub sieht den garden.", "Zorglub sieht zzyzx.", "Zorglub sieht."]
    monkeypatch.setattr(hybrid, "_search_with_network", lambda evidence, search: [texts])
    evidence = hybrid.gather_evidence(["Zorglub sees zzyzx in the garden."], [[]], SearchSettings())
    [pool] = hybrid.pool_candidates(evidence, SearchSettings())
    assert [text in pool.texts for text in texts] == [False, True, True]


def test_a_hybrid_keeps_glossary_terms_and_addresses(hybrid_run):
    hybrid = nmt.load(hybrid_run, glossary={"dog": "Wauwau"})
    [nbest] = hybrid.nbest(["The man sees the dog in https://example.org/a?b=1."], 3)
    assert all("Wauwau" in hypothesis.text and "https://example.org/a?b=1" in hypothesis.text for hypothesis in nbest)
    assert nbest[0].text.startswith("Der Mann sieht")
    assert nbest[0].text.endswith(".")


def test_a_hybrid_of_a_network_and_a_phrase_system_resumes_and_refuses_other_settings(tmp_path, caplog):
    settings = toy_hybrid(tmp_path)
    interrupt(settings, 5)
    caplog.clear()
    folder = nmt.train(**settings).path
    assert "Part phrase: already done" in caplog.text
    assert "Resuming at step 6" in caplog.text
    assert "no effect" not in caplog.text
    assert json.loads((folder / "best/neural/model.json").read_text())["model"]["width"] == 16
    assert (folder / "neural/data/train.tsv").samefile(folder / "data/train.tsv")

    for part in ("neural", "phrase"):
        shutil.rmtree(folder / part)
    (folder / "best/phrase/phrases/sources.bin").unlink()
    assert nmt.train(**settings).valid_bleu == pytest.approx(100)
    assert not (folder / "neural").exists()
    assert nmt.load(folder).translate(["ant bee cat"]) == ["ant bee cat"]
    with pytest.raises(nmt.UserError, match=r"tune\.iterations was 1 and is now null, tune\.nbest was 5"):
        nmt.train(**settings | {"tune": {}})


def test_an_experiment_trains_the_hybrid_last_and_reuses_its_phrase_system_and_its_network(tmp_path):
    toy_corpus(tmp_path / "toy.tsv")
    command = ["experiment", "data.train=toy.tsv", "data.held_out=10", "systems=[hybrid,phrase,rnn]", "out=x"]
    command += ["hybrid.model.neural=rnn", "model.width=16", "train.max_steps=5", "tune.iterations=1", "precision=fp32"]
    result = run(*command, "format=json", cwd=tmp_path)
    assert [system["name"] for system in json.loads(result.stdout)["systems"]] == ["hybrid", "phrase", "rnn"]
    assert "no effect" not in result.stderr
    out = tmp_path / "x"
    assert not (out / "hybrid/neural").exists()
    assert (out / "hybrid/best/neural/weights.safetensors").samefile(out / "rnn/best/weights.safetensors")
    assert (out / "hybrid/best/phrase/model.json").samefile(out / "phrase/best/model.json")
    hybrid, *parts = (
        json.loads((out / name / "run.json").read_text())["result"]["seconds"] for name in ("hybrid", "phrase", "rnn")
    )
    assert hybrid > sum(parts)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"neural": "phrase"}}, "model.neural=phrase is a phrase-based model; choose a neural model"),
        ({"model": {"neural": "hybrid"}}, "model.neural=hybrid is a hybrid"),
        ({"model": {"neural": "rnm"}}, "model.neural=rnm is neither a preset nor a trained model; did you mean rnn"),
        ({"optim": {"lr": -1}}, "optim.lr=-1 is out of range"),
        ({"optim": {"lrr": 1}}, "unknown setting optim.lrr; did you mean optim.lr"),
    ],
)
def test_a_mistake_in_a_part_shows_before_any_training(tmp_path, changes, message):
    with pytest.raises(nmt.UserError, match=message):
        nmt.train(**toy_hybrid(tmp_path, **changes))
    assert not (tmp_path / "run").exists()


def test_a_given_network_must_have_the_direction_and_takes_no_settings(phrase_run, trained_reverse, tmp_path, caplog):
    model = {"name": "hybrid", "neural": trained_reverse, "phrase": phrase_run}
    with pytest.raises(nmt.UserError, match="translates from de to en, but the corpus is from en to de"):
        nmt.train(model=model, optim={"lr": 0.1}, init=trained_reverse, out=tmp_path / "run")
    assert "optim.lr has no effect on model.phrase, which is trained already, nor on model.neural" in caplog.text
    assert "init has no effect on a hybrid" in caplog.text
    assert not (tmp_path / "run").exists()


def test_a_run_in_another_precision_is_not_reused(tmp_path, caplog):
    first = nmt.train(**toy_hybrid(tmp_path, train={"max_steps": 1})).path
    second = nmt.train(**toy_hybrid(tmp_path, train={"max_steps": 1}, precision="bf16", out=tmp_path / "bf16")).path
    assert f"Reusing {first / 'phrase'}" in caplog.text
    assert [manifest.parent.name for manifest in second.glob("*/run.json")] == ["neural"]


def test_what_takes_only_a_network_is_pointed_to_that_part(hybrid_run, tmp_path):
    with pytest.raises(nmt.UserError, match=r"export its part, checkpoint=.*best/neural"):
        nmt.export(hybrid_run, format="ctranslate2", out=tmp_path / "ct2")
    with pytest.raises(nmt.UserError, match=r"fine-tune its part, init=.*best/neural"):
        nmt.train(init=hybrid_run, out=tmp_path / "run")
