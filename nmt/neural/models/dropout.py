"""Dropout (Srivastava et al. 2014) that draws one long mask, of which each call takes a window at a random offset.

On a CPU, drawing a mask for each call would cost several times as much as the matrix product beside it. On a GPU it
would take a kernel of its own.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nmt.neural.device import to_device

_SHORTEST_LONG_MASK = 1 << 21
_ALIGNMENT = 8  # A GPU reads a window fastest if it starts at a multiple of this.


class Dropout(nn.Module):
    """Dropout with a rate that can change. One instance serves a whole model, so the trainer has one `rate` to set."""

    def __init__(self) -> None:
        super().__init__()
        self._rate = 0.0
        # Compiled code reads the rate from a tensor. Otherwise it would be compiled again for each new rate.
        self._keep_probability = nn.Buffer(torch.ones(()), persistent=False)
        self._long_masks: dict[tuple[int, torch.dtype, torch.device], Tensor] = {}

    @property
    def rate(self) -> float:
        return self._rate

    @rate.setter
    def rate(self, rate: float) -> None:
        if rate != self._rate:
            self._rate = rate
            self._keep_probability.fill_(1 - rate)
            self._long_masks.clear()

    def forward(self, x: Tensor) -> Tensor:
        if self.training and torch.compiler.is_compiling():
            kept = torch.rand_like(x, dtype=torch.float32) < self._keep_probability
            return x * (kept / self._keep_probability).to(x.dtype)
        if not self.training or self._rate == 0:
            return x
        return x * self._mask(x)

    def add(self, residual: Tensor, x: Tensor) -> Tensor:
        """Return `residual` plus the dropout of `x`, in a single pass over memory."""
        if self.training and not torch.compiler.is_compiling() and self._rate:
            return _MaskedSum.apply(residual, x, self._mask(x))
        return residual + self(x)

    def _mask(self, x: Tensor) -> Tensor:
        # A long mask depends only on its size and the rate, so a resumed run draws the same one.
        size = max(_SHORTEST_LONG_MASK, 2 << x.numel().bit_length())
        key = size, x.dtype, x.device
        if key not in self._long_masks:
            kept = np.random.default_rng(size).random(size, np.float32) >= self._rate
            self._long_masks[key] = (to_device(kept, x.device) / (1 - self._rate)).to(x.dtype)
        offset = _ALIGNMENT * int(torch.randint((size - x.numel()) // _ALIGNMENT, ()))
        return self._long_masks[key][offset : offset + x.numel()].view(x.shape)


class _MaskedSum(torch.autograd.Function):
    """`residual + x * mask` as one kernel each way. With `out=`, mixed precision casts nothing beforehand."""

    @staticmethod
    def forward(ctx: Any, residual: Tensor, x: Tensor, mask: Tensor) -> Tensor:
        ctx.mask = mask
        return torch.addcmul(residual, x, mask, out=torch.empty_like(residual))

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        return grad, torch.mul(grad, ctx.mask, out=torch.empty_like(ctx.mask)), None
