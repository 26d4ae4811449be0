import copy

import pytest
import torch

from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.objectives.likelihood import Likelihood
from nmt.neural.settings import OptimSettings
from nmt.neural.tokens import pad_lists
from nmt.neural.training import recipe
from nmt.neural.training.batches import StepBatches
from nmt.neural.training.learner import Learner
from nmt.neural.training.loss_scaler import LossScaler
from nmt.neural.training.muon import Muon, orthogonalise
from nmt.neural.training.optimizers import Optimizers
from nmt.neural.training.schedule import Budget, is_validation_due, learning_rate
from nmt.neural.training.state import TrainState
from tests.support import tiny_model

SENTENCES = [[4, 5, 6, 7], [8], [9, 10], [11, 12, 13]]


def step(*parts):
    batches = [collate(pad_lists(sentences), pad_lists(sentences)) for sentences in parts]
    return StepBatches(batches, sum(len(batch.targets) for batch in batches))


def learner(precision="fp32", average=0.05):
    compute = Compute.choose("cpu", precision)
    return Learner(
        tiny_model("transformer"), Likelihood(0.1, compute), OptimSettings(weight_decay=0.1), average, compute
    )


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this PyTorch has no Muon to compare with")
def test_batched_muon_follows_pytorchs():
    torch.manual_seed(0)
    start = [torch.randn(shape) for shape in [(16, 32), (32, 16), (16, 32), (24, 24)]]
    actual, expected = copy.deepcopy(start), copy.deepcopy(start)
    optimizers = [
        Muon(actual, 0.01, 0.1, torch.float32),
        torch.optim.Muon(expected, 0.01, 0.1, adjust_lr_fn="match_rms_adamw"),
    ]
    for _ in range(3):
        for a, b in zip(actual, expected, strict=True):
            a.grad = torch.randn_like(a)
            b.grad = a.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    for a, b, before in zip(actual, expected, start, strict=True):
        assert (a - b).norm() < 0.05 * (b - before).norm()


def test_accumulated_batches_give_the_gradient_of_one():
    whole, parts = learner(), learner()
    loss = whole.backward(step(SENTENCES))
    torch.testing.assert_close(parts.backward(step(SENTENCES[:1], SENTENCES[1:])), loss)
    torch.testing.assert_close([p.grad for p in parts.model.parameters()], [p.grad for p in whole.model.parameters()])


def test_gradients_are_clipped():
    model = learner()
    model.backward(step(SENTENCES))
    model.model.target_embedding.weight.grad *= 1000
    model.update(0.01, 0)
    assert torch.nn.utils.get_total_norm([p.grad for p in model.model.parameters()]) == pytest.approx(1, abs=1e-3)


def test_the_average_moves_part_of_the_way():
    model = learner(average=0.5)
    before = model.model.target_embedding.weight.detach().clone()
    model.backward(step(SENTENCES))
    model.update(0.01, step=6)
    after = model.model.target_embedding.weight
    torch.testing.assert_close(model.ema_model.target_embedding.weight, 0.75 * before + 0.25 * after)


def test_fp16_overflow_skips_the_step_and_lowers_the_scale():
    model = learner("fp16")
    model.loss_scaler.scale.fill_(2.0**26)
    before = copy.deepcopy(model.model.state_dict())
    model.backward(step(SENTENCES))
    model.update(0.01, 0)
    assert model.read_totals() == (0, 0, 1, 1)
    torch.testing.assert_close(model.model.state_dict(), before, rtol=0, atol=0)
    for _ in range(20):
        model.backward(step(SENTENCES))
        model.update(0.01, 0)
    assert model.read_totals().skipped_in_a_row == 0
    assert all(parameter.isfinite().all() for parameter in model.model.parameters())


@pytest.mark.parametrize(
    ("decay", "expected"),
    [("linear", [0.5, 0]), ("cosine", [0.5, 0]), ("inverse_sqrt", [(1 / 3) ** 0.5, 0.2**0.5]), ("none", [1, 1])],
)
def test_the_rate_rises_holds_and_decays(decay, expected):
    optim = OptimSettings(lr=1, warmup=0.1, decay_from=0.2, decay=decay)
    assert [learning_rate(optim, progress, 99) for progress in (0.05, 0.15, 0.6, 1)] == pytest.approx(
        [0.5, 1, *expected]
    )


def test_the_nearer_limit_sets_the_share_spent():
    budget = Budget(steps=100, seconds=60)
    assert [budget.progress(10, 30), budget.progress(80, 30), budget.progress(10, 99)] == [0.5, 0.8, 1]


@pytest.mark.parametrize(
    ("pairs", "words", "expected"), [(5_000, 12, (2000, 1024, 60)), (5_000_000, 25, (32000, 8192, 3))]
)
def test_defaults_follow_the_corpus(pairs, words, expected):
    tokens = int(pairs * words * 1.2)
    assert (recipe.vocab_size(pairs * words * 12), recipe.batch_tokens(tokens), recipe.epochs(tokens)) == expected


