"""Each kernel for a CPU, against the operations of PyTorch that it stands for."""

import os
import platform
import subprocess
import sys
import threading

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from nmt.neural.batching import collate
from nmt.neural.device import Compute
from nmt.neural.kernels import attention as cpu_attention
from nmt.neural.kernels.attention import attend_in_kernel
from nmt.neural.kernels.beam import scan_continuations
from nmt.neural.kernels.openmp import run_in_parts
from nmt.neural.kernels.output_layer import predict_rows, to_panels
from nmt.neural.models.attention import attend, attend_fused, dot_product_weights, split_parts
from nmt.neural.objectives.likelihood import batch_loss
from nmt.neural.tokens import pad_lists
from tests.support import tiny_model

quickly = settings(max_examples=40, deadline=None, derandomize=True)


def random(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


@pytest.fixture(params=["OpenMP", "Python"])
def three_threads(request, monkeypatch):
    if request.param == "Python":
        monkeypatch.setattr("nmt.neural.kernels.openmp._runtime", lambda: None)
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(threads)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 2e-5), (torch.bfloat16, 1e-2)])
@quickly
@given(
    st.integers(2, 40), st.integers(2, 40), st.sampled_from([16, 32, 48]), st.sampled_from(["", "padding", "causal"])
)
def test_attention_and_its_gradients(dtype, tolerance, queries, keys, width, mask):
    projections = [random(3, queries, 4 * width).to(dtype), random(3, keys, 4 * width, seed=1).to(dtype)]
    bias = None
    if mask == "padding":
        bias = torch.where(torch.arange(keys) < torch.tensor([[keys], [1], [keys - 1]]), 0, -torch.inf)[:, None, None]
    elif mask == "causal":
        bias = torch.full((queries, keys), -torch.inf).triu(1)
    output_grad = random(3, queries, 2, width, seed=2).to(dtype).transpose(1, 2)

    def results(function, dtype):
        inputs = [projection.to(dtype).requires_grad_() for projection in projections]
        attended = function(split_parts(inputs[0], 2, 2)[0], *split_parts(inputs[1], 2, 2))
        return [x.float() for x in (attended, *torch.autograd.grad(attended, inputs, output_grad.to(dtype)))]

    expected = results(lambda *heads: attend_fused(*heads, bias, False), torch.float64)
    got = results(lambda *heads: attend_in_kernel(*heads, bias), dtype)
    torch.testing.assert_close(got, expected, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("width", "dtype", "bias"),
    [
        (24, torch.float32, None),
        (16, torch.float64, None),
        (16, torch.float32, random(64, 2, 8, 8)),
        (16, torch.float32, random(8, 8).requires_grad_()),
    ],
)
def test_what_the_kernel_cannot_take_is_left_to_pytorch(monkeypatch, width, dtype, bias):
    monkeypatch.delattr(cpu_attention, "_Attention")
    heads = random(3, 64, 2, 8, width).to(dtype)
    expected = attend_fused(*heads, bias, False).transpose(1, 2).flatten(2)
    torch.testing.assert_close(attend(*heads, bias), expected)


def test_keys_that_all_heads_share_are_left_to_pytorch():
    query, key, value = random(3, 64, 2, 8, 16)
    expected = attend(query, key[:, :1].expand_as(key), value[:, :1].expand_as(value), None)
    torch.testing.assert_close(attend(query, key[:, :1], value[:, :1], None), expected)


def test_edited_attention_weights_are_not_overruled_by_the_kernel(monkeypatch):
    def sharper(query, key, bias):
        return dot_product_weights(1.1 * query, key, bias)

    monkeypatch.setattr("nmt.neural.models.attention.dot_product_weights", sharper)
    query, key, value = random(3, 64, 2, 8, 16)
    expected = (sharper(query, key, None) @ value).transpose(1, 2).flatten(2)
    torch.testing.assert_close(attend(query, key, value, None), expected)


@pytest.mark.usefixtures("three_threads")
@pytest.mark.parametrize("name", ["transformer", "transformer-guided"])
def test_a_model_learns_the_same_through_the_kernel(monkeypatch, name):
    sentences = pad_lists([[4 + (i * j) % 16 for j in range(3 + i % 9)] for i in range(64)])
    calls = []
    assert cpu_attention.computes_as(dot_product_weights, 16)
    monkeypatch.setattr(cpu_attention, "attend_in_kernel", lambda *args: calls.append(1) or attend_in_kernel(*args))

    def gradients():
        model = tiny_model(name, width=64).train()
        batch_loss(
            model, collate(sentences, sentences[::-1]), 0.1, Compute(torch.device("cpu"), torch.float32)
        ).backward()
        return [parameter.grad for parameter in model.parameters()]

    got = gradients()
    monkeypatch.setattr("nmt.neural.models.attention.FEWEST_TOKENS_FOR_KERNELS", 10**9)
    torch.testing.assert_close(got, gradients(), atol=1e-3, rtol=1e-3)
    assert len(calls) == 6


@quickly
@given(st.integers(1, 60), st.integers(32, 200), st.sampled_from([32, 96, 256]))
def test_the_output_layer(rows, vocab, width):
    hidden, matrix = random(rows, width), random(vocab, width, seed=1)
    log_probs = torch.empty(rows, vocab)
    predict_rows(log_probs.numpy(), hidden.numpy(), to_panels(matrix.numpy()))
    torch.testing.assert_close(log_probs, (hidden @ matrix.T).log_softmax(1), atol=2e-4, rtol=1e-5)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="this CPU has the narrow tiles anyway")
def test_the_narrow_tiles_of_a_cpu_without_avx512(tmp_path):
    program = """
import numpy as np
from nmt.neural.kernels import small_products

assert not small_products._IS_WIDE
left, right = (np.random.default_rng(0).normal(size=shape).astype(np.float32) for shape in [(13, 20), (20, 48)])
product = np.empty((13, 48), np.float32)
small_products.multiply_into(product, left, right)
np.testing.assert_allclose(product, left @ right, atol=1e-4)
"""
    variables = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=os.environ | variables, check=True)


@quickly
@given(st.integers(1, 6), st.integers(20, 400), st.integers(1, 8))
def test_the_best_continuations(hypotheses, vocab, beam_size):
    log_probs, scores = random(3, hypotheses, vocab), random(3, hypotheses, seed=1)
    log_probs[0, :, ::2] = -torch.inf
    best, parents, tokens = scan_continuations(log_probs.numpy(), scores.numpy(), beam_size)
    expected = (log_probs + scores[..., None]).flatten(1).topk(beam_size)
    assert best.tolist() == expected.values.tolist()
    assert (parents * vocab + tokens).tolist() == expected.indices.tolist()


@pytest.mark.usefixtures("three_threads")
@pytest.mark.parametrize("count", [1, 2, 3, 100])
def test_the_parts_cover_everything_once(count):
    done = []
    run_in_parts(lambda part: done.extend(range(count)[part]), count)
    assert sorted(done) == list(range(count))


@pytest.mark.usefixtures("three_threads")
def test_the_parts_run_at_the_same_time_and_an_error_in_one_is_raised():
    barrier = threading.Barrier(3, timeout=60)

    def work(part):
        barrier.wait()
        if part.start:
            raise MemoryError

    with pytest.raises(MemoryError):
        run_in_parts(work, 3)
