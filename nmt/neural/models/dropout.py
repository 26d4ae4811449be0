"""Dropout that is cheap on a CPU.

There, drawing a mask costs several times the matrix multiply beside it. So one long mask is drawn
once, and each call takes a window of it at a random offset. Other devices use their native kernel.
"""

import torch
from torch import Tensor, nn

_SHORTEST_POOL = 1 << 21


class Dropout(nn.Module):
    """One instance serves a whole model, so that the trainer has one `rate` to set."""

    def __init__(self) -> None:
        super().__init__()
        self._rate = 0.0
        # Compiled code reads the rate from a tensor, or it would be compiled again for each new one.
        self._kept = nn.Buffer(torch.ones(()), persistent=False)
        self._pools: dict[tuple[int, torch.dtype], Tensor] = {}

    @property
    def rate(self) -> float:
        return self._rate

    @rate.setter
    def rate(self, rate: float) -> None:
        if rate != self._rate:
            self._rate = rate
            self._kept.fill_(1 - rate)
            self._pools.clear()

    def forward(self, x: Tensor) -> Tensor:
        if self.training and torch.compiler.is_compiling():
            return x * ((torch.rand_like(x, dtype=torch.float32) < self._kept) / self._kept).to(x.dtype)
        if not self.training or self._rate == 0:
            return x
        return x * self._mask(x) if x.is_cpu else nn.functional.dropout(x, self._rate)

    def add(self, residual: Tensor, x: Tensor) -> Tensor:
        """`residual` plus the dropout of `x`: on a CPU, in one pass over memory."""
        if self.training and x.is_cpu and not torch.compiler.is_compiling() and self._rate:
            return torch.addcmul(residual, x, self._mask(x))
        return residual + self(x)

    def _mask(self, x: Tensor) -> Tensor:
        # A pool depends on nothing but its size and the rate, so a resumed run finds the same masks.
        size = max(_SHORTEST_POOL, 2 << x.numel().bit_length())
        if (size, x.dtype) not in self._pools:
            kept = torch.rand(size, generator=torch.Generator().manual_seed(size)) >= self._rate
            self._pools[size, x.dtype] = (kept / (1 - self._rate)).to(x.dtype)
        offset = int(torch.randint(size - x.numel(), ()))
        return self._pools[size, x.dtype][offset : offset + x.numel()].view(x.shape)
