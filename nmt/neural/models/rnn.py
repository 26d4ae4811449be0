"""Recurrent encoder-decoders, with or without attention.

Without attention, the decoder knows the source only by the encoder's last state (Sutskever et al. 2014). With
attention, each step's output is also fed to the next step (input feeding; Luong et al. 2015). The attention scores are
scaled dot products, in one head or several, or they are additive (Bahdanau et al. 2015).

Shapes: B sentences, K hypotheses per sentence, S source length, T target length, D width, H heads, d = D / H.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor, nn

from nmt.base.errors import UserError
from nmt.neural.models.attention import (
    Memory,
    SourceAttention,
    for_many_steps,
    padding_bias,
    split_heads,
    split_parts,
)
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.settings import ModelSettings
from nmt.neural.tokens import PAD


@dataclass
class RnnState:
    memory: Memory  # This is empty without attention.
    bias: Tensor  # [B, 1, 1, S]
    layers: list[list[Tensor]]  # Each layer has its hidden state and, in an LSTM, its cell state: [B * K, D].
    output: Tensor  # This is the last step's output [B * K, D], for input feeding.


class Bidirectional(nn.Module):
    """One encoder layer. It makes two one-way passes over padded rows, which use fused kernels and need no packing."""

    def __init__(self, cell: str, inputs: int, width: int) -> None:
        super().__init__()
        layer_class = nn.LSTM if cell == "lstm" else nn.GRU
        self.forwards = layer_class(inputs, width, batch_first=True)
        self.backwards = layer_class(inputs, width, batch_first=True)

    def forward(self, x: Tensor, reversed_order: Tensor) -> Tensor:
        """Map [B, S, inputs] to [B, S, 2 * D]. `reversed_order` [B * S] reverses each sentence but not its padding."""

        def reverse(rows: Tensor) -> Tensor:
            return rows.flatten(0, 1).index_select(0, reversed_order).view(rows.shape)

        with torch.autocast(x.device.type, enabled=False) if self._needs_fp32(x) else nullcontext():
            forwards, _ = self.forwards(x)
            backwards, _ = self.backwards(reverse(x))
            return torch.cat([forwards, reverse(backwards)], dim=-1)

    def _needs_fp32(self, x: Tensor) -> bool:
        if x.is_cuda:
            # Autocast gives cuDNN's RNNs fp16 even where bf16 was asked for, and bf16 training has no loss scaling.
            return True
        if x.is_cpu and torch.is_autocast_enabled("cpu") and isinstance(self.forwards, nn.LSTM):
            return not _cpu_has_bf16_lstm()
        return False


@cache
def _cpu_has_bf16_lstm() -> bool:
    """Try an LSTM in bf16. oneDNN refuses one on some CPUs, such as those without AVX-512."""
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.enable_grad():
        try:
            with torch.autocast("cpu", torch.bfloat16):
                outputs, _ = nn.LSTM(2, 2)(torch.zeros(2, 2, 2))
            outputs.sum().backward()
        except RuntimeError:
            return False
    return True


class DotAttention(SourceAttention):
    """Attention whose score is a scaled dot product."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.query = nn.Linear(width, width, bias=False)
        self.key_value = nn.Linear(2 * width, 2 * width, bias=False)

    def project_memory(self, encoded: Tensor) -> Memory:
        return for_many_steps(split_parts(self.key_value(encoded), 2, self.heads))

    def forward(self, hidden: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        """Return the context vectors [B, K, D] for the hidden states [B, K, D]."""
        return self.attend(split_heads(self.query(hidden), self.heads), memory, bias)


class AdditiveAttention(DotAttention):
    """Attention whose score is v . tanh(query + key)."""

    def __init__(self, width: int) -> None:
        super().__init__(width, heads=1)
        self.v = nn.Parameter(torch.randn(width) * width**-0.5)

    def forward(self, hidden: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        scores = (self.query(hidden).unsqueeze(2) + memory[0]).tanh() @ self.v  # [B, K, S]
        return self.mix((scores.unsqueeze(1) + bias).softmax(-1), memory[1])


class Rnn(EncoderDecoder[RnnState]):
    settings_class = ModelSettings

    def __init__(self, settings: ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings, source_vocab, target_vocab)
        width = settings.width
        # Embeddings that are also the output layer grow in training, and would then saturate the gates.
        self.embedding_norm = (
            nn.LayerNorm(width, elementwise_affine=False) if settings.embedding_norm else nn.Identity()
        )
        self.encoder = nn.ModuleList(
            Bidirectional(settings.cell, 2 * width if depth else width, width)
            for depth in range(settings.encoder_layers)
        )
        self.attention: DotAttention | None = None
        if settings.attention == "additive":
            self.attention = AdditiveAttention(width)
        elif settings.attention != "none":
            self.attention = DotAttention(width, settings.heads if settings.attention == "multihead" else 1)
        width_with_context = 2 * width if self.attention else width
        self.is_lstm = settings.cell == "lstm"
        self.states_per_layer = 2 if self.is_lstm else 1
        # The bridge computes the decoder's first states from the encoder's last ones.
        self.bridge = nn.Linear(2 * width, settings.decoder_layers * self.states_per_layer * width)
        cell_class = nn.LSTMCell if self.is_lstm else nn.GRUCell
        self.decoder = nn.ModuleList(
            cell_class(width if depth else width_with_context, width) for depth in range(settings.decoder_layers)
        )
        self.output = nn.Linear(width_with_context, width, bias=False)
        self.output_norm = nn.LayerNorm(width)

    def alignment_attention(self) -> SourceAttention | None:
        return self.attention

    def check_precision(self, device: torch.device, dtype: torch.dtype) -> None:
        if device.type == "cpu" and dtype == torch.float16:
            raise UserError("precision=fp16 has no RNN kernels on a CPU; use precision=auto")

    def encoder_states(self, source: Tensor) -> Tensor:
        return self._encode(source)[0]

    def _encode(self, source: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the states [B, S, 2 * D], and each sentence's first and last index [B, 1] into the B * S tokens."""
        index = torch.arange(source.numel(), device=source.device).view_as(source)
        first = index[:, :1]
        last = first + (source != PAD).sum(1, keepdim=True) - 1
        reversed_order = torch.where(index <= last, first + last - index, index).flatten()

        x = self.embedding_norm(self.embed_source(source))
        for layer in self.encoder:
            x = layer(self.dropout(x), reversed_order)
        return x, first, last

    def start(self, source: Tensor) -> RnnState:
        x, first, last = self._encode(source)
        forwards, backwards = x.flatten(0, 1).chunk(2, dim=1)
        summary = torch.cat([forwards[last.squeeze(1)], backwards[first.squeeze(1)]], dim=1)
        initial = self.bridge(summary).tanh().unflatten(1, (len(self.decoder), self.states_per_layer, -1))
        layers = [list(states.unbind(1)) for states in initial.unbind(1)]
        memory = self.attention.project_memory(self.dropout(x)) if self.attention else ()
        return RnnState(memory, padding_bias(source), layers, torch.zeros_like(layers[0][0]))

    def decode(self, state: RnnState, tokens: Tensor) -> Tensor:
        embedded = self.dropout(self.embedding_norm(self.target_embedding(tokens.flatten(0, 1))))  # [B * K, T, D]
        outputs = [self._advance(state, x) for x in embedded.unbind(1)]
        return self.output_norm(torch.stack(outputs, dim=1)).unflatten(0, tokens.shape[:2])

    def _advance(self, state: RnnState, x: Tensor) -> Tensor:
        """Read the embeddings [B * K, D] of one token, and return the output [B * K, D]."""
        if self.attention:
            x = torch.cat([x, state.output], dim=1)
        for depth, cell in enumerate(self.decoder):
            if self.is_lstm:
                state.layers[depth] = list(cell(x, tuple(state.layers[depth])))
            else:
                state.layers[depth] = [cell(x, state.layers[depth][0])]
            x = self.dropout(state.layers[depth][0])
        if self.attention:
            hidden = state.layers[-1][0].unflatten(0, (len(state.bias), -1))
            x = torch.cat([x, self.attention(hidden, state.memory, state.bias).flatten(0, 1)], dim=1)
        state.output = self.dropout(self.output(x).tanh())
        return state.output

    def reorder(self, state: RnnState, rows: Tensor) -> None:
        if len(rows) != len(state.bias):
            hypotheses_per_sentence = len(state.output) // len(state.bias)
            sentences = rows[:, 0] // hypotheses_per_sentence
            state.memory = tuple(part.index_select(0, sentences) for part in state.memory)
            state.bias = state.bias.index_select(0, sentences)
        rows = rows.flatten()
        state.layers = [[part.index_select(0, rows) for part in layer] for layer in state.layers]
        state.output = state.output.index_select(0, rows)
