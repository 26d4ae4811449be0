"""Gives each job of `nmt train --multirun` a folder and a GPU, and lists the results."""

import os
import platform
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import util
from itertools import count
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from nmt.base.cache import LOCKS_FOLDER, short_hash
from nmt.base.errors import UserError
from nmt.base.gpus import nvidia_gpus
from nmt.base.logs import log, show_logs
from nmt.evaluation.table_layout import text_table
from nmt.workflows.comparing.sweep_table import sweep_table

_HYDRA_PLUGINS = {"joblib": "joblib_launcher", "submitit": "submitit_launcher", "optuna": "optuna_sweeper"}
_LONGEST_FILE_NAME = 255
_SHORTENED_NAME = 150
# A Slurm job that reaches its time limit saves, and goes back into the queue this many times.
_REQUEUES = 20


def sweep_defaults(typed: dict[str, str], has_own_configs: bool = False) -> list[str]:
    """Return the overrides that a sweep gets where the user has typed none. Their own configs may place the jobs."""
    for key in ("hydra/launcher", "hydra/sweeper"):
        plugin = _HYDRA_PLUGINS.get(typed.get(key, "").partition("_")[0])
        if plugin and not _is_installed(plugin):
            raise UserError(f"{key}={typed[key]} is not installed; in the project's folder, pip install '.[sweeps]'")
    defaults = {"out": "runs/sweep"}
    if typed.get("hydra/launcher") == "submitit_slurm":
        defaults["hydra.launcher.max_num_timeout"] = str(_REQUEUES)
    if typed.get("hydra/sweeper") == "optuna":
        defaults["hydra.sweeper.direction"] = "maximize"
        # Otherwise a trial that diverges would end every attempt at the sweep.
        defaults["hydra.sweeper.max_failure_rate"] = "1.0"
        if typed.get("hydra/sweeper/sampler") not in ("grid", "null"):
            # With a seed, Optuna proposes the same trials again, so an interrupted sweep resumes.
            defaults["hydra.sweeper.sampler.seed"] = "1"
    if not has_own_configs:
        defaults |= _one_job_for_each_gpu(typed)
    return [f"{key}={value}" for key, value in defaults.items() if key not in typed]


def _is_installed(plugin: str) -> bool:
    return bool(util.find_spec("hydra_plugins") and util.find_spec(f"hydra_plugins.hydra_{plugin}"))


def _one_job_for_each_gpu(typed: dict[str, str]) -> dict[str, str]:
    """Return the overrides that run jobs side by side on this machine's GPUs, unless the user has placed them."""
    is_placed = typed.get("device", "auto") != "auto" or typed.get("devices", "1") != "1"
    if is_placed or typed.get("hydra/launcher", "joblib") != "joblib":
        return {}
    gpus = _hide_busy_gpus()
    if gpus < 2:
        return {}
    if not _is_installed(_HYDRA_PLUGINS["joblib"]):
        log.warning(f"the jobs run one by one; to use all {gpus} GPUs, pip install '.[sweeps]'")
        return {}
    log.info(f"The jobs are dealt to {gpus} GPUs")
    # Optuna's own n_jobs stays, because its proposals depend on that, and a sweep must resume on any machine.
    return {"hydra/launcher": "joblib", "hydra.launcher.n_jobs": str(gpus)}


def _hide_busy_gpus() -> int:
    """Hide from the jobs the GPUs that other programs use, and return how many are left to deal them to."""
    gpus = nvidia_gpus()
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        # The user or a scheduler has chosen them.
        return min(len(gpus), len(os.environ["CUDA_VISIBLE_DEVICES"].split(",")))
    free = [gpu.uuid for gpu in gpus if gpu.is_free]
    if gpus and not free:
        log.warning("other programs use every GPU, so the jobs run one by one beside them; device=cpu avoids that")
    elif len(free) < len(gpus):
        log.info(f"Other programs use {len(gpus) - len(free)} of the {len(gpus)} GPUs, so the sweep leaves those alone")
        os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(free)
    return len(free)


def print_sweep_table(folder: str) -> None:
    if table := sweep_table(Path(folder).expanduser()):
        print(text_table(table))


@contextmanager
def sweep_job(values: dict[str, Any], fixed: set[str]) -> Iterator[dict[str, Any]]:
    """Yield the values of the current job, with its folder and device. `fixed` has the keys that are not swept."""
    from filelock import FileLock

    show_logs()  # A launcher starts its processes without our log handler.
    if not values.get("out") or values.get("dry_run"):
        log.info(f"Job {HydraConfig.get().job.num + 1}: {job_label(fixed)}")
        yield values
        return
    sweep_folder = Path(values["out"])
    name = _job_name(fixed)
    locks = sweep_folder / LOCKS_FOLDER
    locks.mkdir(parents=True, exist_ok=True)
    values = values | {"out": str(sweep_folder / name)}
    log.info(f"Job {HydraConfig.get().job.num + 1}: {values['out']}")
    with ExitStack() as stack:
        # A sweeper may propose the same values twice at once. The second job then waits, and finds the result.
        stack.enter_context(FileLock(locks / f"job-{short_hash(name)}.lock"))
        if values.get("device") == "auto" and values.get("devices", 1) == 1:
            values["device"] = stack.enter_context(free_device(locks))
        try:
            yield values
        except UserError as error:
            log.warning(f"{values['out']} failed: {error}")
            raise


@contextmanager
def free_device(locks: Path) -> Iterator[str]:
    """Hold a GPU that no other job of the sweep has. With more jobs than GPUs, the GPUs are shared in turn."""
    import torch
    from filelock import FileLock, Timeout

    gpus = torch.cuda.device_count()
    if gpus < 2:
        yield "auto"
        return
    for slot in count():
        lock = FileLock(locks / f"gpu-{platform.node()}-{slot}.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            continue
        try:
            yield f"cuda:{slot % gpus}"
        finally:
            torch.cuda.empty_cache()  # This process may get another GPU for its next job.
            lock.release()
        return


def job_label(fixed: set[str]) -> str:
    """Return the overrides of the current job that are swept."""
    return " ".join(_varying_overrides(fixed))


def _varying_overrides(fixed: set[str]) -> list[str]:
    overrides = (override.lstrip("+").replace("'", "") for override in HydraConfig.get().overrides.task)
    return [override for override in overrides if override.partition("=")[0] not in fixed]


def _job_name(fixed: set[str]) -> str:
    """Name the job after the overrides that vary, so that it finds its folder again when the sweep is repeated."""
    name = re.sub(r"[^\w.,=+-]+", "_", ",".join(_varying_overrides(fixed))) or str(HydraConfig.get().job.num)
    if len(name.encode()) <= _LONGEST_FILE_NAME:
        return name
    beginning = name.encode()[:_SHORTENED_NAME].decode(errors="ignore")
    return f"{beginning}-{short_hash(name)}"
