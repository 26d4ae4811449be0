"""Tells a Transformer where each token is: by sinusoids that are added to it, and optionally by a rotation."""

import torch
from torch import Tensor, nn

from nmt.neural.device import type_of_cuda_products
from nmt.neural.models.rotary import Rotation

_STORED_POSITIONS = 512


def sinusoidal_positions(first: int, count: int, width: int, device: torch.device) -> Tensor:
    """Return the encodings [count, width] of the positions from `first` on. A row holds sines, then cosines."""
    frequencies = 10000.0 ** (torch.arange(0, width, 2, device=device) / -width)
    angles = torch.arange(first, first + count, device=device)[:, None] * frequencies
    return torch.cat([angles.sin(), angles.cos()], dim=1)


class Positions(nn.Module):
    """Keeps tables for the first positions, since computing them would take dozens of kernels in every step."""

    def __init__(self, width: int, rotary_head_width: int | None) -> None:
        super().__init__()
        self._head_width = rotary_head_width
        encodings = sinusoidal_positions(0, _STORED_POSITIONS, width, torch.device("cpu"))
        self._encodings = nn.Buffer(encodings, persistent=False)
        if rotary_head_width:
            rotation = Rotation.at(torch.arange(_STORED_POSITIONS), rotary_head_width)
            self._rotations = nn.Buffer(torch.stack([rotation.cosines, rotation.signed_sines]), persistent=False)
            self._heads = width // rotary_head_width
            self._matrices = torch.empty(0)  # for the longest batch that a GPU has trained on

    def encodings(self, first: int, count: int) -> Tensor:
        """Return the encodings [count, width] of the positions from `first` on."""
        if first + count <= _STORED_POSITIONS:
            return self._encodings[first : first + count]
        return sinusoidal_positions(first, count, self._encodings.shape[1], self._encodings.device)

    def rotation(self, first: int, count: int) -> Rotation | None:
        """Return the rotation of the positions from `first` on, if the model is rotary."""
        if not self._head_width:
            return None
        if first + count > _STORED_POSITIONS:
            return Rotation.at(torch.arange(first, first + count, device=self._encodings.device), self._head_width)
        rotation = Rotation(*self._rotations[:, first : first + count])
        # The matrices save a CPU no time, and an Apple GPU cannot write their product with strides.
        if first > 0 or self._rotations.is_cpu or self._rotations.is_mps or not torch.is_grad_enabled():
            return rotation
        if len(self._matrices) < count or self._matrices.device != self._rotations.device:
            self._matrices = rotation.as_matrices(self._heads).to(type_of_cuda_products())
        return rotation._replace(matrices=self._matrices[:count])