@pytest.mark.parametrize("noise", [1, 1e-3])
def test_the_shortcut_for_long_matrices_takes_the_same_steps(noise):
    torch.manual_seed(0)
    matrices = torch.randn(2, 16, 3) @ torch.randn(2, 3, 64) + noise * torch.randn(2, 16, 64)
    torch.testing.assert_close(orthogonalise(matrices).double(), orthogonalise(matrices.double()), atol=1e-3, rtol=0)


def test_muon_leaves_a_matrix_without_a_gradient_alone_and_updates_the_others_as_usual():
    torch.manual_seed(0)
    start = [torch.randn(8, 16) for _ in range(2)]
    idle, busy = copy.deepcopy(start)
    alone = start[1].clone()
    optimizers = [Muon([idle, busy], 0.01, 0.1, torch.float32), Muon([alone], 0.01, 0.1, torch.float32)]
    for _ in range(3):
        busy.grad = torch.randn_like(busy)
        alone.grad = busy.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert torch.equal(idle, start[0])
    assert torch.equal(busy, alone)


@pytest.mark.parametrize(("rows", "block_rows", "expected_rows"), [(16, 4, 4), (18, 8, 6), (17, 8, 17), (6, 8, 6)])
def test_muon_updates_each_block_of_rows_as_a_matrix_of_its_own(monkeypatch, rows, block_rows, expected_rows):
    monkeypatch.setattr("nmt.neural.training.muon._CPU_CHUNK_WEIGHTS", 2 * rows * 32)
    torch.manual_seed(0)
    matrices = [torch.randn(rows, 32) for _ in range(3)]
    blocks = [block.clone() for matrix in matrices for block in matrix.split(expected_rows)]
    optimizers = [Muon(matrices, 0.01, 0.1, torch.float32, 3, block_rows), Muon(blocks, 0.01, 0.1, torch.float32, 3)]
    for _ in range(3):
        gradients = torch.randn(3 * rows, 32)
        for tensors in (matrices, blocks):
            for tensor, gradient in zip(tensors, gradients.chunk(len(tensors)), strict=True):
                tensor.grad = gradient.clone()
        for optimizer in optimizers:
            optimizer.step()
    torch.testing.assert_close(torch.cat(matrices), torch.cat(blocks))


def test_the_loss_scale_halves_on_overflow_and_doubles_after_many_finite_steps():
    scaler = LossScaler(Compute(torch.device("cpu"), torch.float16))
    scaler.restore({"scale": 8.0, "_growth_tracker": 1998.0})
    states = []
    for is_finite in (True, True, True, False):
        scaler.update(torch.tensor(is_finite))
        states.append(tuple(scaler.state().values()))
    assert states == [(8, 1999), (16, 0), (16, 1), (8, 0)]


def test_repeated_passages_are_counted_but_copies_of_a_sentence_are_not():
    first = "a b c d e f g h i"
    assert recipe.repeated_share([first] * 5 + ["too short"]) == 0
    assert recipe.repeated_share([first, "a b c d e f g h j"]) == pytest.approx(1 / 4)
    assert recipe.repeated_share(["too short"]) == 0


def test_an_apple_gpu_skips_a_bad_step_without_the_help_of_fused_adamw(monkeypatch):
    def refuse_found_inf(*arguments, found_inf, **options):
        assert found_inf is None
        fused_adamw(*arguments, **options)

    fused_adamw = torch._fused_adamw_
    monkeypatch.setattr(torch, "_fused_adamw_", refuse_found_inf)
    model = torch.nn.Linear(4, 4)
    optimizers = Optimizers(model, OptimSettings(), torch.device("mps"))
    model(torch.ones(4)).sum().backward()
    for skip in (1.0, 0.0):
        before = [parameter.clone() for parameter in model.parameters()]
        optimizers.step(0.1, torch.tensor(skip))
        assert list(map(torch.equal, before, model.parameters())) == [bool(skip)] * 2


@pytest.mark.parametrize(("seconds_to_validate", "fewest", "most"), [(0.5, 12, 12), (5, 8, 10), (20, 8, 9), (90, 2, 4)])
def test_a_curve_has_eight_points_unless_they_would_take_a_fifth_of_the_time(seconds_to_validate, fewest, most):
    state, budget, points = TrainState(), Budget(seconds=900), 0
    while state.validated_at < 1:
        state.step += 1
        state.seconds += 0.1
        if is_validation_due(state, budget, None):
            state.seconds += seconds_to_validate
            state.validating_seconds += seconds_to_validate
            state.record_validation({"loss": 1 / state.step}, budget.progress(state.step, state.seconds), "loss")
            points += 1
    assert fewest <= points <= most


def test_the_learning_rate_follows_the_width():
    widths = [64, 128, 256, 512, 1024]
    assert [recipe.learning_rate(width, "muon") for width in widths] == [0.006, 0.006, 0.004, 0.003, 0.002]
    assert recipe.learning_rate(256, "adamw") == 0.003


@pytest.mark.parametrize(
    ("tokens", "parameters", "epochs"), [(450_000, 3e6, 60), (14e6, 15.5e6, 33), (140e6, 60e6, 13), (1e9, 60e6, 3)]
)
def test_a_gpu_gets_more_epochs_for_a_larger_model(tokens, parameters, epochs):
    assert recipe.epochs_on_gpu(tokens, parameters) == epochs
