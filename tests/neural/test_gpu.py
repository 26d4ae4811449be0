"""The GPU's path. It runs on CUDA where there is one, and everywhere on fake tensors of the `meta` device.

Those have no values, so reading one back fails, and so does mixing one with a tensor on the CPU.
"""

import shutil
import sys
from contextlib import contextmanager
from functools import partial, partialmethod
from importlib import import_module
from unittest import mock

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import nmt
from benchmarks.kernels import count_kernels, settings_on_gpu
from nmt.neural.batching import collate
from nmt.neural.device import Compute, tensor_float_32
from nmt.neural.encoded_text import EncodedPairs, EncodedSide
from nmt.neural.models import attention
from nmt.neural.objectives.build import build_objective
from nmt.neural.search import beam, constrained, mask_predict, sampling, selection
from nmt.neural.search.coverage import Coverage
from nmt.neural.search.diverse import diverse_search
from nmt.neural.search.wrappers import Ensemble, NgramBlocking
from nmt.neural.settings import OptimSettings, TrainSettings
from nmt.neural.tokens import pad_lists
from nmt.neural.training.batches import BatchSource, StepBatches
from nmt.neural.training.cuda_graphs import recording_graphs
from nmt.neural.training.learner import Learner
from nmt.neural.training.memory import estimate_splits
from nmt.translation.settings import SearchSettings
from tests.support import ARCHITECTURES, tiny_model, toy_settings

IDS = pad_lists([[4, 5, 6, 7, 8], [9], [10, 11, 12]])
PAIRS = EncodedPairs(*[EncodedSide(np.full(3000, 5), np.full(300, 10))] * 2)


def make_learner(model, compute, compiled=False, **train):
    objective = build_objective(TrainSettings(**train), compute, torch.ones(20), model.is_autoregressive)
    return Learner(model, objective, OptimSettings(weight_decay=0.1), 0.05, compute, compiled=compiled)


@pytest.fixture(autouse=True)
def _skip_without_a_gpu(request):
    if request.node.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("there is no GPU")


@pytest.fixture(params=["meta", pytest.param("cuda", marks=pytest.mark.cuda)])
def device(request, monkeypatch):
    optimizer = sys.modules[torch.optim.Optimizer.__module__]
    monkeypatch.setattr(optimizer, "_get_fused_kernels_supported_devices", lambda: ["meta", "cuda"])
    return torch.device(request.param)


@contextmanager
def never_waiting(device):
    if device.type == "meta":
        # Dropout draws its offset on the host, where even that tensor would be fake.
        with FakeTensorMode(allow_non_fake_inputs=True), mock.patch("torch.randint", return_value=0):
            yield
        return
    torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.parametrize("mistake", [lambda x: x.sum().item(), lambda x: x + torch.ones(3)])
def test_the_check_catches_a_wait_and_a_stray_tensor(device, mistake):
    with never_waiting(device), pytest.raises(RuntimeError):
        mistake(torch.ones(3, device=device))


@pytest.mark.parametrize(
    ("name", "train"),
    [
        *((name, {}) for name in ARCHITECTURES),
        ("transformer", {"objective": "ocd"}),
        ("transformer", {"scheduled_sampling": 0.3}),
        ("transformer-guided", {"guided_alignment": 1.0}),
        ("mask_predict", {"guided_alignment": 1.0}),
        ("transformer-guided", {"guided_alignment": 1.0, "rdrop": 5.0}),
    ],
)
def test_a_training_step_never_waits_for_the_device(device, name, train):
    learner = make_learner(tiny_model(name, joint=False).train(), Compute(device, torch.float32), **train)
    learner.model.dropout.rate = 0.1
    batch = collate(IDS, IDS, links=np.zeros_like(IDS)).to(device)
    with never_waiting(device):
        learner.backward(StepBatches([batch, batch], 24), 0.5)
        learner.update(0.01, 1)
    assert all(parameter.grad.device.type == device.type for parameter in learner.model.parameters())


def test_a_multilingual_lexicon_is_chosen_on_the_device(device):
    model = tiny_model("transformer-guided")
    model.lexicon.divide_by_tags([4, 9, 10])
    learner = make_learner(model.train(), Compute(device, torch.float32))
    batch = collate(IDS, IDS).to(device)
    with never_waiting(device):
        assert learner.backward(StepBatches([batch], 12)).device.type == device.type


