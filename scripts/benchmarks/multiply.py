"""A program that multiplies large matrices for ever, and prints the floating-point operations done so far."""

import sys
from itertools import count

import torch


def main(device: str, precision: str) -> None:
    size = 8192 if device == "cuda" else 2048
    torch.set_float32_matmul_precision("high" if device == "cuda" else "highest")  # as in training
    a, b, product = torch.randn(3, size, size, device=device).to(torch.bfloat16 if precision == "bf16" else torch.float)
    for done in count(1):
        torch.mm(a, b, out=product)[0, 0].item()
        print(done * 2 * size**3, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
