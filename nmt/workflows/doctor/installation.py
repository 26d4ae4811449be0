"""Checks the installed packages, and finds the devices."""

import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from nmt.base.errors import UserError, describe_error
from nmt.base.gpus import nvidia_gpus
from nmt.base.threads import available_cores
from nmt.base.version import VERSION, installed_version

_MAIN_PACKAGES = ("torch", "numpy", "numba", "sentencepiece", "sacrebleu", "hydra-core")
# For each extra, this maps the packages that it installs to their modules.
EXTRAS = {
    "ctranslate2": {"ctranslate2": "ctranslate2"},
    "documents": {"lxml": "lxml.etree", "markdown-it-py": "markdown_it"},
    "mlflow": {"mlflow-skinny": "mlflow", "alembic": "alembic"},
    "parquet": {"pyarrow": "pyarrow"},
    "pretrained": {"transformers": "transformers", "peft": "peft"},
    "serve": {"fastapi": "fastapi", "python-multipart": "python_multipart", "uvicorn": "uvicorn"},
    "sweeps": {
        "hydra-joblib-launcher": "joblib",
        "hydra-optuna-sweeper": "optuna",
        "hydra-submitit-launcher": "submitit",
    },
    "wandb": {"wandb": "wandb"},
    "wordpiece": {"tokenizers": "tokenizers"},
}


@dataclass(frozen=True)
class Finding:
    """What one check of `nmt doctor` has found."""

    check: str
    status: Literal["ok", "absent", "failed"]  # Only something optional can be absent.
    detail: str
    remedy: str | None = None
    tokens_per_second: int | None = None


def versions() -> dict[str, str | None]:
    """Return the versions of the system and of the main packages. They name neither the user nor the machine."""
    system = {"nmt": VERSION, "python": platform.python_version(), "system": platform.platform()}
    return system | {package: installed_version(package) for package in _MAIN_PACKAGES}


def check_extras() -> Iterator[Finding]:
    """Import the packages of each extra that is installed."""
    for extra, modules in EXTRAS.items():
        check = f"extra {extra}"
        found = {package: installed_version(package) for package in modules}
        if not all(found.values()):
            yield Finding(check, "absent", "not installed", f"if you need it, pip install '.[{extra}]'")
            continue
        try:
            for module in modules.values():
                import_module(module)
        except Exception as error:
            yield Finding(check, "failed", describe_error(error), f"pip install --upgrade {' '.join(modules)}")
        else:
            yield Finding(check, "ok", ", ".join(f"{package} {version}" for package, version in found.items()))


def has_ctranslate2() -> bool:
    return all(map(installed_version, EXTRAS["ctranslate2"]))


def device_names() -> list[str]:
    """Return the CPU, and then every GPU that PyTorch finds."""
    import torch

    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    return ["cpu", *gpus, *(["mps"] if torch.backends.mps.is_available() else [])]


def check_device(name: str) -> Finding:
    """Describe a device, or say why it cannot be used."""
    import torch

    from nmt.neural.device import choose_device, fastest_precision

    try:
        device = choose_device(name)
    except UserError as error:
        problem, _, remedy = str(error).rpartition("; ")
        return Finding(name, "failed", problem, remedy)
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        description = f"{gpu.name}, {gpu.total_memory / 1e9:.0f} GB, compute capability {gpu.major}.{gpu.minor}"
    elif device.type == "mps":
        description = "Apple GPU"
    else:
        description = f"{platform.machine()}, {torch.backends.cpu.get_cpu_capability()}, cores: {available_cores()}"
    return Finding(name, "ok", f"{description}; precision=auto is {fastest_precision(device)}")


def check_driver() -> Iterator[Finding]:
    """Find a GPU that the machine has and PyTorch does not see."""
    import torch

    gpus = nvidia_gpus()
    if not gpus:
        return
    driver = f"version {gpus[0].driver}"
    if torch.cuda.is_available():
        yield Finding("NVIDIA driver", "ok", f"{driver}, and PyTorch is built for CUDA {torch.version.cuda}")
        return
    if torch.version.cuda is None:
        remedy = "this PyTorch is for the CPU alone; install one of its builds for CUDA"
    elif "CUDA_VISIBLE_DEVICES" in os.environ:
        remedy = f"check CUDA_VISIBLE_DEVICES, and that the driver supports CUDA {torch.version.cuda}"
    else:
        remedy = f"update the driver to one for CUDA {torch.version.cuda}, or install PyTorch for an older CUDA"
    yield Finding("NVIDIA driver", "failed", f"{driver} finds the {gpus[0].name}, but PyTorch does not", remedy)
