"""Muon (Jordan et al. 2024): momentum whose update is made nearly orthogonal.

The update is scaled to AdamW's typical size (Liu et al. 2025), so both share one learning rate.
Unlike `torch.optim.Muon`, matrices of one shape are orthogonalised in one batch, which is what makes
it cheap for small models.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce

import torch
from torch import Tensor

MOMENTUM = 0.95


def orthogonalise(matrices: Tensor) -> Tensor:
    """Five Newton-Schulz steps on [count, short side, long side]: singular values end near 1."""
    a, b, c = 3.4445, -4.7750, 2.0315
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp_min(1e-7)
    if not (x.is_cpu and x.dtype == torch.float32) or x.shape[2] < 2 * x.shape[1]:
        for _ in range(5):
            gram = x @ x.mT
            x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
        return x
    # The same steps on the small Gram matrix alone are cheaper for a long matrix, but too inexact in bf16 or TF32.
    gram, factors = x @ x.mT, []
    for step in range(5):
        factor = torch.baddbmm(gram, gram, gram, beta=b, alpha=c)
        factor.diagonal(dim1=1, dim2=2).add_(a)
        factors.append(factor)
        gram = factor @ gram @ factor if step < 4 else gram
    return reduce(torch.bmm, factors[::-1]) @ x


def _wide(matrix: Tensor) -> Tensor:
    return matrix.T if matrix.shape[0] > matrix.shape[1] else matrix


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float, dtype: torch.dtype) -> None:
        """`dtype` is the precision of the orthogonalisation; bf16 is enough."""
        by_shape = defaultdict(list)
        for matrix in matrices:
            by_shape[_wide(matrix).shape].append(matrix)
        groups = [{"params": group} for group in by_shape.values()]
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})
        self.dtype = dtype
        self.found_inf: Tensor | None = None  # 1 makes the step change nothing, as for torch's fused optimisers

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            matrices, lr = group["params"], group["lr"]
            grads = torch.stack([_wide(matrix.grad) for matrix in matrices])
            # The group's stacked momentum is filed under its first matrix.
            state = self.state[matrices[0]]
            if not state:
                state["momentum"] = torch.zeros_like(grads)
            applied = grads.new_ones(()) if self.found_inf is None else 1 - self.found_inf
            momentum = state["momentum"].lerp_(grads.nan_to_num_(0, 0, 0), (1 - MOMENTUM) * applied)
            nesterov = grads.lerp_(momentum, MOMENTUM).mul_(applied)
            updates = orthogonalise(nesterov.to(self.dtype)).to(grads.dtype)
            torch._foreach_mul_(matrices, 1 - lr * group["weight_decay"] * applied)
            wide = [_wide(matrix) for matrix in matrices]
            torch._foreach_add_(wide, updates.unbind(), alpha=-lr * 0.2 * grads.shape[2] ** 0.5)
