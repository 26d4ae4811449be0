"""Rotary positions (Su et al. 2021, "RoFormer: Enhanced Transformer with Rotary Position Embedding").

Queries and keys are turned by an angle that grows with their position, so an attention score depends on the distance
between two tokens. Dimension i of a head is paired with dimension i + d / 2.

Shapes: B sentences, T positions, H heads, d width of a head.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nmt.neural.models.attention import split_heads, split_parts

# The usual base of 10,000 is for documents. In a sentence, it would leave most dimensions almost unturned.
ROTARY_BASE = 100.0
# A head starts with this score for its neighbour. Only pairs that turn fast enough can tell neighbours apart.
_NEIGHBOUR_SCORE = 8.0
_LOWEST_USEFUL_FREQUENCY = 0.15


class Rotation(NamedTuple):
    """The turn for each of several positions."""

    cosines: Tensor  # [T, 1, d]
    signed_sines: Tensor  # [T, 1, d]
    matrices: Tensor | None = None  # [T, 3H, d, d]: the result of `as_matrices`, where it saves time

    @classmethod
    def at(cls, positions: Tensor, head_width: int) -> "Rotation":
        """Return the rotation for `positions` [T]."""
        angles = positions[:, None, None] * _frequencies(head_width, positions.device)
        return cls(angles.cos().repeat(1, 1, 2), torch.cat([-angles.sin(), angles.sin()], dim=2))

    def turn(self, x: Tensor) -> Tensor:
        """Turn the vectors [..., T, H, d]."""
        partners = x.roll(x.shape[-1] // 2, dims=-1)
        return torch.addcmul(x * self.cosines.to(x.dtype), partners, self.signed_sines.to(x.dtype))

    def turn_parts(self, projected: Tensor) -> tuple[Tensor, ...]:
        """Return the turned queries and keys, and the values, each [B, H, T, d], of a projection [B, T, 3 * H * d]."""
        head_width = self.cosines.shape[2]
        heads = projected.shape[2] // (3 * head_width)
        if self.matrices is not None and not torch.compiler.is_compiling():
            turned = _ProductForEachHead.apply(projected, self.matrices.to(projected.dtype).flatten(0, 1))
            return split_parts(turned, 3, heads)
        query_and_key, value = projected.split(2 * heads * head_width, dim=2)
        turned = self.turn(query_and_key.unflatten(2, (2 * heads, -1)))
        return *split_parts(turned.flatten(2), 2, heads), split_heads(value, heads)

    def as_matrices(self, heads: int) -> Tensor:
        """Return a matrix for each position and each head of the queries, keys and values. The last turn nothing.

        That is more arithmetic than `turn`, but a training step then launches three kernels in place of ten.
        """
        positions, _, head_width = self.cosines.shape
        identity = torch.eye(head_width, device=self.cosines.device)
        turns = self.turn(identity).unsqueeze(1).expand(-1, 2 * heads, -1, -1)
        return torch.cat([turns, identity.expand(positions, heads, -1, -1)], dim=1)


class _ProductForEachHead(torch.autograd.Function):
    """Multiplies each of a sentence's T * 3H heads by its own constant matrix, and leaves the result in its place."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, matrices: Tensor) -> Tensor:
        ctx.matrices = matrices
        product = x.new_empty(x.shape)
        heads, product_heads = (part.reshape(len(x), len(matrices), -1).transpose(0, 1) for part in (x, product))
        torch.bmm(heads, matrices, out=product_heads)
        return product

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _ProductForEachHead.apply(grad, ctx.matrices.mT), None


def neighbour_biases(offsets: Sequence[int], heads: int, head_width: int) -> tuple[Tensor, Tensor]:
    """Return a query bias and a key bias, each [H * d], with which every head attends at one of the `offsets`.

    The query bias is the key bias turned by the offset, so the two point the same way at exactly that distance.
    """
    is_useful = (_frequencies(head_width, torch.device("cpu")) > _LOWEST_USEFUL_FREQUENCY).float()
    amplitudes = is_useful * (_NEIGHBOUR_SCORE * head_width**0.5 / is_useful.sum()) ** 0.5
    keys = torch.cat([amplitudes, torch.zeros_like(amplitudes)]).repeat(heads, 1, 1)
    head_offsets = torch.tensor([offsets[head % len(offsets)] for head in range(heads)])
    return Rotation.at(head_offsets, head_width).turn(keys).flatten(), keys.flatten()


def _frequencies(head_width: int, device: torch.device) -> Tensor:
    return ROTARY_BASE ** (torch.arange(0, head_width, 2, device=device) / -head_width)
