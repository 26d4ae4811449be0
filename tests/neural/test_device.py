import os
import platform
import re
import subprocess
import sys
import warnings

import pytest
import torch

import nmt
from nmt import UserError
from nmt.neural.device import Compute
from tests.support import toy_settings

CUDA_13_KERNELS = ["sm_75", "sm_80", "sm_86", "sm_90a", "sm_100", "sm_120"]


def pretend(monkeypatch, cuda=None, mps=False, cpu_bf16=False, kernels=("sm_50", "sm_75", "sm_90")):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda is not None)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: int(cuda is not None))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: cuda)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Test GPU")
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: list(kernels))
    monkeypatch.setattr(torch.cuda, "set_device", lambda device: None)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    monkeypatch.setattr(torch.backends.mkldnn, "is_available", lambda: True)
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: cpu_bf16)


@pytest.mark.parametrize(
    ("hardware", "device", "dtype"),
    [
        ({"cuda": (8, 0), "mps": True}, "cuda", torch.bfloat16),
        ({"cuda": (7, 5)}, "cuda", torch.float16),
        ({"cuda": (6, 1)}, "cuda", torch.float32),
        ({"mps": True}, "mps", torch.float32),
        ({"cpu_bf16": True}, "cpu", torch.bfloat16),
        ({}, "cpu", torch.float32),
    ],
)
def test_auto_follows_the_hardware(monkeypatch, hardware, device, dtype):
    pretend(monkeypatch, **hardware)
    compute = Compute.choose("auto", "auto")
    assert (compute.device.type, compute.dtype) == (device, dtype)


@pytest.mark.parametrize("device", ["cuda", "cuda:1", "mps", "gpu"])
def test_a_missing_device_is_refused(monkeypatch, device):
    pretend(monkeypatch)
    with pytest.raises(UserError, match=f"device={device}"):
        Compute.choose(device, "auto")


def test_a_driver_that_is_too_old_gets_one_line_with_the_remedy(monkeypatch, tmp_path, caplog):
    pretend(monkeypatch, cuda=(9, 0))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: warnings.warn("driver too old", stacklevel=1) or False)
    monkeypatch.setattr(torch.cuda, "get_device_capability", None)
    with pytest.raises(UserError, match=r"driver cannot start CUDA .*; update the driver"):
        nmt.train(**toy_settings(tmp_path, device="cuda"))
    assert not (tmp_path / "run").exists()

    with warnings.catch_warnings(action="error"):
        assert [Compute.choose("auto", "auto").device.type for _ in range(2)] == ["cpu", "cpu"]
    [line] = caplog.messages
    assert line.startswith("the CPU is used, because the GPU's driver")
    assert "update the driver" in line


@pytest.mark.parametrize(("capability", "build"), [((7, 0), "cu126"), ((6, 1), "cu126"), ((13, 0), "newest CUDA")])
@pytest.mark.parametrize("model", ["transformer", "hybrid"])
def test_a_gpu_without_kernels_is_refused_before_the_corpus_is_read(
    monkeypatch, tmp_path, caplog, capability, build, model
):
    pretend(monkeypatch, cuda=capability, kernels=CUDA_13_KERNELS)
    with pytest.raises(UserError, match=f"no kernels for the Test GPU .*{build}"):
        nmt.train(**toy_settings(tmp_path, model={"name": model}))
    assert "Data:" not in caplog.text
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("capability", "kernels"),
    [((8, 9), CUDA_13_KERNELS), ((13, 0), [*CUDA_13_KERNELS, "compute_120"]), ((9, 4), ["gfx942"])],
)
def test_a_gpu_with_kernels_is_used_without_cudnn_attention(monkeypatch, capability, kernels):
    pretend(monkeypatch, cuda=capability, kernels=kernels)
    torch.backends.cuda.enable_cudnn_sdp(True)
    assert Compute.choose("auto", "auto").device.type == "cuda"
    assert not torch.backends.cuda.cudnn_sdp_enabled()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only there is oneDNN sure to multiply")
def test_onednn_keeps_the_code_for_recent_shapes_only():
    program = """
import torch
from nmt.neural.device import Compute
Compute.choose("cpu", "fp32", threads=1)
for rows in [*range(2, 300), 250, 2]:
    torch.ops.mkldnn._linear_pointwise(torch.ones(rows, 16), torch.ones(16, 16), None, "none", [], "")
"""
    variables = {name: value for name, value in os.environ.items() if "CACHE_CAPACITY" not in name}
    variables["ONEDNN_VERBOSE"] = "profile_create"
    log = subprocess.check_output([sys.executable, "-c", program], env=variables, text=True)
    assert re.findall(r"create:cache_(\w+),cpu,(?:inner_product|matmul)", log)[-2:] == ["hit", "miss"]
