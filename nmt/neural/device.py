"""Chooses the device and the precision in which a model runs, and moves arrays to and from that device."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from nmt.base.allocator import keep_freed_memory
from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.translation.settings import Precision

# On a CPU, a smaller batch would not repay the time that Numba takes to load.
FEWEST_TOKENS_FOR_KERNELS = 512
_COMPILED_SHAPES = 128  # A training step needs about 40.
_DTYPES = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}


@dataclass(frozen=True)
class Compute:
    """A device, and the floating-point type in which it multiplies matrices."""

    device: torch.device
    dtype: torch.dtype

    @classmethod
    def choose(cls, device: str, precision: Precision, threads: int | None = None, local_rank: int = 0) -> "Compute":
        """Resolve the user's settings, and set this process up for the device that they name.

        When several processes share a machine, each adds its `local_rank` to the index of the named GPU.
        """
        if threads:
            torch.set_num_threads(threads)
        chosen = choose_device(device, local_rank)
        if chosen.type == "cuda":
            torch.cuda.set_device(chosen)
            # From the H100 on, PyTorch prefers cuDNN's attention, which builds a plan for each of our many shapes.
            torch.backends.cuda.enable_cudnn_sdp(False)
        elif chosen.type == "cpu":
            keep_freed_memory()
            _keep_few_compiled_shapes()
        return cls(chosen, _DTYPES[fastest_precision(chosen) if precision == "auto" else precision])

    def autocast(self) -> AbstractContextManager[object]:
        """Return a context in which a model runs in mixed precision. In fp32 it does nothing."""
        if self.dtype == torch.float32:
            return nullcontext()
        return torch.autocast(self.device.type, self.dtype)

    def seed(self, seed: int) -> None:
        """Seed the CPU and this device. `torch.manual_seed` visits every kind of device, too slowly for each step."""
        torch.default_generator.manual_seed(seed)
        if self.device.type == "cuda":
            torch.cuda.manual_seed(seed)
        elif self.device.type == "mps":
            torch.mps.manual_seed(seed)

    @property
    def precision(self) -> str:
        return next(name for name, dtype in _DTYPES.items() if dtype == self.dtype)

    def __str__(self) -> str:
        threads = f", threads={torch.get_num_threads()}" if self.device.type == "cpu" else ""
        return f"{self.device} in {self.precision}{threads}"


def _keep_few_compiled_shapes() -> None:
    """Shrink the caches of oneDNN and of PyTorch's wrapper for it. Each reads its size when it is first used.

    oneDNN compiles code for each shape of a product, and nearly every batch has new ones. The usual 1,024 entries are
    seldom used again, and split the heap into so many pieces that a fifth of a step goes into `malloc`.
    """
    for variable in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(variable, str(_COMPILED_SHAPES))


def _best_device_name() -> str:
    if problem := _driver_problem():
        _warn_once(f"the CPU is used, because {problem}")
    elif torch.cuda.is_available():
        return "cuda"
    if torch.backends.mps.is_available():
        return "mps"
    return "cpu"


def choose_device(name: str, local_rank: int = 0) -> torch.device:
    """Return the device that the setting names, once it is known to be usable. This takes none of its memory."""
    if name == "auto":
        name = _best_device_name()
    if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", name):
        raise UserError(f"unknown value device={name}; choose from auto, cpu, cuda, cuda:N, mps")
    if name == "mps" and not torch.backends.mps.is_available():
        raise UserError("device=mps, but PyTorch finds no Apple GPU; use device=cpu")
    if not name.startswith("cuda"):
        return torch.device(name)
    index = int(name.partition(":")[2] or 0) + local_rank
    gpus = torch.cuda.device_count()
    if index >= gpus:
        raise UserError(f"device={name}, but PyTorch {torch.__version__} finds {gpus} CUDA devices; use device=auto")
    if problem := _driver_problem():
        raise UserError(problem)
    _require_kernels(index)
    return torch.device("cuda", index)


def _driver_problem() -> str | None:
    """PyTorch counts GPUs by asking the driver, so it finds them even if it cannot start CUDA with that driver."""
    with warnings.catch_warnings(action="ignore"):
        if torch.cuda.device_count() == 0 or torch.cuda.is_available():
            return None
    return (
        f"the GPU's driver cannot start CUDA {torch.version.cuda}, for which PyTorch {torch.__version__} is built; "
        "update the driver, or install a build of PyTorch for an older CUDA"
    )


@cache
def _warn_once(message: str) -> None:
    log.warning(message)


def _require_kernels(index: int) -> None:
    """Refuse a GPU that is older or newer than all those for which this build of PyTorch has kernels."""
    # PyTorch would warn in many lines, and then fail at the first kernel.
    with warnings.catch_warnings(action="ignore"):
        major, minor = torch.cuda.get_device_capability(index)
    targets = re.findall(r"(sm|compute)_(\d+)", " ".join(torch.cuda.get_arch_list()))
    if not targets:
        return  # This is a build for AMD's GPUs.
    capabilities = [int(capability) for _, capability in targets]
    # The driver can compile a "compute" target for any newer GPU.
    suits_newer_gpus = any(kind == "compute" for kind, _ in targets)
    if 10 * major + minor < min(capabilities):
        build = "its build for CUDA 12.6 (cu126)" if major >= 5 else "a build of your own"
    elif major > max(capabilities) // 10 and not suits_newer_gpus:
        build = "its build for the newest CUDA"
    else:
        return
    raise UserError(
        f"PyTorch {torch.__version__} has no kernels for the {torch.cuda.get_device_name(index)} "
        f"(compute capability {major}.{minor}); install {build}, or use device=cpu"
    )


def fastest_precision(device: torch.device) -> Precision:
    """Return a 16-bit type if the hardware computes in one, and otherwise fp32. Emulated 16 bits are far slower."""
    if device.type == "cuda":
        # torch.cuda.is_bf16_supported() also counts emulation, so the compute capability decides.
        major, _ = torch.cuda.get_device_capability(device)
        if major >= 8:
            return "bf16"
        if major == 7:
            return "fp16"
    if device.type == "cpu" and torch.backends.mkldnn.is_available() and torch.cpu._is_avx512_bf16_supported():
        return "bf16"
    return "fp32"


def type_of_cuda_products() -> torch.dtype:
    """Return the type in which a CUDA device multiplies matrices at this point of the code."""
    return torch.get_autocast_dtype("cuda") if torch.is_autocast_enabled("cuda") else torch.float32


@contextmanager
def tensor_float_32(device: torch.device) -> Iterator[None]:
    """Let a GPU use TF32, which rounds the inputs of fp32 products to 10 bits. That does not harm training."""
    previous = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("high" if device.type == "cuda" else previous)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(previous)


def is_out_of_memory(error: RuntimeError) -> bool:
    """Return whether the error says that a device ran out of memory. Only CUDA has an exception class for that."""
    if isinstance(error, torch.OutOfMemoryError):
        return True
    return re.search("out of memory|can't allocate memory", str(error)) is not None


def concatenated(tensors: Sequence[Tensor], dim: int = 0) -> Tensor:
    """Return what `torch.cat` returns, but without a copy if there is only one tensor."""
    return tensors[0] if len(tensors) == 1 else torch.cat(list(tensors), dim)


def to_device(array: NDArray[Any], device: torch.device) -> Tensor:
    """Return the array as a tensor on `device`, without waiting for a GPU."""
    tensor = torch.from_numpy(array)
    if device.type == "cuda":
        # A copy from memory that is not pinned would wait for all the work that the GPU has queued.
        return tensor.pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


def to_host(tensor: Tensor) -> NDArray[Any]:
    """Return the tensor as an array. This waits for the device, so a search calls it only once per step."""
    return tensor.cpu().numpy()
