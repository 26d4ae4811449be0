"""Scaled dot-product attention (Vaswani et al. 2017), computed in the way that is fastest on the device.

Shapes: B batch, H heads, Q queries, S keys, d width of a head.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from nmt.neural.device import FEWEST_TOKENS_FOR_KERNELS, type_of_cuda_products
from nmt.neural.tokens import PAD

Memory = tuple[Tensor, ...]  # These are the keys and the values of the source, each [B, H, S, d].

# The CPU's kernel fills a sentence's queries up to 16. With fewer than these, as in the usual beam, that does not pay.
_FEWEST_QUERIES_FOR_KERNEL = 6


class SourceAttention(nn.Module):
    """The decoder's attention to the source, whose weights can be recorded."""

    recorded: list[Tensor] | None = None
    attention_dropout = 0.0

    def attend(self, query: Tensor, memory: Memory, bias: Tensor) -> Tensor:
        """Attend from [B, H, Q, d], and return [B, Q, H * d]. Fused kernels do not return their weights."""
        key, value = memory
        if self.recorded is None:
            return attend(query, key, value, bias, dropout=self.attention_dropout * self.training)
        return self.mix(dot_product_weights(query, key, bias), value)

    def mix(self, weights: Tensor, value: Tensor) -> Tensor:
        """Return the sums [B, Q, H * d] of the values by the weights [B, H, Q, S]."""
        if (recorded := self.recorded) is not None:
            recorded.append(weights)
        weights = nn.functional.dropout(weights, self.attention_dropout, self.training)
        return (weights @ value).transpose(1, 2).flatten(2)


@contextmanager
def record_weights(attention: SourceAttention | None) -> Iterator[list[Tensor]]:
    """Yield a list that gets the weights [B, H, Q, S] of each call of `attention` inside the block."""
    if attention is None:
        yield []
        return
    attention.recorded = []
    try:
        yield attention.recorded
    finally:
        attention.recorded = None


def padding_bias(source: Tensor) -> Tensor:
    """Return the bias [B, 1, 1, S] to add to attention scores. It is minus infinity at padding.

    Its type and its strides are those that CUDA's fused attention needs, so that no layer has to copy it.
    """
    length = source.shape[1]
    is_padding = nn.functional.pad(source, (0, -length % 8))[:, None, None] == PAD
    return torch.zeros_like(is_padding, dtype=type_of_cuda_products()).masked_fill_(is_padding, -torch.inf)[
        ..., :length
    ]


def split_heads(x: Tensor, heads: int) -> Tensor:
    """Return a view [B, H, L, d] of the vectors [B, L, H * d]."""
    return x.unflatten(-1, (heads, -1)).transpose(1, 2)


def split_parts(x: Tensor, parts: int, heads: int) -> tuple[Tensor, ...]:
    """Return a view [B, H, L, d] of each part of a fused projection [B, L, parts * H * d]."""
    return tuple(split_heads(part, heads) for part in x.chunk(parts, dim=-1))


def for_many_steps(memory: Memory) -> Memory:
    """Lay the heads out one after the other on a CPU, whose batched product would otherwise copy them at every step."""
    return tuple(part.contiguous() if part.is_cpu else part for part in memory)


def attend(
    query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None, causal: bool = False, dropout: float = 0.0
) -> Tensor:
    """Attend from [B, H, Q, d] to [B, H, S, d], and return [B, Q, H * d]. With `causal`, `bias` must be None."""
    kernel = _attend_on_cpu if query.is_cpu else attend_fused
    return kernel(query, key, value, bias, causal, dropout).transpose(1, 2).flatten(2)


def attend_fused(
    query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None, causal: bool, dropout: float = 0.0
) -> Tensor:
    """Attend with PyTorch's fused kernel, which is the fastest on a GPU."""
    mask = None if bias is None else bias.to(query.dtype)
    return nn.functional.scaled_dot_product_attention(query, key, value, mask, dropout, is_causal=causal)


def _attend_on_cpu(
    query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None, causal: bool, dropout: float = 0.0
) -> Tensor:
    """At the lengths of sentences, even two batched products beat PyTorch's fused kernel, most of all in bf16."""
    sentences, _, queries, _ = query.shape
    if causal:
        bias = torch.full((queries, key.shape[2]), -torch.inf).triu(1)
    if dropout:
        return nn.functional.dropout(dot_product_weights(query, key, bias), dropout) @ value
    is_eager = not torch.compiler.is_compiling()
    if is_eager and queries >= _FEWEST_QUERIES_FOR_KERNEL and sentences * queries >= FEWEST_TOKENS_FOR_KERNELS:
        from nmt.neural.kernels.attention import attend_in_kernel, computes_as, suits_kernel

        if suits_kernel(query, key, value, bias) and computes_as(dot_product_weights, query.shape[3]):
            return attend_in_kernel(query, key, value, bias)
    return dot_product_weights(query, key, bias) @ value


def dot_product_weights(query: Tensor, key: Tensor, bias: Tensor | None) -> Tensor:
    """Return softmax(query . key / sqrt(d) + bias), of shape [B, H, Q, S]."""
    scale = query.shape[-1] ** -0.5
    scores = query @ key.mT
    scores = scores * scale if bias is None else torch.add(bias.to(scores.dtype), scores, alpha=scale)
    if query.shape[2] == 1 or not query.is_cpu:
        return scores.softmax(3)
    # The rows are too short to vectorise a softmax along them, so it is vectorised across them. With a single query,
    # the strides that this leaves would make each product copy row by row.
    return scores.movedim(3, 0).softmax(0).movedim(0, 3)
