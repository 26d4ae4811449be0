"""The Transformer (Vaswani et al. 2017, "Attention Is All You Need"), by default with the norm before each block
(Xiong et al. 2020). SwiGLU is from Shazeer 2020, "GLU Variants Improve Transformer".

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


class Block(nn.Module):
    """A part of a layer. `add_to` puts the norm, the dropout and the residual sum around its `forward`."""

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(settings.width)
        self.is_post_norm = settings.norm == "post"

    def add_to(self, x: Tensor, dropout: Dropout, *inputs: object) -> Tensor:
        if self.is_post_norm:
            return self.norm(dropout.add(x, self(x, *inputs)))
        return dropout.add(x, self(self.norm(x), *inputs))


class SelfAttention(Block):
    def __init__(self, settings: ModelSettings, neighbours: Sequence[int]) -> None:
        super().__init__(settings)
        width = settings.width
        self.heads = settings.heads
        self.attention_dropout = settings.attention_dropout
        self.query_key_value = Linear(width, 3 * width, settings.bias)
        self.output = Linear(width, width, settings.bias)
        if settings.is_rotary:
            query_bias, key_bias = neighbour_biases(neighbours, self.heads, width // self.heads)
            self.query_key_value.bias = nn.Parameter(torch.cat([query_bias, key_bias, torch.zeros(width)]))

    def forward(
        self, x: Tensor, rotation: Rotation | None, bias: Tensor | None = None, cache: KeyValueCache | None = None
    ) -> Tensor:
        projected = self.query_key_value(x)
        query, key, value = rotation.turn_parts(projected) if rotation else split_parts(projected, 3, self.heads)
        dropout = self.attention_dropout if self.training else 0.0
        if cache is not None:
            key, value = cache.extend(key, value)
            # In compiled code the comparison is symbolic, and only an `if` turns it into the bool that a kernel takes.
            if x.shape[1] > 1:
                return self.output(attend(query, key, value, None, causal=True, dropout=dropout))
        return self.output(attend(query, key, value, bias, dropout=dropout))


class CrossAttention(Block, SourceAttention):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        width = settings.width
        self.heads = settings.heads
        self.attention_dropout = settings.attention_dropout
        self.query = Linear(width, width, settings.bias)
        self.key_value = Linear(width, 2 * width, settings.bias)
        self.output = Linear(width, width, settings.bias)

    def forward(self, x: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        # All hypotheses of a sentence query its memory together, so the memory is never copied for each of them.
        queries = self.query(x).view(bias.shape[0], -1, x.shape[-1])  # [B, K * T, D]
        return self.output(self.attend(split_heads(queries, self.heads), memory, bias)).view_as(x)


class FeedForward(Block):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        width, inner = settings.width, settings.feed_forward
        self.activation = settings.activation
        self.activation_dropout = settings.activation_dropout
        self.up = Linear(width, inner, settings.bias)
        self.down = Linear(inner, width, settings.bias)
        if self.activation == "swiglu":
            self.gate = Linear(width, inner, settings.bias)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.flatten(0, 1)
        inner = self.up(rows)
        if self.activation == "relu":
            inner = inner.relu_()
        elif self.activation == "gelu":
            inner = nn.functional.gelu(inner)
        else:
            inner = inner * nn.functional.silu(self.gate(rows))
        return self.down(nn.functional.dropout(inner, self.activation_dropout, self.training)).view_as(x)


class EncoderLayer(nn.Module):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        self.attention = SelfAttention(settings, BOTH_NEIGHBOURS)
        self.feed_forward = FeedForward(settings)

    def forward(self, x: Tensor, rotation: Rotation | None, bias: Tensor, dropout: Dropout) -> Tensor:
        x = self.attention.add_to(x, dropout, rotation, bias)
        return self.feed_forward.add_to(x, dropout)


class DecoderLayer(nn.Module):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        self.attention = SelfAttention(settings, _LEFT_NEIGHBOURS)
        self.cross_attention = CrossAttention(settings)
        self.feed_forward = FeedForward(settings)

    def forward(
        self, x: Tensor, rotation: Rotation | None, cache: KeyValueCache, memory: Memory, bias: Tensor, dropout: Dropout
    ) -> Tensor:
        x = self.attention.add_to(x, dropout, rotation, None, cache)
        x = self.cross_attention.add_to(x, dropout, memory, bias)
        return self.feed_forward.add_to(x, dropout)


class Transformer(EncoderDecoder[TransformerState]):
    settings_class = ModelSettings
    decoder_layer: ClassVar[type[nn.Module]] = DecoderLayer

    def __init__(self, settings: ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings, source_vocab, target_vocab)
        self.settings = settings
        self.heads = settings.heads
        self.is_rotary = settings.is_rotary
        self.positions = Positions(settings.width, settings.width // self.heads if self.is_rotary else None)
        self.encoder = nn.ModuleList(EncoderLayer(settings) for _ in range(settings.encoder_layers))
        final_norm = nn.LayerNorm if settings.norm == "pre" else nn.Identity
        self.encoder_norm = final_norm(settings.width)
        self.decoder = nn.ModuleList(self.decoder_layer(settings) for _ in range(settings.decoder_layers))
        self.decoder_norm = final_norm(settings.width)
        self._has_compiled_decoder = False
        if settings.weight_init == "fairseq":
            self._start_as_fairseq()
        if self.lexicon is not None:
            self._open_lexical_path()

    def _start_as_fairseq(self) -> None:
        """Give attention Xavier's weights (Glorot and Bengio 2010), with its three inputs counted as one matrix."""
        bound = (1.5 / self.settings.width) ** 0.5
        for block in self.modules():
            if isinstance(block, SelfAttention | CrossAttention):
                for layer in block.children():
                    if layer is block.output:
                        nn.init.xavier_uniform_(block.output.weight)
                    elif isinstance(layer, Linear):
                        nn.init.uniform_(layer.weight, -bound, bound)
                if self.settings.bias:
                    nn.init.zeros_(block.output.bias)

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
        *_, last_norm = (module for module in self.modules() if isinstance(module, nn.LayerNorm))
        last_norm.weight.mul_(_OUTPUT_GAIN)

    def alignment_attention(self) -> CrossAttention:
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
            if isinstance(block, Block) and not isinstance(block, SourceAttention):
                block.compile(dynamic=True)

    def _add_positions(self, embedded: Tensor, first: int) -> Tensor:
        x = embedded + self.positions.encodings(first, embedded.shape[1])
        if x.is_cpu and torch.is_autocast_enabled("cpu"):
            # Memory traffic limits a CPU here. A 16-bit residual stream halves the traffic and saves the casts.
            x = x.to(torch.get_autocast_dtype("cpu"))
        return self.dropout(x)

    def encoder_states(self, source: Tensor) -> Tensor:
        return self.encode(source)[0]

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
        layers = [attention.key_value for attention in self._cross_attentions()]
        if self._has_compiled_decoder:
            # A CUDA graph copies each input with its strides, and so would hold all the layers' keys for each.
            parts = tuple(part for layer in layers for part in split_parts(layer(encoded), 2, self.heads))
        else:
            weight = torch.cat([layer.weight for layer in layers])
            bias = torch.cat([layer.bias for layer in layers]) if self.settings.bias else None
            parts = split_parts(multiply(encoded, weight, bias), 2 * len(layers), self.heads)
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
