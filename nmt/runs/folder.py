"""The folder of a run. It stores the plan, and is locked during training."""

import gc
import platform
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nmt.base.atomic import remove, remove_partial, write_bytes
from nmt.base.errors import UserError
from nmt.base.manifest import RUN_MANIFEST, write_manifest
from nmt.base.metrics_log import METRICS_LOG
from nmt.base.version import installed_version
from nmt.runs.migrate import RUN_FORMAT_VERSION, read_run_manifest
from nmt.runs.plan import RunPlan

_LOCK = ".lock"
_RECORDED_PACKAGES = ("nmt", "torch", "numba", "numpy", "sentencepiece", "sacrebleu")


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.data = path / "data"
        self.plain_data = path / "plain-data"  # This is the corpus without markup, if it has any.
        self.distilled_data = path / "distilled-data"  # This has the teacher's translations, if there is one.
        self.best = path / "best"
        self._manifest = path / RUN_MANIFEST

    def exists(self) -> bool:
        return self._manifest.is_file()

    def manifest(self) -> dict[str, Any]:
        return read_run_manifest(self.path)

    def checkpoints(self) -> list[Path]:
        """Return the checkpoints that the run has kept, oldest first."""
        return sorted(self.path.glob("checkpoints/step-*"))

    def result(self) -> dict[str, float] | None:
        """Return the figures of the run, or None if it has not finished."""
        return self.manifest().get("result")

    def record_result(self, result: dict[str, float]) -> None:
        """Mark the run as finished."""
        write_manifest(self._manifest, self.manifest() | {"result": result}, RUN_FORMAT_VERSION)

    def record_plan(self, plan: RunPlan, change: Mapping[str, Any] | None = None) -> None:
        """Store the plan, which makes the folder a run. `change` describes how it differs from the stored one.

        The versions of the packages and the working folder stay those that began the run.
        """
        import yaml

        settings = plan.settings.nested()
        stored: dict[str, Any] = {
            "settings": settings,
            "origins": {name: plan.origin(name) for name in plan.settings.flat()},
            "typed": plan.typed,
            "is_complete": plan.is_complete,
            "data_sha256": plan.checksums,
        }
        if not self.exists():
            start = {"versions": _versions(), "working_folder": str(Path.cwd())}
            write_manifest(self._manifest, stored | start, RUN_FORMAT_VERSION)
        if change:
            stored["changes"] = [*self.manifest().get("changes", []), change]
        # A complete plan is not stored again, so its manifest must be the last to be written.
        write_bytes(self.path / "config.yaml", yaml.safe_dump(settings, sort_keys=False, allow_unicode=True).encode())
        write_manifest(self._manifest, self.manifest() | stored, RUN_FORMAT_VERSION)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one training. A folder that holds anything other than a run is refused."""
        from filelock import FileLock, Timeout

        self._refuse_other_content()
        created_folder = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / _LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise UserError(f"another training is using {self.path}; wait for it, or choose another out=") from None
        is_new_run = not self.exists()
        try:
            remove_partial(self.path)
            yield
        except UserError as error:
            # A mistake that is found before any training must not bind the folder to the mistaken settings.
            if is_new_run and not any(self.path.rglob(METRICS_LOG)):
                lock.release()
                _close_files_held_by(error)
                for path in [self.path] if created_folder else list(self.path.iterdir()):
                    remove(path)
            raise
        finally:
            lock.release()

    def _refuse_other_content(self) -> None:
        if self.path.is_file():
            raise UserError(f"out={self.path} is a file; choose a folder")
        if self.exists() or not self.path.is_dir():
            return
        names = sorted(path.name for path in self.path.iterdir() if path.name != _LOCK and not path.match(".*.partial"))
        if names:
            listed = ", ".join(names if len(names) <= 3 else [*names[:3], "…"])
            raise UserError(f"out={self.path} is not a run, and holds {listed}; choose a new or empty folder")


def _close_files_held_by(error: BaseException | None) -> None:
    """Drop the variables of the calls that an error has ended. Windows cannot delete a file that one of them maps."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
    gc.collect()


def _versions() -> dict[str, str | None]:
    return {"python": platform.python_version()} | {name: installed_version(name) for name in _RECORDED_PACKAGES}
