"""The Transformer (Vaswani et al. 2017, "Attention Is All You Need"), with the norm before each block (Xiong et
al. 2020).

Shapes: B sentences, K hypotheses per sentence, S source length, T target length, D width, H heads, d = D / H.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor, nn

from nmt.neural.models.attention import (
    Memory,
    SourceAttention,
    attend,
    for_many_steps,
    padding_bias,
    split_heads,
    split_parts,
)
from nmt.neural.models.dropout import Dropout
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.models.linear import Linear, multiply
from nmt.neural.models.positions import Positions
from nmt.neural.models.rotary import Rotation, neighbour_biases
from nmt.neural.settings import ModelSettings

# With rotary positions, the heads of self-attention start by looking at these distances.
BOTH_NEIGHBOURS = (-1, 1, -2, 2)
_LEFT_NEIGHBOURS = (-1, -1, -2, -3)
# With a lexicon, these factors scale the first weights. See `Transformer._open_lexical_path`.
_LEXICAL_PATH_GAIN = 3.0
_OTHER_BLOCKS_GAIN = 0.3
_OUTPUT_GAIN = 1.5


class KeyValueCache:
    """One layer's keys and values for the tokens that it has read so far.

    The cache grows by concatenation. A slice of a preallocated buffer would not be contiguous, and the CPU's batched
    product would then use a loop that costs far more than this copy.
    """

    def __init__(self) -> None:
        self.parts: list[Tensor] = []  # These are the keys and the values, each [B * K, H, T, d]

    def __len__(self) -> int:
        return self.parts[0].shape[2] if self.parts else 0

    def extend(self, *new: Tensor) -> list[Tensor]:
        """Store the keys and values of new positions, and return those of all positions."""
        if self.parts:
            self.parts = [torch.cat(pair, dim=2) for pair in zip(self.parts, new, strict=True)]
        else:
            self.parts = list(new)
        return self.parts

    def select(self, rows: Tensor) -> None:
        self.parts = [part.index_select(0, rows) for part in self.parts]


@dataclass
class TransformerState:
    """The encoded source and the decoder's caches. The lists have an item for each decoder layer."""

    memories: list[Memory]
    bias: Tensor  # [B, 1, 1, S]
    caches: list[KeyValueCache]
    hypotheses: int = 1  # K


def linear(inputs: int, outputs: int) -> nn.Linear:
    return Linear(inputs, outputs, bias=False)


