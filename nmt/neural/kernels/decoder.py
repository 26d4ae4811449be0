"""One step of a Transformer's decoder layers as a single kernel, in fp32.

Shapes: R hypotheses, L layers, D width, d width of a head.
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, kernel, leaf_kernel
from nmt.neural.kernels.lanes import LANES, exp, load, maximum, spread, store, sum_of
from nmt.neural.kernels.small_products import PANEL, multiply_into
from nmt.neural.kernels.tree_attention import Heads, Tree, attend_to_paths

# This many hypotheses go through all layers together, so that their vectors stay in the cache.
_ROWS_AT_ONCE = 96


class DecoderWeights(NamedTuple):
    """The weights of all layers. Each matrix has the shape [L, outputs / PANEL, inputs, PANEL]."""

    query: Floats
    key_value: Floats
    output: Floats
    cross_query: Floats
    cross_output: Floats
    up: Floats
    gate: Floats  # SwiGLU's; it has no outputs in a model with ReLU
    down: Floats
    biases: Floats  # [L, 3 * D]: those of the queries, keys and values
    norms: Floats  # [L, 3, 2, D]: the gains and biases before each block
    epsilon: float
    heads: Heads


@kernel
def decode_rows(
    vectors: Floats, start: int, stop: int, weights: DecoderWeights, source: Tree, target: Tree, rotation: Floats
) -> None:
    """Take the rows of `vectors` [R, D] from `start` to `stop` through the layers, and fill their leaves of `target`.

    `rotation` [2, d] has the cosines and signed sines of the position. It is empty if the model is not rotary.
    """
    width = vectors.shape[1]
    for first in range(start, stop, _ROWS_AT_ONCE):
        x = vectors[first : min(first + _ROWS_AT_ONCE, stop)]
        inputs, queries, outputs = np.empty_like(x), np.empty_like(x), np.empty_like(x)
        hidden = np.empty((len(x), weights.down.shape[2]), np.float32)
        gates = np.empty_like(hidden)
        for layer in range(len(weights.norms)):
            keys_and_values = target.vectors[layer][target.leaves[first] :][: len(x)]
            _normalize(inputs, x, weights.norms[layer, 0], weights.epsilon)
            _project(queries, inputs, weights.query[layer])
            _project(keys_and_values, inputs, weights.key_value[layer])
            if rotation.size:
                _add_bias(queries, weights.biases[layer, :width])
                _add_bias(keys_and_values, weights.biases[layer, width:])
                _turn(queries, rotation, len(weights.heads))
                _turn(keys_and_values, rotation, len(weights.heads))
            attend_to_paths(inputs, queries, target, layer, first, weights.heads)
            _project(outputs, inputs, weights.output[layer])
            _add(x, outputs)

            _normalize(inputs, x, weights.norms[layer, 1], weights.epsilon)
            _project(queries, inputs, weights.cross_query[layer])
            attend_to_paths(inputs, queries, source, layer, first, weights.heads)
            _project(outputs, inputs, weights.cross_output[layer])
            _add(x, outputs)

            _normalize(inputs, x, weights.norms[layer, 2], weights.epsilon)
            _project(hidden, inputs, weights.up[layer])
            if weights.gate.size:
                _project(gates, inputs, weights.gate[layer])
                _multiply_by_silu(hidden, gates)
            else:
                _relu(hidden)
            _project(outputs, hidden, weights.down[layer])
            _add(x, outputs)


@leaf_kernel
def _project(outputs: Floats, inputs: Floats, panels: Floats) -> None:
    for panel in range(len(panels)):
        multiply_into(outputs[:, panel * PANEL :], inputs, panels[panel])


@leaf_kernel
def _normalize(normalized: Floats, x: Floats, gain_and_bias: Floats, epsilon: float) -> None:
    rows, width = x.shape
    for row in range(rows):
        total = spread(0)
        for i in range(0, width, LANES):
            total += load(x, (row, i))
        mean = spread(sum_of(total) / width)
        squares = spread(0)
        for i in range(0, width, LANES):
            centred = load(x, (row, i)) - mean
            squares += centred * centred
        factor = spread(1 / np.sqrt(sum_of(squares) / width + epsilon))
        for i in range(0, width, LANES):
            standard = (load(x, (row, i)) - mean) * factor
            store(normalized, (row, i), standard * load(gain_and_bias, (0, i)) + load(gain_and_bias, (1, i)))


@leaf_kernel
def _add(x: Floats, summands: Floats) -> None:
    for row in range(len(x)):
        for i in range(0, x.shape[1], LANES):
            store(x, (row, i), load(x, (row, i)) + load(summands, (row, i)))


@leaf_kernel
def _add_bias(x: Floats, bias: Floats) -> None:
    for row in range(len(x)):
        for i in range(0, len(bias), LANES):
            store(x, (row, i), load(x, (row, i)) + load(bias, (i,)))


@leaf_kernel
def _relu(x: Floats) -> None:
    for row in range(len(x)):
        for i in range(0, x.shape[1], LANES):
            store(x, (row, i), maximum(load(x, (row, i)), spread(0)))


@leaf_kernel
def _multiply_by_silu(x: Floats, gates: Floats) -> None:
    """The sigmoid of g is exp(min(g, 0)) / (1 + exp(-|g|)), in which no power can overflow."""
    zero = spread(0)
    for row in range(len(x)):
        for i in range(0, x.shape[1], LANES):
            gate = load(gates, (row, i))
            above, below = exp(zero - maximum(gate, zero)), exp(zero - maximum(zero - gate, zero))
            store(x, (row, i), load(x, (row, i)) * gate * below / (spread(1) + above * below))


@leaf_kernel
def _turn(x: Floats, rotation: Floats, heads: int) -> None:
    """Do what `Rotation.turn` does to the first `heads` heads of each row."""
    cosines, sines = rotation[0], rotation[1]
    half = len(cosines) // 2
    for row in range(len(x)):
        for head in range(heads):
            vector = x[row, 2 * half * head :]
            for i in range(half):
                first, second = vector[i], vector[i + half]
                vector[i] = first * cosines[i] + second * sines[i]
                vector[i + half] = second * cosines[i + half] + first * sines[i + half]
