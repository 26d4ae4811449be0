"""The pre-norm Transformer (Vaswani et al. 2017, "Attention Is All You Need"; Xiong et al. 2020).

B sentences, K hypotheses per sentence, S source length, T target length, D width, H heads, d = D / H.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from nmt.neural.models.attention import Memory, SourceAttention, attend, padding_bias, plain_weights, split_heads
from nmt.neural.models.dropout import Dropout
from nmt.neural.models.embedding import positions
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import ModelSettings


class Cache:
    """One layer's keys and values for the tokens read so far.

    It grows by concatenation. A slice of a preallocated buffer is not contiguous, which sends the
    CPU's batched product down a loop that costs far more than the copy.
    """

    def __init__(self) -> None:
        self.parts: list[Tensor] = []  # keys and values, each [B * K, H, T, d]

    def __len__(self) -> int:
        return self.parts[0].shape[2] if self.parts else 0

    def extend(self, *new: Tensor) -> list[Tensor]:
        """Stores the new positions and gives all of them."""
        self.parts = [torch.cat(pair, dim=2) for pair in zip(self.parts, new, strict=True)] if self.parts else [*new]
        return self.parts

    def select(self, rows: Tensor) -> None:
        self.parts = [part.index_select(0, rows) for part in self.parts]


@dataclass
class TransformerState:
    memories: list[Memory]  # per layer
    bias: Tensor  # [B, 1, 1, S]
    caches: list[Cache]
    hypotheses: int = 1  # K


def linear(inputs: int, outputs: int) -> nn.Linear:
    return nn.Linear(inputs, outputs, bias=False)


class SelfAttention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.query_key_value = linear(width, 3 * width)
        self.output = linear(width, width)

    def forward(self, x: Tensor, bias: Tensor | None = None, cache: Cache | None = None) -> Tensor:
        query, key, value = split_heads(self.query_key_value(self.norm(x)), 3, self.heads)
        if cache is not None:
            key, value = cache.extend(key, value)
        return self.output(attend(query, key, value, bias, causal=cache is not None and x.shape[1] > 1))


class CrossAttention(SourceAttention):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.query = linear(width, width)
        self.key_value = linear(width, 2 * width)
        self.output = linear(width, width)

    def remember(self, encoded: Tensor) -> Memory:
        return split_heads(self.key_value(encoded), 2, self.heads).unbind()

    def _queries(self, x: Tensor, sentences: int) -> Tensor:
        # A sentence's hypotheses query its memory together, so the memory is never copied per hypothesis.
        queries = self.query(self.norm(x)).view(sentences, -1, x.shape[-1])  # [B, K * T, D]
        return split_heads(queries, 1, self.heads).squeeze(0)

    def forward(self, x: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        key, value = memory
        return self.output(attend(self._queries(x, len(bias)), key, value, bias)).view_as(x)

    def weights(self, x: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        return plain_weights(self._queries(x, len(bias)), memory[0], bias)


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
        self.attention = SelfAttention(settings.width, settings.heads)
        self.feed_forward = FeedForward(settings.width, settings.feed_forward)

    def forward(self, x: Tensor, bias: Tensor, dropout: Dropout) -> Tensor:
        x = dropout.add(x, self.attention(x, bias))
        return dropout.add(x, self.feed_forward(x))


class DecoderLayer(nn.Module):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        self.attention = SelfAttention(settings.width, settings.heads)
        self.cross_attention = CrossAttention(settings.width, settings.heads)
        self.feed_forward = FeedForward(settings.width, settings.feed_forward)

    def forward(self, x: Tensor, cache: Cache, memory: Memory, bias: Tensor, dropout: Dropout) -> Tensor:
        x = dropout.add(x, self.attention(x, cache=cache))
        x = dropout.add(x, self.cross_attention(x, memory, bias))
        return dropout.add(x, self.feed_forward(x))


class Transformer(EncoderDecoder[TransformerState]):
    def __init__(self, settings: ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings.width, source_vocab, target_vocab)
        self.encoder = nn.ModuleList(EncoderLayer(settings) for _ in range(settings.encoder_layers))
        self.encoder_norm = nn.LayerNorm(settings.width)
        self.decoder = nn.ModuleList(DecoderLayer(settings) for _ in range(settings.decoder_layers))
        self.decoder_norm = nn.LayerNorm(settings.width)

    def aligning_attention(self) -> SourceAttention:
        """The last layer's but one (Garg et al. 2019)."""
        return [part for part in self.decoder.modules() if isinstance(part, CrossAttention)][-2:][0]

    def compile_layers(self) -> bool:
        """Layers of one kind share their compiled code, so this takes a fraction of the time of the whole model."""
        for layer in (*self.encoder, *self.decoder):
            layer.compile(dynamic=True)
        return True

    def _place(self, embedded: Tensor, first: int) -> Tensor:
        x = embedded + positions(first, embedded.shape[1], embedded.shape[2], embedded.device)
        if x.is_cpu and torch.is_autocast_enabled("cpu"):
            # A CPU is bound by memory traffic here: a 16-bit residual stream halves it and saves the casts.
            x = x.to(torch.get_autocast_dtype("cpu"))
        return self.dropout(x)

    def start(self, source: Tensor) -> TransformerState:
        bias = padding_bias(source)
        x = self._place(self.embed_source(source), 0)  # [B, S, D]
        for layer in self.encoder:
            x = layer(x, bias, self.dropout)
        x = self.encoder_norm(x)
        memories = [part.remember(x) for part in self.decoder.modules() if isinstance(part, CrossAttention)]
        return TransformerState(memories, bias, [Cache() for _ in self.decoder])

    def decode(self, state: TransformerState, tokens: Tensor) -> Tensor:
        x = self._place(self.target_embedding(tokens.flatten(0, 1)), len(state.caches[0]))  # [B * K, T, D]
        for layer, cache, memory in zip(self.decoder, state.caches, state.memories, strict=True):
            x = layer(x, cache, memory, state.bias, self.dropout)
        return self.decoder_norm(x).unflatten(0, tokens.shape[:2])

    def reorder(self, state: TransformerState, rows: Tensor) -> None:
        if len(rows) != len(state.bias):
            sentences = rows[:, 0] // state.hypotheses
            state.memories = [tuple(part.index_select(0, sentences) for part in memory) for memory in state.memories]
            state.bias = state.bias.index_select(0, sentences)
        for cache in state.caches:
            cache.select(rows.flatten())
        state.hypotheses = rows.shape[1]
