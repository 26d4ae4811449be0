"""Counts the kernels that one training step would launch on a GPU, in fp32. It needs no GPU.

The step runs on the `meta` device, which takes the GPU's branches. Each operation that is not a view counts as one
kernel. Mixed precision adds casts to that, and `compile=true` fuses many of them.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from unittest import mock

from benchmarks.context import Context
from nmt.neural.settings import NeuralSettings, TrainSettings
from nmt.neural.sizes import Machine, larger_size
from nmt.workflows.training.request import settings_from_python

if TYPE_CHECKING:
    from torch import Tensor

# Each is a preset, and the characters of a corpus for which a GPU gets that size of it.
_MODELS = (("transformer", 0), ("transformer", 10**8), ("transformer", 10**10), ("transformer_textbook", 0), ("rnn", 0))
_VOCABULARY = 32_000
_SENTENCES = 256
_LENGTH = 32
_WITHOUT_A_KERNEL = ("empty", "new_empty", "_unsafe_view", "lift_fresh", "is_pinned")


def run(context: Context) -> None:
    for preset, characters in _MODELS:
        settings = settings_on_gpu(preset, characters)
        gradient, update = (counts.total() for counts in count_kernels(settings))
        name = f"{preset}, width {settings.model.width}"
        print(f"  {name:32} {gradient + update:5,} kernels: {gradient:,} for the gradient, {update} for the update")


def settings_on_gpu(preset: str, characters: int) -> NeuralSettings:
    return (
        settings_from_python({"model": preset})
        .with_values(larger_size(preset, characters, Machine("cuda"), TrainSettings()))
        .family_settings
    )


def count_kernels(settings: NeuralSettings) -> tuple[Counter[str], Counter[str]]:
    """Return how often each operation runs to compute the gradient of a step, and to apply it."""
    import numpy as np
    import torch

    from nmt.neural.architectures import model_class
    from nmt.neural.batching import collate
    from nmt.neural.device import Compute
    from nmt.neural.objectives.build import build_objective
    from nmt.neural.training.batches import StepBatches
    from nmt.neural.training.learner import Learner

    compute = Compute(torch.device("meta"), torch.float32)
    model = model_class(settings.model.architecture)(settings.model, None, _VOCABULARY)
    model.dropout.rate = 0.1
    ids = np.full((_SENTENCES, _LENGTH), 5)
    step = StepBatches([collate(ids, ids, links=np.zeros_like(ids)).to(compute.device)], ids.size)
    with _as_on_cuda():
        objective = build_objective(settings.train, compute, torch.ones(_VOCABULARY))
        learner = Learner(model, objective, settings.optim, settings.train.average, compute)
        for number in range(2):  # The first step also makes the state of the optimisers.
            with _counting() as gradient:
                learner.backward(step)
            with _counting() as update:
                learner.update(0.01, number)
    return gradient, update


@contextmanager
def _as_on_cuda() -> Iterator[None]:
    """Give the `meta` device the fused kernels that PyTorch would otherwise take apart for it."""
    import torch

    def attend(
        query: "Tensor", key: "Tensor", value: "Tensor", mask: "Tensor | None", _: float, is_causal: bool
    ) -> "Tensor":
        return torch.ops.aten._scaled_dot_product_efficient_attention(query, key, value, mask, True, 0, is_causal)[0]

    def lstm_cell(x: "Tensor", state: Any, *weights: "Tensor") -> Any:
        products = (x @ weights[0].T, state[0] @ weights[1].T)
        return torch.ops.aten._thnn_fused_lstm_cell(*products, state[1], *weights[2:])[:2]

    def lstm(layer: torch.nn.LSTM, x: "Tensor") -> Any:
        """Stand in for cuDNN, which takes one call for a whole layer."""
        return x @ layer.get_parameter("weight_ih_l0")[: layer.hidden_size].T, None

    with (
        mock.patch("torch.nn.functional.scaled_dot_product_attention", attend),
        mock.patch("torch._VF.lstm_cell", lstm_cell, create=True),
        mock.patch("torch.nn.LSTM.forward", lstm),
        mock.patch("torch.nn.utils.clip_grad._has_foreach_support", return_value=True),
        mock.patch("torch.optim.optimizer._get_fused_kernels_supported_devices", return_value=["meta"]),
    ):
        yield


@contextmanager
def _counting() -> Iterator[Counter[str]]:
    from torch.utils._python_dispatch import TorchDispatchMode

    counts: Counter[str] = Counter()

    class Counting(TorchDispatchMode):
        def __torch_dispatch__(self, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            namespace, _, name = operation.name().partition(".")[0].partition("::")
            result = operation(*args, **kwargs or {})
            is_on_host = any(getattr(value, "is_cpu", False) for value in (result, *args[:1]))
            if namespace == "aten" and not (operation.is_view or is_on_host or name.startswith(_WITHOUT_A_KERNEL)):
                counts[name] += 1
            return result

    with Counting():
        yield counts
