"""The Muon optimiser: Nesterov momentum, with the update of each matrix made nearly orthogonal.

It is from Jordan et al. 2024, "Muon: An optimizer for hidden layers in neural networks". The update is scaled to the
typical size of AdamW's, so both can share one learning rate (Liu et al. 2025, "Muon is Scalable for LLM Training").
Unlike `torch.optim.Muon`, this one orthogonalises many matrices in a batch, which makes it cheap for
small models. It can also orthogonalise blocks of rows apart, which makes it cheap for wide ones (Boreiko et al. 2025,
"Towards Understanding Orthogonalization in Muon").

Shapes: M matrices, S their shorter side, L their longer side.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

MOMENTUM = 0.95
_ADAMW_UPDATE_RMS = 0.2
# One Newton-Schulz step is X <- (a I + b G + c G G) X, where G = X X^T is the Gram matrix.
_A, _B, _C = 3.4445, -4.7750, 2.0315
# A CPU updates about this many weights at a time, so that they stay in its cache from one operation to the next.
_CPU_CHUNK_WEIGHTS = 1 << 19


def orthogonalise(matrices: Tensor, steps: int = 5) -> Tensor:
    """Return the matrices [M, S, L] with their singular values moved close to 1 by Newton-Schulz iteration."""
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp_min(1e-7)
    _, short_side, long_side = x.shape
    if x.is_cpu and x.dtype == torch.float32 and long_side >= 2 * short_side:
        return _iterate_on_gram_matrix(x, steps)
    for _ in range(steps):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=_B, alpha=_C), x, beta=_A)
    return x


def _iterate_on_gram_matrix(x: Tensor, steps: int) -> Tensor:
    """Take the same steps on the small Gram matrix alone.

    That is cheaper for a long matrix, but it is too inexact in bf16 or TF32.
    """
    gram = x @ x.mT
    factors = []
    for step in range(1, steps + 1):
        factor = torch.baddbmm(gram, gram, gram, beta=_B, alpha=_C)
        factor.diagonal(dim1=1, dim2=2).add_(_A)
        factors.append(factor)
        if step < steps:
            gram = factor @ gram @ factor
    return reduce(torch.bmm, reversed(factors)) @ x


def _as_wide(matrix: Tensor) -> Tensor:
    """Return a view [S, L] of the matrix, transposed if it has more rows than columns."""
    return matrix.T if matrix.shape[0] > matrix.shape[1] else matrix


def _rows_per_block(rows: int, most: int | None) -> int:
    """Return the size of equal blocks of more than half of `most` rows, or all the rows if there is no such size."""
    sizes = range(most, most // 2, -1) if most else ()
    return next((size for size in sizes if rows % size == 0), rows)


def _chunks_with_gradients(matrices: list[Tensor]) -> list[slice]:
    """Return the runs of matrices that are updated together. Those without a gradient are in none."""
    if any(matrix.grad is None for matrix in matrices):
        return [slice(index, index + 1) for index, matrix in enumerate(matrices) if matrix.grad is not None]
    size = math.ceil(_CPU_CHUNK_WEIGHTS / matrices[0].numel()) if matrices[0].is_cpu else len(matrices)
    return [slice(start, start + size) for start in range(0, len(matrices), size)]


class _Chunk(NamedTuple):
    """Matrices of one shape."""

    matrices: list[Tensor]
    momentum: Tensor  # [M, S, L]


def _batches(chunks: list[_Chunk]) -> list[list[_Chunk]]:
    """Group the chunks that are orthogonalised together. To launch fewer kernels, CUDA takes all of one height."""
    batches = defaultdict(list)
    for number, chunk in enumerate(chunks):
        is_alone = chunk.momentum.is_cpu or chunk.momentum.is_mps
        batches[number if is_alone else chunk.momentum.shape[1]].append(chunk)
    return list(batches.values())


class Muon(torch.optim.Optimizer):
    """An optimiser for matrices. `dtype` is the precision of the orthogonalisation, for which bf16 is enough.

    With `block_rows`, the shorter side of a matrix is cut into equal blocks of at most that size, if it can be.
    """

    def __init__(
        self,
        matrices: Iterable[Tensor],
        lr: float,
        weight_decay: float,
        dtype: torch.dtype,
        steps: int = 5,
        block_rows: int | None = None,
    ) -> None:
        by_shape = defaultdict(list)
        for matrix in matrices:
            by_shape[_as_wide(matrix).shape].append(matrix)
        groups = [{"params": group} for group in by_shape.values()]
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})
        self.dtype = dtype
        self._newton_schulz_steps = steps
        self._block_rows = block_rows
        # As in PyTorch's fused optimisers, a step changes nothing while this tensor holds 1.
        self.found_inf: Tensor | None = None

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        """Update every matrix that has a gradient. The others keep their weights and their momentum."""
        first_group = self.param_groups[0]
        lr = first_group["lr"]
        # This is 1, or 0 to skip the step. Multiplying by it avoids reading it back from the device.
        applied = first_group["params"][0].new_ones(()) if self.found_inf is None else 1 - self.found_inf
        momentum_rate = (1 - MOMENTUM) * applied
        learning = [matrix for group in self.param_groups for matrix in group["params"] if matrix.grad is not None]
        if learning and first_group["weight_decay"]:
            torch._foreach_mul_(learning, torch.rsub(applied, 1, alpha=lr * first_group["weight_decay"]))

        chunks = []
        for group in self.param_groups:
            matrices = group["params"]
            # The momentum of the whole group is one tensor [M, S, L], which is stored under its first matrix.
            state = self.state[matrices[0]]
            if not state:
                state["momentum"] = matrices[0].new_zeros(len(matrices), *_as_wide(matrices[0]).shape)
            chunks += [_Chunk(matrices[run], state["momentum"][run]) for run in _chunks_with_gradients(matrices)]
        for batch in _batches(chunks):
            self._update(batch, lr, applied, momentum_rate)

    def _update(self, batch: list[_Chunk], lr: float, applied: Tensor, momentum_rate: Tensor) -> None:
        """Update matrices and their momentum in place. Shorter ones get columns of zeros, which change nothing."""
        counts, (short_side, *_), long_sides = zip(*(chunk.momentum.shape for chunk in batch), strict=True)
        directions = batch[0].momentum.new_zeros(sum(counts), short_side, max(long_sides))
        for (matrices, momentum), direction, long_side in zip(batch, directions.split(counts), long_sides, strict=True):
            grads = torch.stack([_as_wide(matrix.grad) for matrix in matrices])  # type: ignore[arg-type]
            momentum.lerp_(grads.nan_to_num_(0, 0, 0), momentum_rate)
            torch.lerp(grads, momentum, MOMENTUM, out=direction[:, :, :long_side])

        blocks = directions.mul_(applied).view(-1, _rows_per_block(short_side, self._block_rows), max(long_sides))
        orthogonal = orthogonalise(blocks.to(self.dtype), self._newton_schulz_steps).view_as(directions)
        steps = []
        for (matrices, _), update, long_side in zip(batch, orthogonal.split(counts), long_sides, strict=True):
            step_size = lr * _ADAMW_UPDATE_RMS * long_side**0.5
            steps += _scaled_like(matrices, update[:, :, :long_side], step_size)
        torch._foreach_sub_([matrix for chunk in batch for matrix in chunk.matrices], steps)


def _scaled_like(matrices: list[Tensor], updates: Tensor, scale: float) -> list[Tensor]:
    """Return the scaled updates [M, S, L] in the layouts of their matrices. One kernel can then apply them all."""
    by_shape = {}
    for shape in {matrix.shape for matrix in matrices}:
        turned = updates if shape == updates.shape[1:] else updates.mT
        by_shape[shape] = torch.mul(turned, scale, out=matrices[0].new_empty(turned.shape))
    return [by_shape[matrix.shape][index] for index, matrix in enumerate(matrices)]
