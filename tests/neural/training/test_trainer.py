import math
import os
import random
import signal
import threading
from contextlib import ExitStack

import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nmt
from nmt.neural.store import NeuralStore
from nmt.neural.tensor_files import load_tensors
from nmt.neural.training.learner import GradientSyncMemoryError
from nmt.neural.training.validation import Validation, Validator
from tests.neural.support import before_each_step, interrupt
from tests.support import metrics, toy_settings


def test_curves_and_samples_are_written(trained):
    last = metrics(trained, "train")[-1]
    assert last["loss"] < metrics(trained, "train")[0]["loss"]
    assert last["tokens_per_second"] > 0
    board = EventAccumulator(str(trained / "tensorboard")).Reload()
    assert board.Scalars("valid/bleu")[-1].value == pytest.approx(metrics(trained, "valid")[-1]["bleu"])
    assert b"reference" in board.Tensors("valid/samples/text_summary")[-1].tensor_proto.string_val[0]


def test_an_epoch_counts_each_target_token_once_without_padding(tmp_path):
    run = nmt.train(**toy_settings(tmp_path, subwords={"dropout": 0}, train={"max_steps": None, "max_epochs": 2})).path
    targets = [line.split("\t")[1] for line in (run / "data/train.tsv").read_text().splitlines()]
    tokens = sum(len(ids) + 1 for ids in nmt.load(run).spec.vocabularies.target.encode(targets))
    assert (metrics(run, "train")[-1]["tokens"], metrics(run, "train")[-1]["epoch"]) == (2 * tokens, 2)


@pytest.mark.parametrize(
    "changes",
    [
        {"subwords": {"algorithm": "unigram", "joint": False}, "optim": {"name": "adamw"}},
        {"precision": "bf16"},
        {"precision": "bf16", "model": {"name": "rnn", "attention": "additive"}},
        {"precision": "bf16", "model": {"name": "rnn_plain", "cell": "gru"}},
        {"precision": "fp16", "train": {"accumulate": 2}},
    ],
)
def test_ctrl_c_and_resuming_is_exact(tmp_path, changes):
    nmt.train(**toy_settings(tmp_path, **changes, out=tmp_path / "unbroken"))
    interrupt(toy_settings(tmp_path, **changes), 4)
    nmt.train(**toy_settings(tmp_path, **changes))
    a, b = (load_tensors(tmp_path / run / "best/weights.safetensors")[0] for run in ("unbroken", "run"))
    torch.testing.assert_close(a, b, rtol=0, atol=0)


