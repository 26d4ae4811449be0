"""Freezing, Adam's constants and the warm-up in steps, and all the variants together through a whole run."""

import pytest
import torch

import nmt
from nmt.neural.settings import OptimSettings
from nmt.neural.training.optimizers import Optimizers
from nmt.neural.training.schedule import learning_rate
from nmt.runs.folder import RunFolder
from tests.neural.support import interrupt
from tests.pretrained.support import tuning_settings
from tests.support import metrics, toy_settings


def weights_of(model):
    return nmt.load(model).model.state_dict()


@pytest.mark.parametrize(
    ("model", "frozen", "prefixes"),
    [
        ("transformer", ["encoder", "embeddings"], {"encoder", "encoder_norm", "target_embedding"}),
        ("transformer", ["decoder"], {"decoder", "decoder_norm"}),
        ("rnn", ["encoder"], {"encoder"}),
    ],
)
def test_exactly_the_frozen_parts_keep_their_weights(tmp_path, model, frozen, prefixes):
    def trained(steps):
        train = {"freeze": frozen, "max_steps": steps}
        settings = toy_settings(tmp_path, model={"name": model, "lexical_share": 0}, train=train)
        return weights_of(nmt.train(**settings | {"out": tmp_path / str(steps)}).path)

    early, late = trained(1), trained(6)
    kept = [name for name in early if torch.equal(early[name], late[name])]
    assert kept == [name for name in early if name.partition(".")[0] in prefixes]


@pytest.mark.parametrize("lora_rank", [None, 2])
def test_a_pretrained_model_takes_rdrop_and_a_frozen_encoder(tiny_pretrained, tmp_path, lora_rank):
    init = tiny_pretrained("marian")
    train = {"max_steps": 2, "freeze": ["encoder"], "rdrop": 1}
    run = nmt.train(**tuning_settings(tmp_path, init, lora_rank=lora_rank, train=train)).path
    before, after = (
        dict(nmt.load(model).model.network.model.named_parameters()) for model in (init, *run.glob("checkpoints/*2"))
    )
    changed = [name for name in before if "layers" in name and not torch.equal(before[name], after[name])]
    assert {name.partition(".")[0] for name in changed} == {"decoder"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"train": {"freeze": ["encoder", "decoder", "embeddings"]}}, "nothing would be trained"),
        ({"train": {"freeze": "encoders"}}, "did you mean encoder"),
        ({"optim": {"betas": 0.9}}, "takes two numbers"),
        ({"optim": {"betas": [0.9, 1]}}, "out of range"),
        ({"train": {"losses": "entropy"}}, "no installed plug-in offers"),
        ({"train": {"losses": "entropy", "loss_weights": [1, 2]}}, "one weight for each"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, caplog, settings, message):
    with pytest.raises(nmt.UserError, match=message):
        nmt.train(**toy_settings(tmp_path, **settings))
    assert "Data:" not in caplog.text


def test_adam_steps_with_the_given_betas_and_epsilon():
    model = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.zeros_(model.weight)
    optimizers = Optimizers(model, OptimSettings(name="adamw", betas=[0.5, 0.75], eps=1.0), torch.device("cpu"))
    for gradient in (1.0, 3.0):
        model.weight.grad = torch.full((1, 1), gradient)
        optimizers.step(1.0, torch.zeros(()))
    mean, mean_square = (0.5 * 1 + 3) / 1.5, (0.75 * 1 + 9) / 1.75
    assert model.weight.item() == pytest.approx(-1 / (1 + 1) - mean / (mean_square**0.5 + 1))


def test_muons_scale_slows_the_matrices_alone_also_after_resuming():
    def changes(scale):
        torch.manual_seed(0)
        model = torch.nn.Linear(4, 4)
        before = [parameter.detach().clone() for parameter in model.parameters()]
        for parameter in model.parameters():
            parameter.grad = torch.randn_like(parameter)
        first, second = (Optimizers(model, OptimSettings(muon_scale=scale), torch.device("cpu")) for _ in range(2))
        first.step(0.1, torch.zeros(()))
        second.restore(first.state())
        second.step(0.1, torch.zeros(()))
        return [parameter.detach() - old for parameter, old in zip(model.parameters(), before, strict=True)]

    matrix, bias = changes(1.0)
    torch.testing.assert_close(changes(0.25), [matrix / 4, bias], atol=1e-3, rtol=0.02)


@pytest.mark.parametrize(
    ("name", "width", "scale"), [("rnn", 16, 1), ("rnn", 128, 0.5), ("transformer", 128, 1), ("rnn_plain", 128, 1)]
)
def test_only_a_wide_rnn_trains_its_matrices_more_slowly(tmp_path, name, width, scale):
    run = nmt.train(**toy_settings(tmp_path, model={"name": name, "width": width}, train={"max_steps": 1})).path
    assert RunFolder(run).manifest()["settings"]["optim"]["muon_scale"] == scale


def test_a_warm_up_in_steps_follows_fairseqs_schedule_whatever_the_budget():
    optim = OptimSettings(lr=5e-4, warmup_steps=4000, decay="inverse_sqrt")
    for progress in (0.01, 0.9):
        rates = [learning_rate(optim, progress, update - 1) for update in (1000, 4000, 16_000)]
        assert rates == pytest.approx([1.25e-4, 5e-4, 2.5e-4])
    linear = OptimSettings(lr=1, warmup_steps=10, decay_from=0.5)
    assert [learning_rate(linear, step / 1000, step) for step in (4, 9, 750)] == pytest.approx([0.5, 1, 0.5])


def test_a_run_that_ends_in_its_warm_up_says_so(tmp_path, caplog):
    nmt.train(**toy_settings(tmp_path, optim={"warmup_steps": 13}))
    assert "has ended before optim.warmup_steps=13" in caplog.text


def every_variant(folder, **changes):
    model = {"norm": "post", "activation": "swiglu", "bias": True, "tie_embeddings": "none", "weight_init": "fairseq"}
    train = {"rdrop": 2, "freeze": ["encoder"]}
    optim = {"betas": [0.8, 0.9], "eps": 1e-6, "warmup_steps": 3}
    settings = toy_settings(folder, model=model, train=train, optim=optim)
    return settings | {name: settings[name] | value for name, value in changes.items()}


def test_all_the_variants_resume_exactly(tmp_path):
    settings = every_variant(tmp_path, model={"dropout": 0.1, "attention_dropout": 0.1, "activation_dropout": 0.1})
    nmt.train(**settings | {"out": tmp_path / "unbroken"})
    interrupt(settings, 4)
    nmt.train(**settings)
    torch.testing.assert_close(weights_of(tmp_path / "run"), weights_of(tmp_path / "unbroken"), rtol=0, atol=0)


def test_all_the_variants_train_in_two_processes_as_in_one(tmp_path):
    settings = every_variant(tmp_path, model={"dropout": 0}, train={"batch_tokens": None, "global_batch_tokens": 256})
    runs = [nmt.train(**settings | {"devices": count, "out": tmp_path / str(count)}).path for count in (1, 2)]
    one, two = (metrics(run, "valid")[-1]["loss"] for run in runs)
    assert two == pytest.approx(one, rel=1e-3)
