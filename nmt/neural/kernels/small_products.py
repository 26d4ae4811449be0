"""Multiplies small matrices inside a kernel, where no library can be called."""

from typing import Any

from numba import config
from numba.core.codegen import get_host_cpu_features
from numba.extending import register_jitable
from numpy.typing import NDArray

from nmt.base.jit import Floats, leaf_kernel
from nmt.neural.kernels.lanes import LANES, load, spread, store

Numbers = NDArray[Any]  # These are fp32, or the bits of bf16. The last axis is contiguous.

# A weight matrix is best stored transposed, in panels of this many outputs, each of which stays in the cache.
PANEL = 2 * LANES
# The sums of a tile stay in registers. It has six rows, and with AVX-512 there is room for two vectors in each.
_ROWS = 6
_IS_WIDE = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features())


@leaf_kernel
def multiply_into(product: Numbers, left: Floats, right: Numbers) -> None:
    """Write `left @ right` into the first rows and columns of `product`. `right` has a multiple of `LANES` columns.

    Where a tile would reach over an edge, it repeats the last row or the last vector.
    """
    last_row = len(left) - 1
    last_column = right.shape[1] - LANES
    for column in range(0, right.shape[1], 2 * LANES if _IS_WIDE else LANES):
        next_column = min(column + LANES, last_column)
        for first in range(0, len(left), _ROWS):
            rows = _tile_rows(first, last_row)
            zero = spread(0)
            sums = next_sums = (zero, zero, zero, zero, zero, zero)
            for inner in range(left.shape[1]):
                sums = _add_products(sums, left, rows, inner, load(right, (inner, column)))
                if _IS_WIDE:
                    next_sums = _add_products(next_sums, left, rows, inner, load(right, (inner, next_column)))
            for place in range(_ROWS):
                store(product, (rows[place], column), sums[place])
                if _IS_WIDE:
                    store(product, (rows[place], next_column), next_sums[place])


@register_jitable
def _tile_rows(row: int, last: int) -> tuple[int, ...]:
    return row, min(row + 1, last), min(row + 2, last), min(row + 3, last), min(row + 4, last), min(row + 5, last)


@register_jitable
def _add_products(sums: Any, left: Floats, rows: tuple[int, ...], inner: int, factors: Any) -> Any:
    return (
        sums[0] + spread(left[rows[0], inner]) * factors,
        sums[1] + spread(left[rows[1], inner]) * factors,
        sums[2] + spread(left[rows[2], inner]) * factors,
        sums[3] + spread(left[rows[3], inner]) * factors,
        sums[4] + spread(left[rows[4], inner]) * factors,
        sums[5] + spread(left[rows[5], inner]) * factors,
    )
