"""Attention over sentences on a CPU, as one kernel for the forward pass and one for the backward pass.

The matrices of one head are so small that a library spends its time on copying and dispatching them. These kernels read
the heads where the projection left them. The weights are stored with a column for each query, so that one softmax
runs in each lane.

Shapes: B batch, H heads, Q queries, P that number rounded up to whole lanes, S keys, d width of a head.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from nmt.base.jit import Floats, kernel, leaf_kernel
from nmt.neural.kernels.lanes import LANES, exp, load, maximum, spread, store, transpose_block
from nmt.neural.kernels.openmp import run_in_parts
from nmt.neural.kernels.small_products import Numbers, multiply_into

_CHECKED_LENGTH = 64


def suits_kernel(query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None) -> bool:
    """Return whether `attend_in_kernel` can take these. A bias must be a constant that all heads share."""
    if bias is not None and (bias.requires_grad or (bias.ndim > 2 and bias.shape[-3] > 1)):
        return False
    if not (key.shape == value.shape and key.shape[:2] == query.shape[:2] and key.shape[3] == query.shape[3]):
        return False  # The kernel does not broadcast.
    has_known_types = {query.dtype, key.dtype, value.dtype} <= {torch.float32, torch.bfloat16}
    return has_known_types and query.shape[3] % LANES == 0


@cache
def computes_as(weights_of: Callable[[Tensor, Tensor, Tensor], Tensor], head_width: int) -> bool:
    """Return whether the kernel attends with the weights that this function gives for a query, a key and a bias."""
    generator = torch.Generator().manual_seed(0)
    query, key, value = 2 * torch.randn(3, 2, 2, _CHECKED_LENGTH, head_width, generator=generator)
    bias = torch.full((_CHECKED_LENGTH, _CHECKED_LENGTH), -torch.inf).triu(_CHECKED_LENGTH // 2)
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        expected = weights_of(query, key, bias) @ value
        return torch.allclose(attend_in_kernel(query, key, value, bias), expected, atol=1e-3)


def attend_in_kernel(query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None) -> Tensor:
    """Attend from [B, H, Q, d] to [B, H, S, d], and return [B, H, Q, d]."""
    sentences, _, queries, _ = query.shape
    padded_bias = torch.zeros(sentences, key.shape[2], queries + -queries % LANES)  # [B, S, P]
    if bias is not None:
        padded_bias.mT[:, None, :queries] = bias
    return _Attention.apply(query, key, value, padded_bias)


class _Attention(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, query: Tensor, key: Tensor, value: Tensor, bias: Tensor) -> Tensor:
        weights = torch.empty(*key.shape[:3], bias.shape[2])  # [B, H, S, P]
        attended = _empty_heads(query)
        _run(_forward, query, key, value, bias, weights, attended)
        ctx.save_for_backward(query, key, value, weights)
        return attended

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, attended_grad: Tensor) -> tuple[Tensor | None, ...]:
        query, key, value, weights = ctx.saved_tensors
        grads = [_empty_heads(heads) for heads in (query, key, value)]
        _run(_backward, query, key, value, weights, attended_grad, *grads)
        return *grads, None


def _empty_heads(like: Tensor) -> Tensor:
    """In memory, the heads of a token lie side by side, as the next product needs them."""
    _, heads, length, width = like.shape
    return like.new_empty_strided(like.shape, (length * heads * width, width, heads * width, 1))


def _run(function: Any, *tensors: Tensor) -> None:
    arrays = [_as_numbers(tensor.detach()) for tensor in tensors]
    run_in_parts(lambda part: function(*(array[part] for array in arrays)), len(arrays[0]))


def _as_numbers(x: Tensor) -> Numbers:
    if x.stride(-1) != 1:
        x = x.contiguous()
    return (x.view(torch.int16) if x.dtype == torch.bfloat16 else x).numpy()


@kernel
def _forward(query: Numbers, key: Numbers, value: Numbers, bias: Floats, weights: Floats, attended: Numbers) -> None:
    sentences, heads, queries, width = query.shape
    keys, padded = weights.shape[2:]
    rows = np.zeros((max(padded, keys), width), np.float32)
    columns = np.empty((width, padded), np.float32)
    for b in range(sentences):
        for h in range(heads):
            _multiply_by_transposed(weights[b, h], key[b, h], query[b, h], rows, columns)
            _softmax_of_columns(weights[b, h], bias[b], width**-0.5)
            multiply_into(attended[b, h], weights[b, h].T[:queries], value[b, h])


@kernel
def _backward(
    query: Numbers,
    key: Numbers,
    value: Numbers,
    weights: Floats,
    attended_grad: Numbers,
    query_grad: Numbers,
    key_grad: Numbers,
    value_grad: Numbers,
) -> None:
    sentences, heads, queries, width = query.shape
    keys, padded = weights.shape[2:]
    rows = np.zeros((max(padded, keys), width), np.float32)
    columns = np.empty((width, padded), np.float32)
    grads = np.empty((keys, padded), np.float32)  # They are first those of the weights, and then of the products.
    for b in range(sentences):
        for h in range(heads):
            multiply_into(value_grad[b, h], weights[b, h, :, :queries], attended_grad[b, h])
            _multiply_by_transposed(grads, value[b, h], attended_grad[b, h], rows, columns)
            _back_through_softmax(grads, weights[b, h], width**-0.5)
            multiply_into(key_grad[b, h], grads[:, :queries], query[b, h])
            multiply_into(query_grad[b, h], grads.T[:queries], key[b, h])


@leaf_kernel
def _multiply_by_transposed(product: Floats, left: Numbers, right: Numbers, rows: Floats, columns: Floats) -> None:
    """Multiply [S, d] by the transpose of [Q, d]. `rows` and `columns` [d, P] are room to work in."""
    _copy(right, rows)
    for row in range(0, len(right), LANES):
        for column in range(0, len(columns), LANES):
            transpose_block(rows, (row, column), columns)
    _copy(left, rows)
    multiply_into(product, rows[: len(left)], columns)


@leaf_kernel
def _copy(matrix: Numbers, copy: Floats) -> None:
    for row in range(len(matrix)):
        for column in range(0, matrix.shape[1], LANES):
            store(copy, (row, column), load(matrix, (row, column)))


@leaf_kernel
def _softmax_of_columns(products: Floats, bias: Floats, scale: float) -> None:
    """Replace the products [S, P] by the softmax of `scale` times them plus the bias."""
    keys, padded = products.shape
    for column in range(0, padded, LANES):
        highest = spread(-np.inf)
        for key in range(keys):
            scores = load(products, (key, column)) * spread(scale) + load(bias, (key, column))
            store(products, (key, column), scores)
            highest = maximum(highest, scores)
        total = spread(0)
        for key in range(keys):
            powers = exp(load(products, (key, column)) - highest)
            store(products, (key, column), powers)
            total += powers
        factor = spread(1) / total
        for key in range(keys):
            store(products, (key, column), load(products, (key, column)) * factor)


@leaf_kernel
def _back_through_softmax(grads: Floats, weights: Floats, scale: float) -> None:
    """Replace the gradients [S, P] of the weights by those of the products."""
    keys, padded = grads.shape
    for column in range(0, padded, LANES):
        mean = spread(0)
        for key in range(keys):
            mean += load(weights, (key, column)) * load(grads, (key, column))
        for key in range(keys):
            centred = load(grads, (key, column)) - mean
            store(grads, (key, column), load(weights, (key, column)) * centred * spread(scale))
