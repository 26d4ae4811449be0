"""Runs the decoder of a Transformer for search on a CPU, in two kernels for each step.

That lets batches run side by side: each operation of PyTorch, even a view, hands Python's global interpreter lock to
another thread and waits to get it back.

The kernels repeat the mathematics of `models/transformer.py`. A model that has been changed in any way runs its own
code instead: `fastest_decoder` checks the classes, the shapes and then the results.

Shapes: B sentences, K hypotheses per sentence, R = B * K, L layers, D width.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import torch
from torch import Tensor, nn

from nmt.base.jit import Floats
from nmt.base.logs import log
from nmt.neural.kernels.decoder import DecoderWeights, decode_rows
from nmt.neural.kernels.lanes import LANES
from nmt.neural.kernels.openmp import run_in_parts
from nmt.neural.kernels.output_layer import predict_rows, to_panels
from nmt.neural.kernels.small_products import PANEL
from nmt.neural.kernels.tree_attention import Tree, heads_of
from nmt.neural.models.interface import VectorModel
from nmt.neural.models.linear import Linear
from nmt.neural.models.transformer import CrossAttention, DecoderLayer, FeedForward, SelfAttention, Transformer
from nmt.neural.tokens import BOS, PAD

# The kernel computes in fp32. A wider model gains more from products in 16 bits, if the user has asked for those.
_WIDEST_IN_PLACE_OF_16_BITS = 256
_KNOWN_CLASSES = (DecoderLayer, SelfAttention, CrossAttention, FeedForward, nn.LayerNorm, Linear)
_CHECKED_STEPS = 48

_agreed_at: WeakKeyDictionary[Transformer, float] = WeakKeyDictionary()
_reported: WeakSet[Transformer] = WeakSet()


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
        self.output_layer = model.output_layer

    def start(self, source: Tensor) -> _State:
        encoded, _ = self._model.encode(source)
        vectors = torch.stack([layer.cross_attention.key_value(encoded) for layer in self._layers])
        sources = Tree.of_sentences(vectors.float().numpy(), (source != PAD).sum(1).numpy())
        return _State(sources, Tree.empty(len(source), len(self._layers), encoded.shape[2]))

    def decode(self, state: _State, tokens: Tensor) -> Tensor:
        position = state.target.depth
        positions = self._model.positions
        x = self._model.target_embedding(tokens) + positions.encodings(position, 1)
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
        log_probs = torch.empty(*tokens.shape, len(self.output_layer.weight))
        rows = log_probs.numpy().reshape(len(hidden), -1)
        panels = self._output_panels
        run_in_parts(lambda part: predict_rows(rows[part], hidden[part], panels), len(rows))
        return log_probs

    @cached_property
    def _output_panels(self) -> Floats:
        return to_panels(self.output_layer.weight.detach().numpy())

    def reorder(self, state: _State, rows: Tensor) -> None:
        kept = rows.numpy().ravel()
        state.source = state.source.with_hypotheses(kept)
        state.target = state.target.with_hypotheses(kept)


def fastest_decoder(model: Transformer, source: Tensor) -> VectorModel[Any]:
    """Return the kernels for the model, if they give what its own code gives for these sources. Else return it."""
    settings = model.settings
    if settings.norm == "post" or settings.activation == "gelu" or settings.bias:
        return model
    if _has_known_layers(model):
        if not _suits_kernels(model):
            return model
        decoder = CpuTransformer(model)
        # An edit may matter only once the weights have grown, so they are compared again after any training.
        sign_of_weights = sum(weight.sum().item() for weight in model.decoder_norm.parameters())
        if _agreed_at.get(model) == sign_of_weights or _agree(decoder, model, source[[0, -1]]):
            _agreed_at[model] = sign_of_weights
            return decoder
    if model not in _reported:
        _reported.add(model)
        log.info("The model is not the Transformer that the CPU's kernels compute, so search runs its own code")
    return model


def _has_known_layers(model: Transformer) -> bool:
    """The kernels check no bounds, so a layer must have exactly the weights that they read."""
    for layer in model.decoder:
        if any(type(module) not in _KNOWN_CLASSES or _has_hooks(module) for module in layer.modules()):
            return False
    width = model.target_embedding.weight.shape[1]
    shapes = [{name: weight.shape for name, weight in layer.named_parameters()} for layer in model.decoder]
    inner = shapes[0].get("feed_forward.up.weight", [0])[0]
    known: dict[str, tuple[int, ...]] = {
        "attention.query_key_value.weight": (3 * width, width),
        "attention.output.weight": (width, width),
        "cross_attention.query.weight": (width, width),
        "cross_attention.key_value.weight": (2 * width, width),
        "cross_attention.output.weight": (width, width),
        "feed_forward.up.weight": (inner, width),
        "feed_forward.down.weight": (width, inner),
    }
    for block in ("attention", "cross_attention", "feed_forward"):
        known |= {f"{block}.norm.weight": (width,), f"{block}.norm.bias": (width,)}
    if model.settings.activation == "swiglu":
        known["feed_forward.gate.weight"] = (inner, width)
    if model.is_rotary:
        known["attention.query_key_value.bias"] = (3 * width,)
    return all(layer_shapes == known for layer_shapes in shapes)


def _has_hooks(module: nn.Module) -> bool:
    """A hook that only watches changes no result, but it must still be called. PyTorch has no public way to ask."""
    return bool(vars(module)["_forward_hooks"] or vars(module)["_forward_pre_hooks"])


def _suits_kernels(model: Transformer) -> bool:
    """Return whether the kernels can take this shape, and should do so in the present precision."""
    width, inner = _decoder_layers(model)[0].feed_forward.down.weight.shape
    if torch.is_autocast_enabled("cpu") and width > _WIDEST_IN_PLACE_OF_16_BITS:
        return False
    fills_panels = width % PANEL == 0 and inner % PANEL == 0 and len(model.target_embedding.weight) >= PANEL
    return fills_panels and (width // model.heads) % LANES == 0


def _agree(decoder: CpuTransformer, model: Transformer, source: Tensor) -> bool:
    """Let both read the same tokens in fp32, and compare the vector of each step and the last probabilities."""
    vocab = len(model.target_embedding.weight)
    tokens = torch.arange(BOS, BOS + len(source) * _CHECKED_STEPS).view(len(source), -1) % vocab  # [B, T]
    first, last = tokens[:, None, :-1], tokens[:, -1:]
    with torch.autocast("cpu", enabled=False):
        state, own_state = decoder.start(source), model.start(source)
        vectors = torch.cat([decoder.decode(state, column) for column in first.split(1, dim=2)], dim=2)
        pairs = [(vectors, model.decode(own_state, first)), (decoder.step(state, last), model.step(own_state, last))]
    return all(torch.allclose(found, wanted, rtol=1e-3, atol=1e-3) for found, wanted in pairs)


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
    is_gated = layers[0].feed_forward.activation == "swiglu"
    return DecoderWeights(
        query=panels(lambda layer: layer.attention.query_key_value.weight[:width]),
        key_value=panels(lambda layer: layer.attention.query_key_value.weight[width:]),
        output=panels(lambda layer: layer.attention.output.weight),
        cross_query=panels(lambda layer: layer.cross_attention.query.weight),
        cross_output=panels(lambda layer: layer.cross_attention.output.weight),
        up=panels(lambda layer: layer.feed_forward.up.weight),
        gate=panels(lambda layer: layer.feed_forward.gate.weight) if is_gated else np.empty((0,) * 4, np.float32),
        down=panels(lambda layer: layer.feed_forward.down.weight),
        biases=stacked(biases),
        norms=stacked(norms),
        epsilon=attention.norm.eps,
        heads=heads_of(width, attention.heads),
    )