@pytest.mark.parametrize("name", ARCHITECTURES)
@pytest.mark.parametrize("kind", ["beam", "greedy", "diverse"])
def test_a_decoding_step_waits_once(device, monkeypatch, name, kind):
    """It is searched on the CPU first, and those answers stand in for the device's."""

    def search(model, source):
        steps, step = [], model.step
        model.step = lambda *arguments: steps.append(1) or step(*arguments)
        wrapped, settings = NgramBlocking(Ensemble([model]), 2), SearchSettings(beam_size=2)
        with torch.no_grad():
            searches = {
                "beam": lambda *arguments: beam.beam_search(*arguments, 2),
                "greedy": sampling.greedy_search,
                "diverse": diverse_search,
            }
            return searches[kind](wrapped, source, np.array([3, 1, 2]), settings), len(steps)

    answers = []
    for module in (beam, sampling):
        monkeypatch.setattr(
            module, "to_host", lambda tensor: answers.append(tensor.numpy().copy()) or answers[-1].copy()
        )
    expected = search(tiny_model(name), torch.from_numpy(IDS))
    assert len(answers) == expected[1]
    for module in (beam, sampling):
        monkeypatch.setattr(module, "to_host", lambda tensor: answers.pop(0))
    model, source = tiny_model(name).to(device), torch.from_numpy(IDS).to(device)
    with never_waiting(device):
        assert search(model, source) == expected


def replayed(monkeypatch, modules, device, search):
    """Search on the CPU and then on the device, where the first answers stand in. Return how often it waited."""
    answers = []
    for module in modules:
        monkeypatch.setattr(
            module, "to_host", lambda tensor: answers.append(tensor.numpy().copy()) or answers[-1].copy()
        )
    with torch.no_grad():
        expected = search(torch.device("cpu"))()
        waits = len(answers)
        for module in modules:
            monkeypatch.setattr(module, "to_host", lambda tensor: answers.pop(0))
        on_device = search(device)
        with never_waiting(device):
            assert on_device() == expected
    assert not answers
    return waits


def selector_on(device, model):
    common = torch.arange(8, device=device)
    candidates = torch.arange(40, device=device).view(20, 2) % 20
    return selection.Selector(common, candidates, torch.arange(20, device=device) < 8, model.lexicon, copies=True)


def test_a_search_with_a_shortlist_stays_on_the_device(device, monkeypatch):
    def search(device):
        model = tiny_model("transformer-guided").to(device)
        source = torch.from_numpy(IDS).to(device)
        selector = selector_on(device, model)

        def run():
            selected = selector.select(source)
            coverage = Coverage(model.lexicon, source, 1.0, selected)
            selecting = selection.SelectingModel(model, selector, selected)
            return beam.beam_search(selecting, source, np.array([3, 1, 2]), SearchSettings(beam_size=2), 2, coverage)

        return run

    assert replayed(monkeypatch, [beam, selection], device, search) <= 1 + 4


@pytest.mark.parametrize("shortlist", [False, True])
def test_mask_predict_waits_no_more_often_with_more_rounds(device, monkeypatch, shortlist):
    def search(device, iterations):
        model = tiny_model("mask_predict").to(device)
        source = torch.from_numpy(IDS).to(device)
        selector = selector_on(device, model)

        def run():
            predict = mask_predict.whole_vocabulary(model)
            if shortlist:
                output = selection.SelectedOutput(model, selector, selector.select(source))
                predict = mask_predict.selected_vocabulary(output)
            settings = SearchSettings(iterations=iterations)
            return mask_predict.mask_predict(model, predict, source, np.full(3, 9), settings, 3)

        return run

    waits = [replayed(monkeypatch, [mask_predict, selection], device, partial(search, iterations=n)) for n in (1, 5)]
    assert waits[0] == waits[1]


def test_prefetched_steps_are_pinned_and_in_order(monkeypatch):
    pinned = []
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda tensor: pinned.append(tensor) or tensor)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 0)
    monkeypatch.setattr(torch.cuda, "set_device", lambda index: None)
    pairs = EncodedPairs(*[EncodedSide(np.arange(4, 3004), np.full(300, 10))] * 2)
    links = np.zeros(3000, np.int32)
    steps = BatchSource(pairs, 200, 1, 1, [], links=links).from_step(15, 2, prefetch=True)
    for number, step in zip(range(15, 20), steps, strict=False):
        torch.testing.assert_close(step, next(BatchSource(pairs, 200, 1, 1, [], links=links).from_step(number, 2)))
        tensors = [tensor for batch in step.batches for tensor in batch]
        assert all(any(tensor is other for other in pinned) for tensor in tensors)


