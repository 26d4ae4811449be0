"""Runs the decoder of a Transformer for search on a CPU, in two kernels for each step.

That lets batches run side by side: each operation of PyTorch, even a view, hands Python's global interpreter lock to
another thread and waits to get it back.

Shapes: B sentences, K hypotheses per sentence, R = B * K, L layers, D width.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from nmt.base.jit import Floats
from nmt.base.lanes import LANES
from nmt.neural.models.small_products import PANEL
from nmt.neural.models.transformer import DecoderLayer, Transformer
from nmt.neural.openmp import run_in_parts
from nmt.neural.search.decoder_kernel import DecoderWeights, decode_rows
from nmt.neural.search.output_kernel import predict_rows, to_panels
from nmt.neural.search.tree_attention import Tree, heads_of
from nmt.neural.tokens import PAD

# The kernel computes in fp32. A wider model gains more from products in 16 bits, if the user has asked for those.
_WIDEST_IN_PLACE_OF_16_BITS = 256


@dataclass
class _State:
    source: Tree
    target: Tree


class CpuTransformer:
    """A `VectorModel` that gives what its Transformer gives, but for rounding. It reads one token at a time.

    It holds a copy of the decoder's weights, which any number of batches can share.
    """

    def __init__(self, model: Transformer) -> None:
        self._model = model
        self._layers = _decoder_layers(model)
        self._weights = _pack_weights(self._layers)
        self.target_embedding = model.target_embedding

    @staticmethod
    def suits(model: Transformer) -> bool:
        """Return whether the kernel can run a model of this shape, and should do so in the present precision."""
        width, inner = _decoder_layers(model)[0].feed_forward.down.weight.shape
        if torch.is_autocast_enabled("cpu") and width > _WIDEST_IN_PLACE_OF_16_BITS:
            return False
        fills_panels = width % PANEL == 0 and inner % PANEL == 0 and len(model.target_embedding.weight) >= PANEL
        return fills_panels and (width // model.heads) % LANES == 0

    def start(self, source: Tensor) -> _State:
        encoded, _ = self._model.encode(source)
        vectors = torch.stack([layer.cross_attention.key_value(encoded) for layer in self._layers])
        sources = Tree.of_sentences(vectors.float().numpy(), (source != PAD).sum(1).numpy())
        return _State(sources, Tree.empty(len(source), len(self._layers), encoded.shape[2]))

    def decode(self, state: _State, tokens: Tensor) -> Tensor:
        position = state.target.depth
        positions = self._model.positions
        x = self.target_embedding(tokens) + positions.encodings(position, 1)
        rotation = positions.rotation(position, 1)
        angles = np.empty((2, 0), np.float32) if rotation is None else np.stack(rotation[:2]).reshape(2, -1)
        rows = x.numpy().reshape(-1, x.shape[-1])  # [R, D]
        state.target = state.target.extended()

        def decode_part(part: slice) -> None:
            decode_rows(rows, part.start, part.stop, self._weights, state.source, state.target, angles)

        run_in_parts(decode_part, len(rows))
        return self._model.decoder_norm(x)

    def step(self, state: _State, tokens: Tensor) -> Tensor:
        hidden = self.decode(state, tokens).numpy().reshape(tokens.numel(), -1)
        log_probs = torch.empty(*tokens.shape, len(self.target_embedding.weight))
        rows = log_probs.numpy().reshape(len(hidden), -1)
        panels = self._output_panels
        run_in_parts(lambda part: predict_rows(rows[part], hidden[part], panels), len(rows))
        return log_probs

    @cached_property
    def _output_panels(self) -> Floats:
        return to_panels(self.target_embedding.weight.detach().numpy())

    def reorder(self, state: _State, rows: Tensor) -> None:
        kept = rows.numpy().ravel()
        state.source = state.source.with_hypotheses(kept)
        state.target = state.target.with_hypotheses(kept)


def _decoder_layers(model: Transformer) -> list[DecoderLayer]:
    return [layer for layer in model.decoder if isinstance(layer, DecoderLayer)]


def _pack_weights(layers: list[DecoderLayer]) -> DecoderWeights:
    def stacked(weight_of: Callable[[DecoderLayer], Tensor]) -> Floats:
        return np.stack([weight_of(layer).detach().numpy() for layer in layers])

    def panels(weight_of: Callable[[DecoderLayer], Tensor]) -> Floats:
        return np.stack([to_panels(matrix) for matrix in stacked(weight_of)])

    def norms(layer: DecoderLayer) -> Tensor:
        blocks = (layer.attention, layer.cross_attention, layer.feed_forward)
        return torch.stack([torch.stack([block.norm.weight, block.norm.bias]) for block in blocks])

    def biases(layer: DecoderLayer) -> Tensor:
        bias = layer.attention.query_key_value.bias
        return torch.empty(0) if bias is None else bias

    attention = layers[0].attention
    width = attention.output.in_features
    return DecoderWeights(
        query=panels(lambda layer: layer.attention.query_key_value.weight[:width]),
        key_value=panels(lambda layer: layer.attention.query_key_value.weight[width:]),
        output=panels(lambda layer: layer.attention.output.weight),
        cross_query=panels(lambda layer: layer.cross_attention.query.weight),
        cross_output=panels(lambda layer: layer.cross_attention.output.weight),
        up=panels(lambda layer: layer.feed_forward.up.weight),
        down=panels(lambda layer: layer.feed_forward.down.weight),
        biases=stacked(biases),
        norms=stacked(norms),
        epsilon=attention.norm.eps,
        heads=heads_of(width, attention.heads),
    )
