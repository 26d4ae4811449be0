import json
import shutil

import pytest

import nmt
from nmt.corpus.prepared import PreparedCorpus
from nmt.neural.training.state import TrainState
from tests.support import metrics, refused, run, toy_corpus, toy_settings


def test_fine_tuning_starts_afresh_from_the_old_model_and_replay_keeps_what_it_knew(trained, tmp_path):
    settings = {
        "init": trained,
        "data": {"train": toy_corpus(tmp_path / "new.tsv")},
        "train": {"max_steps": 60, "log_every": 1},
        "precision": "fp32",
    }
    tuned, mixed = (nmt.train(**settings, replay=replay, out=tmp_path / f"replay{replay}").path for replay in (0, 0.1))
    assert (tuned / "best/joint.spm").read_bytes() == (trained / "best/joint.spm").read_bytes()
    rates = [record["lr"] for record in metrics(tuned, "train")]
    assert (len(rates), max(rates), rates[0] < rates[10] > rates[-1]) == (60, pytest.approx(0.3 * 0.006), True)

    def likelihood(model, run_folder):
        return sum(
            score.log_prob for score in nmt.load(model).score_pairs(*PreparedCorpus(run_folder / "data").sides("test"))
        )

    assert likelihood(tuned, tuned) > likelihood(trained, tuned) / 2
    assert min(likelihood(trained, trained), likelihood(mixed, trained)) > likelihood(tuned, trained)
    assert (mixed / "data/test.tsv").read_text() == (tuned / "data/test.tsv").read_text()
    assert nmt.train(**settings, replay=0.1, out=mixed).path == mixed


def test_fine_tuning_refuses_another_shape_or_family(trained, phrase_run, tmp_path):
    assert "has 48; leave it out" in refused("train", f"init={trained}", "model.width=64", cwd=tmp_path)
    assert "is a phrase model" in refused("train", "model=rnn", f"init={phrase_run}", cwd=tmp_path)


def test_fine_tuning_takes_its_rate_from_the_models_own_training(trained_rnn, tmp_path):
    data, train = {"train": toy_corpus(tmp_path / "new.tsv")}, {"max_steps": 40, "log_every": 1}
    tuned = nmt.train(init=trained_rnn, data=data, train=train, precision="fp32", out=tmp_path / "run").path
    assert max(record["lr"] for record in metrics(tuned, "train")) == pytest.approx(0.3 * 0.015)
    plain = nmt.train(init=trained_rnn, data=data, train=train, optim="adamw", precision="fp32", out=tmp_path / "b")
    assert max(record["lr"] for record in metrics(plain.path, "train")) == pytest.approx(0.3 * 0.015)


def test_a_given_rate_counts_even_where_it_equals_the_default(trained_rnn, tmp_path):
    toy_corpus(tmp_path / "new.tsv")
    settings = ["data.train=new.tsv", "train.max_steps=40", "train.log_every=1", "precision=fp32", "out=run"]
    run("train", f"init={trained_rnn}", "optim.lr=0.006", *settings, cwd=tmp_path)
    assert max(record["lr"] for record in metrics(tmp_path / "run", "train")) == pytest.approx(0.3 * 0.006)


@pytest.mark.parametrize("preset", ["transformer", "transformer_textbook"])
def test_a_model_without_its_run_is_fine_tuned_as_it_was_trained(tmp_path, preset):
    settings = toy_settings(tmp_path, model={"name": preset}, optim={"lr": 0.002, "clip_norm": 0.5})
    old = nmt.train(**settings).path
    moved = shutil.move(next(old.glob("checkpoints/*")), tmp_path / "moved")
    trained_with = json.loads((old / "run.json").read_text())["settings"]["optim"]
    shutil.rmtree(old)
    new = nmt.train(init=moved, data=settings["data"], train={"max_steps": 1}, out=tmp_path / "new").path
    assert json.loads((new / "run.json").read_text())["settings"]["optim"] == trained_with
    assert (trained_with["lr"], trained_with["muon_steps"]) == (0.002, 3)


def test_the_starting_model_is_the_result_if_nothing_beats_it(trained, tmp_path, caplog):
    result = nmt.train(init=trained, optim={"lr": 1}, train={"max_steps": 12}, precision="fp32", out=tmp_path / "run")
    start, end = metrics(result.path, "valid")
    assert (start["step"], start["bleu"]) == (0, result.valid_bleu)
    assert end["bleu"] < start["bleu"] / 2
    assert "the best so far" not in caplog.text
    assert nmt.evaluate(result.path).translations == nmt.evaluate(trained).translations


def test_training_that_is_worse_than_its_start_on_the_way_keeps_its_patience():
    state = TrainState()
    for state.step, loss in enumerate([1.0, 3.0, 2.0, 1.5]):
        state.record_validation({"loss": loss}, 0.1, "loss")
    assert (state.stale, state.best["step"]) == (0, 0)


def test_another_language_is_named(trained, tmp_path, caplog):
    data = {"train": toy_corpus(tmp_path / "new.tsv"), "src_lang": "en", "tgt_lang": "fr"}
    nmt.train(init=trained, data=data, train={"max_steps": 1}, out=tmp_path / "run")
    assert caplog.text.count("data.tgt_lang=fr, but the model and its vocabulary are for de") == 1
