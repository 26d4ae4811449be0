import errno
import os
import shutil
import subprocess
import sys

import pytest

import nmt
from nmt.base.jit import kernel, source_digest


def digest(root, statement, changed_file=None):
    """Return the digest of a module that reaches nmt/other/helper.py, and through it nmt/deep.py, by `statement`."""
    sources = {
        "nmt/loops/kernels.py": f"{statement}\n",
        "nmt/other/__init__.py": "",
        "nmt/other/helper.py": "from nmt.deep import LIMIT\n",
        "nmt/deep.py": "import nmt.loops.kernels\n",
        "nmt/unrelated.py": "",
    }
    for name, source in sources.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{source}LIMIT = 2\n" if name == changed_file else source)
    return source_digest("nmt.loops.kernels", root)


@pytest.mark.parametrize(
    "statement",
    [
        "from nmt.other.helper import LIMIT",
        "from nmt.other import first, helper as unrelated",
        "from nmt.other import (\n    first,  # (a remark)\n    helper,\n)",
        "from nmt.other import first, \\\n    helper",
        "import math, nmt.other.helper as helper",
        "def first():\n    pass\n\n\nif True:\n    from nmt.other import helper",
    ],
)
def test_the_cache_folder_changes_with_every_module_that_a_kernel_may_call(tmp_path, statement):
    original = digest(tmp_path / "original", statement)
    assert digest(tmp_path / "itself", statement, "nmt/loops/kernels.py") != original
    assert digest(tmp_path / "direct", statement, "nmt/other/helper.py") != original
    assert digest(tmp_path / "indirect", statement, "nmt/deep.py") != original
    assert digest(tmp_path / "unrelated", statement, "nmt/unrelated.py") == original


def test_kernels_of_a_read_only_install_compile_once_into_the_users_cache(tmp_path):
    package = shutil.copytree(nmt.__path__[0], tmp_path / "nmt", ignore=shutil.ignore_patterns("__pycache__"))
    code = "import nmt.base.logs as p, nmt.base.jit as k; p.show_logs(); k.mix_hash(1, 2)"
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    first, second = (
        subprocess.run(
            [sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        for _ in range(2)
    )
    assert b"Compiling kernels" in first.stderr
    assert second.stderr == b""
    assert not list(package.rglob("__pycache__"))


def doubler():
    """Return a kernel as a new process would make it, after its first call."""

    @kernel
    def double(number):
        return 2 * number

    assert double(2) == 4
    return double


def test_the_cache_is_used_if_it_can_be_and_is_never_needed(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert not doubler().stats.cache_hits
    for pattern in ("*.nbi", "*.nbc"):
        next(tmp_path.rglob(pattern)).write_bytes(b"")
        assert (bool(doubler().stats.cache_hits), bool(doubler().stats.cache_hits)) == (False, True)

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", refuse)
    assert doubler().stats.cache_hits
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert not doubler().stats.cache_hits