@pytest.mark.parametrize(("free", "parts"), [(1e10, 1), (1e9, 3)])
def test_a_batch_is_cut_to_fit_the_free_memory(monkeypatch, free, parts):
    """The mocked device needs one megabyte for each token."""
    for name, value in {
        "reset_peak_memory_stats": None,
        "memory_allocated": 0,
        "max_memory_allocated": 1023e6,
        "mem_get_info": (free, 0),
    }.items():
        monkeypatch.setattr(torch.cuda, name, lambda device, value=value: value)
    learner = make_learner(tiny_model("transformer"), Compute.choose("cpu", "fp32"))
    assert estimate_splits(learner, BatchSource(PAIRS, 2000, 1, 1, []), 2000) == parts


def test_tensor_float_32_holds_for_training_only():
    with tensor_float_32(torch.device("cuda")):
        assert torch.get_float32_matmul_precision() == "high"
    assert torch.get_float32_matmul_precision() == "highest"


def test_compiled_layers_give_the_same_gradient_and_a_new_dropout_compiles_nothing():
    plain, compiled = (
        make_learner(tiny_model("transformer").train(), Compute.choose("cpu", "fp32"), compiled=flag)
        for flag in (False, True)
    )
    step = StepBatches([collate(IDS, IDS)], 12)
    with torch.compiler.set_stance(force_backend="aot_eager"):
        losses = plain.backward(step), compiled.backward(step)
    torch.testing.assert_close(*([p.grad for p in learner.model.parameters()] for learner in (plain, compiled)))
    compiled.model.dropout.rate = 0.5
    with torch._dynamo.config.patch(error_on_recompile=True), torch.compiler.set_stance(force_backend="aot_eager"):
        assert compiled.backward(step) != losses[1]


@pytest.mark.cuda
@pytest.mark.parametrize(
    "changes", [{"precision": "auto"}, {"precision": "fp16"}, {"compile": True}, {"model": {"name": "rnn"}}]
)
def test_a_model_trained_on_a_gpu_learns_and_moves_to_the_cpu(tmp_path, changes):
    settings = toy_settings(tmp_path, **changes, device="cuda", optim={"lr": 0.02}, train={"max_steps": 400})
    run = nmt.train(**settings).path
    assert nmt.evaluate(run, device="cuda").translations == nmt.evaluate(run, device="cpu").translations
    shutil.rmtree(run / "best")
    shutil.rmtree(max(run.glob("checkpoints/*")))
    assert nmt.train(**settings | {"device": "cpu", "compile": False, "precision": "fp32"}).valid_bleu > 80


@pytest.mark.parametrize("kind", ["marian", "mbart", "t5"])
def test_a_pretrained_model_trains_and_searches_on_the_device(device, monkeypatch, tiny_pretrained, kind):
    pytest.importorskip("transformers", minversion="5.27")
    from nmt.pretrained.train import OwnLikelihood

    def load():
        return nmt.load(tiny_pretrained(kind), src_lang="en", tgt_lang="de", device="cpu").model

    def search(device):
        model = load().to(device)
        source = torch.from_numpy(IDS).to(device)
        return partial(beam.beam_search, model, source, np.array([3, 1, 2]), SearchSettings(beam_size=2), 2)

    assert replayed(monkeypatch, [beam], device, search) <= 4

    model = load().train()
    model.network.get_decoder().requires_grad_(True)
    compute = Compute(device, torch.float32)
    learner = Learner(model, OwnLikelihood(0.1, compute), OptimSettings("adamw"), 0.05, compute)
    batch = collate(IDS, IDS).to(device)
    with never_waiting(device):
        assert learner.backward(StepBatches([batch], 12)).device.type == device.type
        learner.update(0.01, 1)


