"""Scaled dot-product attention, by the kernel that is fastest on the device.

B batch, H heads, Q queries, S keys, d width of a head.
"""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from nmt.neural.tokens import PAD

Memory = tuple[Tensor, ...]  # the source's keys and values, each [B, H, S, d]


class SourceAttention(nn.Module, ABC):
    """The decoder's attention to the source. Fused kernels never show their weights, so those are computed apart."""

    @abstractmethod
    def weights(self, x: Tensor, memory: Memory, bias: Tensor, /) -> Tensor:
        """[B, H, Q, S], from the arguments of `forward`."""


def padding_bias(source: Tensor) -> Tensor:
    """[B, 1, 1, S], to add to attention scores: minus infinity at padding."""
    return torch.where(source == PAD, -torch.inf, 0.0)[:, None, None, :]


def split_heads(x: Tensor, parts: int, heads: int) -> Tensor:
    """A fused projection [B, L, parts * H * d] as [parts, B, H, L, d], in the form that `attend` wants."""
    x = x.unflatten(-1, (parts, heads, -1)).permute(2, 0, 3, 1, 4)
    return x.contiguous() if x.is_cpu else x


def attend(query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None, causal: bool = False) -> Tensor:
    """[B, H, Q, d] over [B, H, S, d], to [B, Q, H * d]. `causal` takes the place of `bias`."""
    kernel = attend_plainly if query.is_cpu else attend_fused
    return kernel(query, key, value, bias, causal).transpose(1, 2).flatten(2)


def attend_fused(query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None, causal: bool) -> Tensor:
    mask = None if bias is None else bias.to(query.dtype)
    return nn.functional.scaled_dot_product_attention(query, key, value, mask, is_causal=causal)


def attend_plainly(query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None, causal: bool) -> Tensor:
    """Two batched products. At sentence lengths they beat the CPU's fused kernel, most of all in bf16."""
    if causal:
        bias = torch.full((query.shape[2], key.shape[2]), -torch.inf).triu(1)
    return plain_weights(query, key, bias) @ value


def plain_weights(query: Tensor, key: Tensor, bias: Tensor | None) -> Tensor:
    scores, scale = query @ key.mT, query.shape[-1] ** -0.5
    scores = scores * scale if bias is None else torch.add(bias.to(scores.dtype), scores, alpha=scale)
    if query.shape[2] == 1:  # the strides left by the other way would make each product copy row by row
        return scores.softmax(3)
    # Rows are too short to vectorise a softmax along them, so it runs across them.
    return scores.movedim(3, 0).softmax(0).movedim(0, 3)
