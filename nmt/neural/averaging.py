"""Checkpoint averaging: one model from the mean of several checkpoints' weights (Junczys-Dowmunt et al. 2016)."""

from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from nmt.base.atomic import atomic_write
from nmt.neural.folder_layout import WEIGHTS
from nmt.neural.store import load_spec, save_model
from nmt.neural.tensor_files import load_tensors


def save_average(checkpoints: Sequence[Path], folder: Path) -> None:
    """Store the mean of checkpoints of one run as a model in `folder`."""
    notes = {"average_of": [checkpoint.name for checkpoint in checkpoints]}
    with atomic_write(folder) as temporary:
        save_model(temporary, load_spec(checkpoints[0]), mean_weights(checkpoints), notes)


def mean_weights(checkpoints: Sequence[Path]) -> dict[str, Tensor]:
    mean, _ = load_tensors(checkpoints[0] / WEIGHTS)
    for count, checkpoint in enumerate(checkpoints[1:], 2):
        weights, _ = load_tensors(checkpoint / WEIGHTS)
        for name, tensor in weights.items():
            if tensor.is_floating_point():
                mean[name].lerp_(tensor, 1 / count)
    return mean
