"""The vector type of kernels, against NumPy and PyTorch."""

import numba
import numpy as np
import torch

from nmt.neural.kernels.lanes import LANES, exp, highest_of, load, maximum, spread, store, sum_of, transpose_block


@numba.njit
def copy(numbers, result):
    for i in range(0, len(numbers), LANES):
        store(result, (i,), load(numbers, (i,)))


def test_bf16_is_rounded_and_read_as_pytorch_does():
    random = torch.randn(4096, generator=torch.Generator().manual_seed(0)) * 1000
    ties_and_limits = [1 + 2**-8, 1 + 3 * 2**-8, -1 - 2**-8, 0.0, -0.0, 3.4e38, torch.inf, -torch.inf]
    numbers = torch.cat([random, torch.tensor(ties_and_limits * 2)])
    bits = np.empty(len(numbers), np.int16)
    copy(numbers.numpy(), bits)
    assert bits.tolist() == numbers.bfloat16().view(torch.int16).tolist()
    read = np.empty(len(numbers), np.float32)
    copy(bits, read)
    assert read.tolist() == numbers.bfloat16().tolist()


def test_exp_is_as_exact_as_fp32_and_keeps_nan():
    @numba.njit
    def exponentiate(numbers):
        result = np.empty_like(numbers)
        for i in range(0, len(numbers), LANES):
            store(result, (i,), exp(load(numbers, (i,))))
        return result

    numbers = np.linspace(-20, 20, 1600, dtype=np.float32)
    np.testing.assert_allclose(exponentiate(numbers), np.exp(numbers.astype(float)), rtol=2e-6)
    limits = np.array([-np.inf, -1000, 0, np.nan] * 4, np.float32)
    np.testing.assert_array_equal(exponentiate(limits), [0, 0, 1, np.nan] * 4)


def test_arithmetic_and_reductions():
    @numba.njit
    def compute(matrix):
        first, second = load(matrix, (0, 1)), load(matrix, (1, 2))
        return sum_of(first * second - first / (second + spread(10))), highest_of(maximum(first, second))

    matrix = np.random.default_rng(0).normal(size=(2, 18)).astype(np.float32)
    first, second = matrix[0, 1:17], matrix[1, 2:]
    expected = ((first * second - first / (second + 10)).sum(), max(*first, *second))
    np.testing.assert_allclose(compute(matrix), expected, rtol=1e-5)


def test_a_block_is_transposed_into_its_place_and_nowhere_else():
    matrix = np.arange(40 * 20, dtype=np.float32).reshape(40, 20)
    result = np.zeros((20, 40), np.float32)
    numba.njit(lambda matrix, result: transpose_block(matrix, (17, 3), result))(matrix, result)
    expected = np.zeros_like(result)
    expected[3:19, 17:33] = matrix.T[3:19, 17:33]
    np.testing.assert_array_equal(result, expected)
