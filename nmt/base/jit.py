"""Compiles inner loops with Numba and caches the machine code. A compiled function is called a kernel.

The module also holds the few kernels that many packages need: hashing and binary search.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.extending import is_jitted
from numpy.typing import NDArray
from platformdirs import user_cache_path

from nmt.base.logs import log

Function = TypeVar("Function", bound=Callable[..., Any])

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

# Numba compiles a function again for each width of integer, and for each literal, that it is called with.
# A kernel avoids that by passing such a value through `int64` first.
int64 = cast(Callable[[Any], int], np.int64)

_SOURCE_ROOT = Path(__file__).parents[2]


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to code that runs without the GIL."""
    return _compile(function)


def leaf_kernel(function: Function) -> Function:
    """Compile a kernel that allocates no arrays.

    Such a kernel needs no reference counting, which would take most of the time of a short call.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    # With fastmath, rounding would depend on how a kernel was inlined, and tuning magnifies rounding errors.
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if is_jitted(compiled):  # It is not with NUMBA_DISABLE_JIT=1.
        vars(compiled)["_cache"] = _KernelCache(function)  # `enable_caching` would put Numba's own class here.
    return compiled


class _KernelFolder(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """The place of a kernel's machine code. Unlike Numba's own, it may be read-only."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        # Numba notices a change only in a kernel's own file, so the folder is named after all that it may call.
        digest = source_digest(function.__module__, _SOURCE_ROOT)
        root = numba.config.CACHE_DIR or user_cache_path("nmt")
        self._cache_path = str(Path(root, "kernels", digest, self.get_suitable_cache_subpath(file)))

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_KernelFolder":
        return cls(function, file)


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is used if it can be. A kernel that cannot be loaded is compiled, and need not be saved."""

    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (_KernelFolder,)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


@cache
def source_digest(module: str, root: Path) -> str:
    """Return a hash of the source of `module` and of every nmt module that it imports, directly or indirectly.

    `root` is the folder that holds the nmt package.
    """
    file_digests: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in file_digests:
            file_digests[name], imported = _scan_module(name, root)
            pending += imported
    return hashlib.sha256(b"".join(file_digests[name] for name in sorted(file_digests))).hexdigest()[:16]


@cache
def _scan_module(module: str, root: Path) -> tuple[bytes, list[str]]:
    """Return the hash of a module's file, and the nmt modules whose names it makes global. A kernel sees no others."""
    file = _module_file(module, root)
    if file is None:
        return b"", []
    # Python has cached the compiled module, which lists what its top level names. That is far quicker than parsing it.
    code = SourceFileLoader(module, str(file)).get_code(module)
    names = code.co_names if code else ()
    imported = {name: found for name in names if (found := _module_file(name, root))}
    packages = [name for name, found in imported.items() if found.name == "__init__.py"]
    members = [f"{package}.{name}" for package in packages for name in names]
    return hashlib.sha256(file.read_bytes()).digest(), [
        *imported,
        *(name for name in members if _module_file(name, root)),
    ]


@cache
def _module_file(name: str, root: Path) -> Path | None:
    """Return the source file of a module or package, or None if `name` is not one of nmt's."""
    if name.partition(".")[0] != "nmt":
        return None
    stem = name.replace(".", "/")
    for relative_path in (f"{stem}.py", f"{stem}/__init__.py"):
        file = root / relative_path
        if file.is_file():
            return file
    return None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """A listener that explains the wait when the first kernel is compiled."""

    logged = False

    def on_start(self, started: event.Event) -> None:
        if not self.logged and started.data["dispatcher"].py_func.__module__.startswith("nmt."):
            self.logged = True
            log.info("Compiling kernels as they are first needed; this takes up to a minute, once, and is cached")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@leaf_kernel
def mix_hash(code: int, value: int) -> int:
    """Return a 63-bit hash code that combines the hash code `code` with `value`."""
    mixed = (np.uint64(code) ^ np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return int64((mixed ^ (mixed >> np.uint64(32))) >> np.uint64(1))


@leaf_kernel
def hash_words(words: Ints) -> int:
    """Return a 63-bit hash code of a sequence of word ids."""
    code = len(words) << 32
    for word in words:
        code = mix_hash(code, word)
    return code


@leaf_kernel
def binary_search(keys: Ints, key: int) -> int:
    """Return the first index of `key` in the sorted array `keys`, or -1 if it is absent."""
    low = 0
    high = len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else -1
