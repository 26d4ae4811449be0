"""A conditional masked language model: a Transformer whose decoder sees the whole target, with some tokens masked.

Ghazvininejad et al. 2019, "Mask-Predict: Parallel Decoding of Conditional Masked Language Models". Two things differ.
The length is a sum of one fertility for each source token, which also holds for lengths that training has not seen.
And each position is told what lies at the same place in the source, as in Wei et al. 2019, and how far the end is.

Shapes: B sentences, K lengths per sentence, S source length, T target length, D width.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from nmt.neural.models.attention import Memory, padding_bias
from nmt.neural.models.dropout import Dropout
from nmt.neural.models.linear import Linear
from nmt.neural.models.positions import sinusoidal_positions
from nmt.neural.models.rotary import Rotation
from nmt.neural.models.transformer import (
    BOTH_NEIGHBOURS,
    CrossAttention,
    FeedForward,
    SelfAttention,
    Transformer,
    TransformerState,
)
from nmt.neural.settings import ModelSettings
from nmt.neural.tokens import BOS, EOS, PAD, UNK

MASK = UNK  # No text is ever encoded as UNK.


@dataclass(kw_only=True)
class MaskPredictState(TransformerState):
    encoded: Tensor  # [B, S, D]
    lengths: Tensor  # [B]: the expected number of target tokens before EOS


class MaskedDecoderLayer(nn.Module):
    def __init__(self, settings: ModelSettings) -> None:
        super().__init__()
        # This is not named as in a `DecoderLayer`, so it never starts from the weights of one, which look only left.
        self.self_attention = SelfAttention(settings, BOTH_NEIGHBOURS)
        self.cross_attention = CrossAttention(settings)
        self.feed_forward = FeedForward(settings)

    def forward(
        self, x: Tensor, rotation: Rotation | None, target_bias: Tensor, memory: Memory, bias: Tensor, dropout: Dropout
    ) -> Tensor:
        x = self.self_attention.add_to(x, dropout, rotation, target_bias)
        x = self.cross_attention.add_to(x, dropout, memory, bias)
        return self.feed_forward.add_to(x, dropout)


class LengthPredictor(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(width))

    def forward(self, encoded: Tensor, source: Tensor) -> Tensor:
        """Return the expected lengths [B]. At first each source token counts as one."""
        fertilities = 1 + (encoded.float() * self.weight).sum(2) * len(self.weight) ** -0.5
        return (fertilities * (source != PAD)).sum(1) - 1


class MaskPredict(Transformer):
    """`decode` reads the target itself with its EOS, and not shifted. Each vector predicts the token at its place."""

    is_autoregressive = False
    decoder_layer = MaskedDecoderLayer

    def __init__(self, settings: ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings, source_vocab, target_vocab)
        self.length_predictor = LengthPredictor(settings.width)
        self.place = Linear(2 * settings.width, settings.width, bias=False)

    def start(self, source: Tensor) -> MaskPredictState:
        encoded, bias = self.encode(source)
        memories = self.project_memories(encoded)
        return MaskPredictState(memories, bias, [], encoded=encoded, lengths=self.length_predictor(encoded, source))

    def decode(self, state: TransformerState, tokens: Tensor) -> Tensor:
        assert isinstance(state, MaskPredictState)
        rows = tokens.flatten(0, 1)
        embedded = self.target_embedding(rows) + self.place(_describe_places(state, tokens)).flatten(0, 1)
        x = self._add_positions(embedded, 0)  # [B * K, T, D]
        rotation = self.positions.rotation(0, x.shape[1])
        target_bias = padding_bias(rows)
        for layer, memory in zip(self.decoder, state.memories, strict=True):
            x = layer(x, rotation, target_bias, memory, state.bias, self.dropout)
        return self.decoder_norm(x).unflatten(0, tokens.shape[:2])

    def previous_link_attention(self) -> None:
        return None

    def attention_weights(self, source: Tensor, prev_output_tokens: Tensor) -> Tensor | None:
        shifted_back = nn.functional.pad(prev_output_tokens[:, 1:], (0, 1), value=PAD)
        ends = (prev_output_tokens > BOS).sum(1, keepdim=True)
        return super().attention_weights(source, shifted_back.scatter(1, ends, EOS))


def _describe_places(state: MaskPredictState, tokens: Tensor) -> Tensor:
    """Return [B, K, T, 2D]: the encoded source near the same share of its length, and the distance to the end."""
    _, source_length, width = state.encoded.shape
    source_lengths = (state.bias == 0).sum(3)  # [B, 1, 1]
    target_lengths = (tokens != PAD).sum(2, keepdim=True)  # [B, K, 1]
    positions = torch.arange(tokens.shape[2], device=tokens.device)
    centres = (positions + 0.5) * source_lengths / target_lengths.clamp(min=1) - 0.5  # [B, K, T]
    distances = (centres.unsqueeze(3) - torch.arange(source_length, device=tokens.device)).abs()
    weights = (state.bias - distances).softmax(3).flatten(1, 2)  # [B, K * T, S]
    nearby = (weights.to(state.encoded.dtype) @ state.encoded).unflatten(1, tokens.shape[1:])
    encodings = sinusoidal_positions(0, tokens.shape[2], width, tokens.device)
    return torch.cat([nearby, encodings[(target_lengths - 1 - positions).clamp(min=0)]], dim=3)


def all_masked(targets: Tensor) -> Tensor:
    """Return the padded targets with every token before EOS masked."""
    return torch.where(targets > EOS, MASK, targets)