def test_a_time_budget_resumes_with_the_time_that_is_left(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("nmt.neural.training.trainer.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    before_each_step(monkeypatch, lambda *_: now.__setitem__(0, now[0] + 3))
    settings = toy_settings(tmp_path, train={"max_steps": None, "max_minutes": 1, "log_every": 1})
    interrupt(settings, 7)
    now[0] += 10_000
    assert nmt.train(**settings).seconds == 60
    records = metrics(tmp_path / "run", "train")
    assert [record["step"] for record in records] == list(range(1, 21))
    assert records[-1]["lr"] < records[8]["lr"] / 5


def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, caplog):
    settings = toy_settings(tmp_path, train={"valid_every": 3})
    interrupt(settings, 4)
    (tmp_path / "run/checkpoints/step-0000005/training.safetensors").write_bytes(b"torn")
    nmt.train(**settings)
    assert "Resuming at step 3" in caplog.text
    assert [record["step"] for record in metrics(tmp_path / "run", "valid")] == [3, 6, 9, 12]


def test_a_full_disk_leaves_the_last_checkpoint_good(tmp_path, monkeypatch, caplog):
    settings, write = toy_settings(tmp_path, train={"valid_every": 4}), safetensors.torch.save_file

    def fill_up(tensors, path, metadata):
        write(tensors, path, metadata)
        if "step-0000008" in str(path):
            os.truncate(path, 100)
            raise safetensors.SafetensorError("Error while serializing: I/O error: No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(safetensors.torch, "save_file", fill_up)
        with pytest.raises(OSError, match=r"No space.*weights.safetensors"):
            nmt.train(**settings)
    assert len(nmt.load(tmp_path / "run").translate(["ant bee"])) == 1
    nmt.train(**settings)
    assert "Resuming at step 4" in caplog.text
    assert len({file.stat().st_mode for file in (tmp_path / "run/best").iterdir()}) == 1


def test_training_goes_on_while_a_checkpoint_is_written_and_does_not_change_it(tmp_path, monkeypatch):
    def train(name):
        nmt.train(**toy_settings(tmp_path, train={"valid_every": 6}, out=tmp_path / name))
        files = sorted((tmp_path / name).glob("checkpoints/step-0000006/*.safetensors"))
        return [load_tensors(file)[0] for file in files]

    expected = train("plain")
    has_gone_on, save = threading.Event(), NeuralStore.save

    def save_late(*arguments):
        assert has_gone_on.wait(60)
        save(*arguments)

    monkeypatch.setattr(NeuralStore, "save", save_late)
    before_each_step(monkeypatch, lambda step, _: has_gone_on.set() if step == 10 else None)
    assert len(expected) == 2
    torch.testing.assert_close(train("late"), expected, atol=0, rtol=0)


def test_a_nan_gradient_is_skipped_and_counted(tmp_path, monkeypatch):
    before_each_step(monkeypatch, lambda n, _: math.nan if n in (2, 5) else None)
    run = nmt.train(**toy_settings(tmp_path)).path
    assert metrics(run, "train")[-1]["skipped_steps"] == 2
    assert math.isfinite(metrics(run, "valid")[-1]["loss"])


def test_a_run_that_keeps_diverging_stops_and_names_the_setting(tmp_path):
    with pytest.raises(nmt.UserError, match=r"diverged.*optim\.lr"):
        nmt.train(**toy_settings(tmp_path, optim={"lr": 1e12}, train={"max_steps": 80}))


def test_a_batch_that_does_not_fit_is_split_and_retried(tmp_path, monkeypatch):
    def limit_memory(_, batches):
        if max(batch.prev_output_tokens.numel() for batch in batches) > 50:
            raise torch.OutOfMemoryError

    expected = metrics(
        nmt.train(**toy_settings(tmp_path, model={"dropout": 0}, subwords={"dropout": 0}, out=tmp_path / "roomy")).path,
        "train",
    )
    before_each_step(monkeypatch, limit_memory)
    [record] = metrics(nmt.train(**toy_settings(tmp_path, model={"dropout": 0}, subwords={"dropout": 0})).path, "train")
    assert (record["batch_splits"], record["tokens"]) == (4, expected[0]["tokens"])
    assert record["loss"] == pytest.approx(expected[0]["loss"], abs=0.01)


@pytest.mark.parametrize(("best_by", "best_step"), [("bleu", 2), ("loss", 3)])
def test_training_stops_early_and_keeps_the_best_model(tmp_path, monkeypatch, best_by, best_step):
    scripted = iter([(3.0, 10.0), (2.5, 30.0), (2.0, 20.0), (2.2, 25.0), (2.1, 29.0)])
    monkeypatch.setattr(Validator, "combine", lambda *_: Validation(*next(scripted), []))
    run = nmt.train(**toy_settings(tmp_path, train={"valid_every": 1, "patience": 2, "best_by": best_by})).path
    assert sorted(path.name for path in (run / "checkpoints").iterdir()) == ["step-0000004", "step-0000005"]
    assert load_tensors(run / "best/weights.safetensors")[1]["step"] == best_step


def test_an_adjusted_vocabulary_and_overlong_pairs_are_logged(tmp_path, caplog):
    nmt.train(**toy_settings(tmp_path, subwords={"vocab_size": 9000}, train={"max_length": 4}))
    assert "adjusted from 9,000" in caplog.text
    assert "more subwords than train.max_length=4" in caplog.text


def test_a_run_that_ran_out_of_memory_while_sharing_resumes_in_more_parts(tmp_path, monkeypatch):
    def need_two_parts(_, batches):
        if len(batches) < 2:
            raise GradientSyncMemoryError

    before_each_step(monkeypatch, need_two_parts)
    with pytest.raises(nmt.UserError, match="the same command resumes"):
        nmt.train(**toy_settings(tmp_path))
    assert metrics(nmt.train(**toy_settings(tmp_path)).path, "train")[-1]["batch_splits"] == 2


def test_a_finished_runs_damaged_data_is_noticed_and_made_again(tmp_path):
    run = nmt.train(**toy_settings(tmp_path)).path
    whole = (run / "data/test.tsv").read_bytes()
    (run / "data/test.tsv").write_bytes(whole[:40])
    with pytest.raises(nmt.UserError, match="damaged"):
        nmt.evaluate(run)
    nmt.train(**toy_settings(tmp_path))
    assert (run / "data/test.tsv").read_bytes() == whole


def test_a_run_keeps_the_languages_that_it_was_begun_with(tmp_path, caplog):
    nmt.train(**toy_settings(tmp_path, data={"src_lang": "en", "tgt_lang": "trg"}))
    nmt.train(**toy_settings(tmp_path))
    assert "already finished" in caplog.text


def test_chrf_can_choose_the_best_model(tmp_path, monkeypatch):
    [record] = metrics(nmt.train(**toy_settings(tmp_path, train={"best_by": "chrf"}, out=tmp_path / "a")).path, "valid")
    scores = nmt.evaluate(tmp_path / "a", split="valid", search="greedy").scores
    assert record["chrf"] == pytest.approx(scores["chrf"].score)

    scripted = iter([(3.0, 10.0, [], 40.0), (2.5, 9.0, [], 50.0), (2.0, 20.0, [], 45.0)])
    monkeypatch.setattr(Validator, "combine", lambda *_: Validation(*next(scripted)))
    run = nmt.train(**toy_settings(tmp_path, train={"max_steps": 3, "valid_every": 1, "best_by": "chrf"})).path
    assert load_tensors(run / "best/weights.safetensors")[1]["step"] == 2


@pytest.mark.parametrize("model", ["transformer", "transformer_textbook"])
def test_formulaic_text_gets_less_dropout(tmp_path, model):
    def last_dropout(name, opening):
        rng = random.Random(0)
        words = [f"w{letter}" for letter in "abcdefghijklmnopqrst"]
        lines = [" ".join([*opening, *rng.choices(words, k=12 - len(opening))]) for _ in range(300)]
        corpus = tmp_path / f"{name}.tsv"
        corpus.write_text("".join(f"{line}\t{line.replace('w', 'v')}\n" for line in lines))
        settings = toy_settings(tmp_path, data={"train": corpus}, model={"name": model}, out=tmp_path / name)
        return metrics(nmt.train(**settings).path, "train")[-1]["dropout"]

    formula = ["wa", "wb", "wc", "wd", "we", "wf", "wg", "wh"]
    assert last_dropout("formulaic", formula) < 0.5 * last_dropout("free", [])


def test_the_signals_of_a_scheduler_reach_their_handlers_after_the_run_is_saved(tmp_path, monkeypatch):
    """submitit ignores SIGTERM, and requeues the job on SIGUSR2."""

    def send_signals(call, _):
        for number in numbers if call == 4 else []:
            os.kill(os.getpid(), number)

    def note_checkpoints(number, _):
        handled.append((number, [path.name for path in tmp_path.glob("run/checkpoints/*")]))

    numbers = [signal.SIGTERM, signal.SIGUSR2]
    handled = []
    before_each_step(monkeypatch, send_signals)
    with ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, note_checkpoints))
        with pytest.raises(KeyboardInterrupt):
            nmt.train(**toy_settings(tmp_path))
    assert handled == [(number, ["step-0000005"]) for number in numbers]
