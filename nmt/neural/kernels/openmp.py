"""Runs kernels on PyTorch's own threads, where its build allows that. On Windows it does not.

Between two operations those threads spin and do not sleep, so any other thread would have to share a core with one.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import torch

from nmt.base.threads import parallel_map

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@cache
def _runtime() -> ctypes.CDLL | None:
    """Return a library through which the OpenMP that PyTorch is linked with offers GCC's entry point, if it does."""
    library = ctypes.CDLL(torch._C.__file__)
    return library if hasattr(library, "GOMP_parallel") else None


def run_in_parts(work: Callable[[slice], None], count: int) -> None:
    """Divide `range(count)` among the threads, and call `work` with each part. It should release the GIL."""
    threads = min(torch.get_num_threads(), count)
    if threads <= 1:
        work(slice(0, count))
        return
    parts = iter([slice(count * part // threads, count * (part + 1) // threads) for part in range(threads)])
    runtime = _runtime()
    if runtime is None:
        list(parallel_map(work, parts, threads))
        return
    errors: list[BaseException] = []

    def take_parts(_: object) -> None:
        """OpenMP may grant fewer threads than it is asked for, so each goes on while parts are left."""
        try:
            for part in parts:
                work(part)
        except BaseException as error:  # ctypes would print it and go on.
            errors.append(error)

    runtime.GOMP_parallel(_Task(take_parts), None, torch.get_num_threads(), 0)
    if errors:
        raise errors[0]
