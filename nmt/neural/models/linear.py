"""Products with weight matrices, by the library that is fastest on the CPU at hand.

PyTorch multiplies in fp32 with MKL, which leaves AVX-512 unused on AMD's processors. oneDNN uses it, and is over twice
as fast there. Only search needs this, because such processors train in bf16, which PyTorch gives to oneDNN anyway.
"""

import platform
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch
from torch import Tensor, nn

# oneDNN compiles code for each shape that it meets, so the rows are padded to a multiple of this.
_ROW_BLOCK = 64


class Linear(nn.Linear):
    def forward(self, x: Tensor) -> Tensor:
        return multiply(x, self.weight, self.bias)


def multiply(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """Return what `torch.nn.functional.linear` returns."""
    if not _suits_onednn(x):
        return nn.functional.linear(x, weight, bias)
    if x.numel() % (_ROW_BLOCK * x.shape[-1]) == 0:
        return torch.ops.mkldnn._linear_pointwise(x, weight, bias, "none", [], "")
    rows = x.flatten(0, -2)
    padded = nn.functional.pad(rows, (0, 0, 0, -len(rows) % _ROW_BLOCK))
    return multiply(padded, weight, bias)[: len(rows)].view(*x.shape[:-1], -1)


def _suits_onednn(x: Tensor) -> bool:
    if torch.is_grad_enabled() or torch.compiler.is_compiling() or not x.is_cpu:
        return False
    is_fp32 = x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    return is_fp32 and x.numel() >= _ROW_BLOCK * x.shape[-1] and _onednn_beats_mkl()


@cache
def _onednn_beats_mkl() -> bool:
    if not torch.backends.mkldnn.is_available() or torch.backends.cpu.get_cpu_capability() != "AVX512":
        return False
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return any("AuthenticAMD" in line for line in lines)
    return "AuthenticAMD" in platform.processor()  # This is where Windows names the maker.
