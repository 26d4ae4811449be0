"""Recurrent encoder-decoders.

Without attention the decoder knows the source only by the encoder's last state (Sutskever et al. 2014).
With it, each step's output is fed to the next (input feeding; Luong et al. 2015), and the scores are
scaled dot products, in one head or several, or additive (Bahdanau et al. 2015).

B sentences, K hypotheses per sentence, S source length, T target length, D width, H heads, d = D / H.
"""

from contextlib import nullcontext
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from nmt.neural.models.attention import Memory, SourceAttention, attend, padding_bias, plain_weights, split_heads
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import ModelSettings
from nmt.neural.tokens import PAD


@dataclass
class RnnState:
    memory: Memory  # empty without attention
    bias: Tensor  # [B, 1, 1, S]
    layers: list[list[Tensor]]  # per layer the hidden state and, for an LSTM, the cell; each [B * K, D]
    output: Tensor  # the last step's, for input feeding [B * K, D]


class Bidirectional(nn.Module):
    """One encoder layer. Two one-way passes over padded rows keep the fused kernels and need no packing."""

    def __init__(self, cell: str, inputs: int, width: int) -> None:
        super().__init__()
        kind = nn.LSTM if cell == "lstm" else nn.GRU
        self.forwards = kind(inputs, width, batch_first=True)
        self.backwards = kind(inputs, width, batch_first=True)

    def forward(self, x: Tensor, mirror: Tensor) -> Tensor:
        """[B, S, inputs] to [B, S, 2 * D]. `mirror` [B * S] reverses each sentence, padding left in place."""

        def reverse(rows: Tensor) -> Tensor:
            return rows.flatten(0, 1).index_select(0, mirror).view(rows.shape)

        # Autocast hands cuDNN's RNNs fp16 even where bf16 was asked for, and bf16 has no loss scaling.
        with torch.autocast("cuda", enabled=False) if x.is_cuda else nullcontext():
            return torch.cat([self.forwards(x)[0], reverse(self.backwards(reverse(x))[0])], dim=-1)


class DotAttention(SourceAttention):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.query = nn.Linear(width, width, bias=False)
        self.key_value = nn.Linear(2 * width, 2 * width, bias=False)

    def remember(self, encoded: Tensor) -> Memory:
        return split_heads(self.key_value(encoded), 2, self.heads).unbind()

    def forward(self, hidden: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        """[B, K, D] to its context [B, K, D]."""
        return attend(split_heads(self.query(hidden), 1, self.heads).squeeze(0), memory[0], memory[1], bias)

    def weights(self, hidden: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        return plain_weights(split_heads(self.query(hidden), 1, self.heads).squeeze(0), memory[0], bias)


class AdditiveAttention(DotAttention):
    """score = v . tanh(query + key)"""

    def __init__(self, width: int) -> None:
        super().__init__(width, heads=1)
        self.v = nn.Parameter(torch.randn(width) * width**-0.5)

    def forward(self, hidden: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        return (self.weights(hidden, memory, bias) @ memory[1]).squeeze(1)

    def weights(self, hidden: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        scores = (self.query(hidden).unsqueeze(2) + memory[0]).tanh() @ self.v  # [B, K, S]
        return (scores.unsqueeze(1) + bias).softmax(-1)


class Rnn(EncoderDecoder[RnnState]):
    def __init__(self, settings: ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings.width, source_vocab, target_vocab)
        width = settings.width
        self.encoder = nn.ModuleList(
            Bidirectional(settings.cell, 2 * width if depth else width, width)
            for depth in range(settings.encoder_layers)
        )
        self.attention: DotAttention | None = None
        if settings.attention == "additive":
            self.attention = AdditiveAttention(width)
        elif settings.attention != "none":
            self.attention = DotAttention(width, settings.heads if settings.attention == "multihead" else 1)
        with_context = 2 * width if self.attention else width
        kind, self.parts = (nn.LSTMCell, 2) if settings.cell == "lstm" else (nn.GRUCell, 1)
        self.bridge = nn.Linear(2 * width, settings.decoder_layers * self.parts * width)
        self.decoder = nn.ModuleList(
            kind(width if depth else with_context, width) for depth in range(settings.decoder_layers)
        )
        self.output = nn.Linear(with_context, width, bias=False)
        self.output_norm = nn.LayerNorm(width)

    def aligning_attention(self) -> SourceAttention | None:
        return self.attention

    def start(self, source: Tensor) -> RnnState:
        place = torch.arange(source.numel(), device=source.device).view_as(source)
        first = place[:, :1]
        last = first + (source != PAD).sum(1, keepdim=True) - 1
        mirror = torch.where(place <= last, first + last - place, place).flatten()

        x = self.embed_source(source)
        for layer in self.encoder:
            x = layer(self.dropout(x), mirror)  # [B, S, 2 * D]
        forwards, backwards = x.flatten(0, 1).chunk(2, dim=1)
        summary = torch.cat([forwards[last.squeeze(1)], backwards[first.squeeze(1)]], dim=1)
        initial = self.bridge(summary).tanh().unflatten(1, (len(self.decoder), self.parts, -1))
        layers = [list(parts.unbind(1)) for parts in initial.unbind(1)]
        memory = self.attention.remember(self.dropout(x)) if self.attention else ()
        return RnnState(memory, padding_bias(source), layers, torch.zeros_like(layers[0][0]))

    def decode(self, state: RnnState, tokens: Tensor) -> Tensor:
        embedded = self.dropout(self.target_embedding(tokens.flatten(0, 1)))  # [B * K, T, D]
        outputs = [self._advance(state, x) for x in embedded.unbind(1)]
        return self.output_norm(torch.stack(outputs, dim=1)).unflatten(0, tokens.shape[:2])

    def _advance(self, state: RnnState, x: Tensor) -> Tensor:
        if self.attention:
            x = torch.cat([x, state.output], dim=1)
        for depth, cell in enumerate(self.decoder):
            before = state.layers[depth]
            state.layers[depth] = list(cell(x, tuple(before))) if self.parts == 2 else [cell(x, before[0])]
            x = self.dropout(state.layers[depth][0])
        if self.attention:
            hidden = state.layers[-1][0].unflatten(0, (len(state.bias), -1))
            x = torch.cat([x, self.attention(hidden, state.memory, state.bias).flatten(0, 1)], dim=1)
        state.output = self.dropout(self.output(x).tanh())
        return state.output

    def reorder(self, state: RnnState, rows: Tensor) -> None:
        if len(rows) != len(state.bias):
            sentences = rows[:, 0] // (len(state.output) // len(state.bias))
            state.memory = tuple(part.index_select(0, sentences) for part in state.memory)
            state.bias = state.bias.index_select(0, sentences)
        rows = rows.flatten()
        state.layers = [[part.index_select(0, rows) for part in layer] for layer in state.layers]
        state.output = state.output.index_select(0, rows)
