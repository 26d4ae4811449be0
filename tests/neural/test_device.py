import pytest
import torch

from nmt import UserError
from nmt.neural.device import Compute


def pretend(monkeypatch, cuda=None, mps=False, cpu_bf16=False):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda is not None)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: int(cuda is not None))
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: cuda)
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