@pytest.mark.parametrize("train", [{}, {"guided_alignment": 1.0}])
def test_fixed_shapes_for_cuda_graphs_change_no_gradient(train):
    compute = Compute.choose("cpu", "fp32")
    lengths = np.arange(1, 13)
    pairs = EncodedPairs(*[EncodedSide(4 + np.arange(lengths.sum()) % 16, side) for side in (lengths, lengths[::-1])])
    gradients = []
    for cuda_graphs in (False, True):
        source = BatchSource(pairs, 250, 1, 1, [], links=np.zeros(lengths.sum(), int), fixed_shapes=cuda_graphs)
        step = next(source.from_step(0, splits=2))
        assert all(batch.source.shape[1] % 8 == 0 for batch in step.batches) == cuda_graphs
        objective = build_objective(TrainSettings(**train), compute)
        model = tiny_model("transformer-guided")
        learner = Learner(model, objective, OptimSettings(), 0.05, compute, cuda_graphs=cuda_graphs)
        learner.backward(step)
        learner.backward(step)
        gradients.append([parameter.grad for parameter in model.parameters()])
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize(
    ("name", "guided"), [("transformer-guided", False), ("transformer-guided", True), ("transformer-post", False)]
)
def test_compiled_layers_are_whole_graphs_with_the_attention_of_a_gpu(monkeypatch, name, guided):
    monkeypatch.setattr(attention, "_attend_on_cpu", attention.attend_fused)
    monkeypatch.setattr(
        torch.nn.Module, "compile", partialmethod(torch.nn.Module.compile, fullgraph=True, backend="eager")
    )
    # Compiled code draws other random numbers. At this rate the calls are traced, but drop nothing.
    for rate in ARCHITECTURES[name].keys() & {"attention_dropout", "activation_dropout"}:
        monkeypatch.setitem(ARCHITECTURES[name], rate, 1e-9)
    model = tiny_model(name).train()
    source = torch.from_numpy(IDS)
    expected = model(source, source[:, :4])
    model.compile_around_attention() if guided else model.compile_layers()
    torch.compiler.reset()
    torch.testing.assert_close(model(source, source[:, :4]), expected)


@pytest.mark.parametrize(("characters", "most"), [(10**8, 477), (10**10, 548)])
def test_a_step_of_a_larger_size_launches_few_kernels(characters, most):
    gradient, update = count_kernels(settings_on_gpu("transformer", characters))
    assert gradient.total() + update.total() <= most
    assert gradient["native_layer_norm"] > 20


@pytest.mark.parametrize("name", ["transformer-guided", "mask_predict", "lstm-multihead"])
@pytest.mark.parametrize("device_name", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_the_branches_for_a_gpu_give_the_steps_of_the_cpu(name, device_name):
    def train(device):
        model = tiny_model(name, vocab=21).train()
        learner = make_learner(model, Compute(device, torch.float32), guided_alignment=1.0)
        losses = []
        for step, columns in enumerate([3, 6, 4]):
            batch = collate(IDS, IDS[:, :columns].copy(), links=np.zeros_like(IDS[:, :columns]))
            losses.append(learner.backward(StepBatches([batch], 12)).item())
            learner.update(0.003, step)
        return losses, [parameter.detach().cpu() for parameter in model.parameters() if parameter.ndim == 2]

    # Masks would be drawn by another generator on each device, and Muon would round in bf16.
    with (
        mock.patch("torch.rand", lambda size, device: torch.full(size, 0.4, device=device)),
        mock.patch("torch.rand_like", lambda x: torch.full_like(x, 0.4)),
        mock.patch("nmt.neural.training.optimizers.fastest_precision"),
    ):
        expected_losses, expected_matrices = train(torch.device("cpu"))
        with mock.patch.object(torch.Tensor, "is_cpu", False):
            losses, matrices = train(torch.device(device_name))
    assert losses == pytest.approx(expected_losses, rel=1e-3)
    torch.testing.assert_close(matrices, expected_matrices, atol=1e-3, rtol=0)


def test_a_search_with_forced_terms_copies_only_its_candidates(device, monkeypatch):
    def search(device):
        model = tiny_model("transformer", vocab=500).to(device)
        phrases = [[constrained.Constraint((7, 8), True), constrained.Constraint((9,), False)], [], []]
        arguments = torch.from_numpy(IDS).to(device), np.array([3, 1, 2]), SearchSettings(), phrases
        return partial(constrained.constrained_search, model, *arguments, np.arange(500) % 2 == 0)

    assert replayed(monkeypatch, [constrained], device, search) <= 7
    copied = []
    monkeypatch.setattr(constrained, "to_host", lambda tensor: copied.append(tensor.shape[2]) or tensor.numpy())
    with torch.no_grad():
        search(torch.device("cpu"))()
    assert max(copied) == 2 * 6 + 3  # the tokens and scores of half a beam, and the scores of two phrases and of EOS


def test_graphs_are_recorded_for_training_only():
    config = import_module("torch._inductor.config")
    with recording_graphs():
        assert config.triton.cudagraphs
    assert not config.triton.cudagraphs
