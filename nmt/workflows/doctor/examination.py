"""Runs all the checks of `nmt doctor`."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from nmt.base.processes import child_process
from nmt.neural.architectures import BUILT_IN
from nmt.workflows.doctor.installation import Finding, check_device, check_driver, check_extras, device_names

_TRIALS_MODULE = "nmt.workflows.doctor.trials"
_TIMEOUT_SECONDS = 300


def examine(device: str, devices: int | None) -> Iterator[Finding]:
    """Yield each finding as it is made. `device=auto` checks every device, and `devices` defaults to all the GPUs."""
    yield from check_extras()
    if device != "cpu":
        yield from check_driver()
    names = device_names() if device == "auto" else list(dict.fromkeys(["cpu", device]))
    described = [check_device(name) for name in names]
    yield from described
    gpus = [finding.check for finding in described[1:] if finding.status == "ok"]

    with tempfile.TemporaryDirectory() as folder:
        on_cpu = list(_run_trials(folder, ["cpu"]))
        yield from on_cpu
        references = [finding for finding in on_cpu if finding.check.endswith("fp32") and finding.status == "ok"]
        if len(references) < len(BUILT_IN):
            for name in gpus:
                detail = "left out, as there is no result of the CPU to compare with"
                yield Finding(f"the trials on {name}", "failed", detail, "first put right what failed on the CPU")
            return
        yield from _run_trials(folder, gpus)
        devices = devices or len(gpus)
        if devices > 1:
            yield from _run_trials(folder, gpus[:1] or ["cpu"], devices)


def _run_trials(folder: str, names: list[str], devices: int = 1) -> Iterator[Finding]:
    """Try these devices at the same time, each in a process of its own."""
    with ExitStack() as stack:
        processes = [stack.enter_context(child_process(_TRIALS_MODULE, [folder, name, devices])) for name in names]
        for name, process in zip(names, processes, strict=True):
            with suppress(subprocess.TimeoutExpired):
                process.wait(_TIMEOUT_SECONDS)
            status = process.poll()
            process.kill()
            assert process.stdout
            yield from (Finding(**json.loads(line)) for line in process.stdout)
            if status != 0:
                yield _unfinished(name, devices, status)


def _unfinished(device: str, devices: int, status: int | None) -> Finding:
    detail = f"no answer in {_TIMEOUT_SECONDS} seconds" if status is None else f"the process ended with status {status}"
    if devices > 1:
        remedy = "try NCCL_P2P_DISABLE=1; NCCL_DEBUG=INFO shows how the GPUs connect"
        return Finding(f"all-reduce on {devices} × {device}", "failed", detail, remedy)
    remedy = "see any message above; check that the device is free, and that its driver suits this PyTorch"
    return Finding(f"the other trials on {device}", "failed", detail, remedy)