class SelfAttention(nn.Module):
    def __init__(self, settings: ModelSettings, neighbours: Sequence[int]) -> None:
        super().__init__()
        width = settings.width
        self.heads = settings.heads
        self.norm = nn.LayerNorm(width)
        self.query_key_value = linear(width, 3 * width)
        self.output = linear(width, width)
        if settings.is_rotary:
            query_bias, key_bias = neighbour_biases(neighbours, self.heads, width // self.heads)
            self.query_key_value.bias = nn.Parameter(torch.cat([query_bias, key_bias, torch.zeros(width)]))

    def forward(
        self, x: Tensor, rotation: Rotation | None, bias: Tensor | None = None, cache: KeyValueCache | None = None
    ) -> Tensor:
        projected = self.query_key_value(self.norm(x))
        query, key, value = rotation.turn_parts(projected) if rotation else split_parts(projected, 3, self.heads)
        if cache is not None:
            key, value = cache.extend(key, value)
            # In compiled code the comparison is symbolic, and only an `if` turns it into the bool that a kernel takes.
            if x.shape[1] > 1:
                return self.output(attend(query, key, value, None, causal=True))
        return self.output(attend(query, key, value, bias))


class CrossAttention(SourceAttention):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.query = linear(width, width)
        self.key_value = linear(width, 2 * width)
        self.output = linear(width, width)

    def forward(self, x: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        # All hypotheses of a sentence query its memory together, so the memory is never copied for each of them.
        queries = self.query(self.norm(x)).view(bias.shape[0], -1, x.shape[-1])  # [B, K * T, D]
        return self.output(self.attend(split_heads(queries, self.heads), memory, bias)).view_as(x)


class FeedForward(nn.Module):
    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up = linear(width, inner)
        self.down = linear(inner, width)

    def forward(self, x: Tensor) -> Tensor:
        return self.down(self.up(self.norm(x).flatten(0, 1)).relu_()).view_as(x)


class EncoderLayer(nn.Module):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        self.attention = SelfAttention(settings, BOTH_NEIGHBOURS)
        self.feed_forward = FeedForward(settings.width, settings.feed_forward)

    def forward(self, x: Tensor, rotation: Rotation | None, bias: Tensor, dropout: Dropout) -> Tensor:
        x = dropout.add(x, self.attention(x, rotation, bias))
        return dropout.add(x, self.feed_forward(x))


class DecoderLayer(nn.Module):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        self.attention = SelfAttention(settings, _LEFT_NEIGHBOURS)
        self.cross_attention = CrossAttention(settings.width, settings.heads)
        self.feed_forward = FeedForward(settings.width, settings.feed_forward)

    def forward(
        self, x: Tensor, rotation: Rotation | None, cache: KeyValueCache, memory: Memory, bias: Tensor, dropout: Dropout
    ) -> Tensor:
        x = dropout.add(x, self.attention(x, rotation, cache=cache))
        x = dropout.add(x, self.cross_attention(x, memory, bias))
        return dropout.add(x, self.feed_forward(x))


class Transformer(EncoderDecoder[TransformerState]):
    settings_class = ModelSettings
    decoder_layer: ClassVar[type[nn.Module]] = DecoderLayer

    def __init__(self, settings: ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings, source_vocab, target_vocab)
        self.heads = settings.heads
        self.is_rotary = settings.is_rotary
        self.positions = Positions(settings.width, settings.width // self.heads if self.is_rotary else None)
        self.encoder = nn.ModuleList(EncoderLayer(settings) for _ in range(settings.encoder_layers))
        self.encoder_norm = nn.LayerNorm(settings.width)
        self.decoder = nn.ModuleList(self.decoder_layer(settings) for _ in range(settings.decoder_layers))
        self.decoder_norm = nn.LayerNorm(settings.width)
        self._has_compiled_decoder = False
        if self.lexicon is not None:
            self._open_lexical_path()

    @torch.no_grad()
    def _open_lexical_path(self) -> None:
        """Set the first weights so that attending to a source word already predicts its translations.

        The last cross-attention passes on what it reads unchanged, and the other blocks start weak.
        """
        for module in self.modules():
            if isinstance(module, SelfAttention):
                module.output.weight.mul_(_OTHER_BLOCKS_GAIN)
            elif isinstance(module, FeedForward):
                module.down.weight.mul_(_OTHER_BLOCKS_GAIN)
        attention = self._cross_attentions()[-1]
        _, value_weight = attention.key_value.weight.chunk(2)
        for weight in (value_weight, attention.output.weight):
            weight.copy_(torch.eye(len(weight)) * _LEXICAL_PATH_GAIN**0.5)
        self.decoder_norm.weight.mul_(_OUTPUT_GAIN)

    def alignment_attention(self) -> SourceAttention:
        """Return the cross-attention of the second-to-last decoder layer, which aligns best (Garg et al. 2019).

        With a lexicon it is that of the last layer, from which a translation goes straight to the output layer.
        """
        if self.lexicon is not None:
            return self._cross_attentions()[-1]
        return self._cross_attentions()[max(0, len(self.decoder) - 2)]

    def previous_link_attention(self) -> SourceAttention | None:
        if self.lexicon is None or len(self.decoder) == 1:
            return None
        return self._cross_attentions()[-2]

    def _cross_attentions(self) -> list[CrossAttention]:
        return [module for module in self.decoder.modules() if isinstance(module, CrossAttention)]

    def compile_layers(self) -> None:
        """Compile each layer. Layers of one kind share their code, which is much quicker than the whole model."""
        self._has_compiled_decoder = True
        for layer in (*self.encoder, *self.decoder):
            layer.compile(dynamic=True)

    def compile_around_attention(self) -> None:
        for layer in self.encoder:
            layer.compile(dynamic=True)
        for block in self.decoder.modules():
            if isinstance(block, SelfAttention | FeedForward):
                block.compile(dynamic=True)

    def _add_positions(self, embedded: Tensor, first: int) -> Tensor:
        x = embedded + self.positions.encodings(first, embedded.shape[1])
        if x.is_cpu and torch.is_autocast_enabled("cpu"):
            # Memory traffic limits a CPU here. A 16-bit residual stream halves the traffic and saves the casts.
            x = x.to(torch.get_autocast_dtype("cpu"))
        return self.dropout(x)

    def encode(self, source: Tensor) -> tuple[Tensor, Tensor]:
        """Return the encoded source [B, S, D], and the bias that hides its padding."""
        bias = padding_bias(source)
        x = self._add_positions(self.embed_source(source), 0)  # [B, S, D]
        rotation = self.positions.rotation(0, x.shape[1])
        for layer in self.encoder:
            x = layer(x, rotation, bias, self.dropout)
        return self.encoder_norm(x), bias

    def project_memories(self, encoded: Tensor) -> list[Memory]:
        """Return each decoder layer's keys and values of the encoded source. One product makes them all."""
        weights = [attention.key_value.weight for attention in self._cross_attentions()]
        if self._has_compiled_decoder:
            # A CUDA graph copies each input with its strides, and so would hold all the layers' keys for each.
            parts = tuple(part for weight in weights for part in split_parts(multiply(encoded, weight), 2, self.heads))
        else:
            parts = split_parts(multiply(encoded, torch.cat(weights)), 2 * len(weights), self.heads)
        if not torch.is_grad_enabled():
            parts = for_many_steps(parts)
        return list(zip(parts[::2], parts[1::2], strict=True))

    def start(self, source: Tensor) -> TransformerState:
        encoded, bias = self.encode(source)
        return TransformerState(self.project_memories(encoded), bias, [KeyValueCache() for _ in self.decoder])

    def decode(self, state: TransformerState, tokens: Tensor) -> Tensor:
        first = len(state.caches[0])
        x = self._add_positions(self.target_embedding(tokens.flatten(0, 1)), first)  # [B * K, T, D]
        rotation = self.positions.rotation(first, x.shape[1])
        for layer, cache, memory in zip(self.decoder, state.caches, state.memories, strict=True):
            x = layer(x, rotation, cache, memory, state.bias, self.dropout)
        return self.decoder_norm(x).unflatten(0, tokens.shape[:2])

    def reorder(self, state: TransformerState, rows: Tensor) -> None:
        if len(rows) != len(state.bias):
            sentences = rows[:, 0] // state.hypotheses
            state.memories = [tuple(part.index_select(0, sentences) for part in memory) for memory in state.memories]
            state.bias = state.bias.index_select(0, sentences)
        for cache in state.caches:
            cache.select(rows.flatten())
        state.hypotheses = rows.shape[1]
