"""Rotary positions (Su et al. 2021, "RoFormer: Enhanced Transformer with Rotary Position Embedding").

Queries and keys are turned by an angle that grows with their position, so an attention score depends on the distance
between two tokens. Dimension i of a head is paired with dimension i + d / 2.

Shapes: T positions, H heads, d width of a head.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

# The usual base of 10,000 is for documents. In a sentence, it would leave most dimensions almost unturned.
ROTARY_BASE = 100.0
# A head starts with this score for its neighbour. Only pairs that turn fast enough can tell neighbours apart.
_NEIGHBOUR_SCORE = 8.0
_LOWEST_USEFUL_FREQUENCY = 0.15


class Rotation(NamedTuple):
    """The turn for each of several positions."""

    cosines: Tensor  # [T, 1, d]
    signed_sines: Tensor  # [T, 1, d]

    @classmethod
    def at(cls, positions: Tensor, head_width: int) -> "Rotation":
        """Return the rotation for `positions` [T]."""
        angles = positions[:, None, None] * _frequencies(head_width, positions.device)
        return cls(angles.cos().repeat(1, 1, 2), torch.cat([-angles.sin(), angles.sin()], dim=2))

    def turn(self, x: Tensor) -> Tensor:
        """Turn the vectors [..., T, H, d]."""
        partners = x.roll(x.shape[-1] // 2, dims=-1)
        return torch.addcmul(x * self.cosines.to(x.dtype), partners, self.signed_sines.to(x.dtype))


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
