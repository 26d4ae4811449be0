"""One model from the mean of several checkpoints' weights."""

from collections.abc import Sequence
from pathlib import Path

from nmt.base.atomic import replacing
from nmt.neural.settings import DecodingSettings
from nmt.neural.store import WEIGHTS, load_model, load_tensors, save_model


def save_average(checkpoints: Sequence[Path], folder: Path) -> None:
    """The checkpoints are of one run."""
    first = load_model(checkpoints[0], DecodingSettings("cpu"))
    mean = first.model.state_dict()
    for count, checkpoint in enumerate(checkpoints[1:], 2):
        for name, tensor in load_tensors(checkpoint / WEIGHTS)[0].items():
            mean[name].lerp_(tensor, 1 / count)
    with replacing(folder) as temporary:
        save_model(temporary, first.blueprint, mean, {"average_of": [checkpoint.name for checkpoint in checkpoints]})
