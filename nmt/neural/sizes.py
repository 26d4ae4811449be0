"""The larger shapes into which the presets `transformer` and `rnn` grow, and the one rule that chooses among them.

A larger model learns more from each step, but its steps take longer and it overfits sooner. So a run takes the largest
shape for which the corpus is large enough, and for which the budget buys four tokens for each weight of the layers.
A GPU always buys that many.
"""

import math
from typing import Any, NamedTuple

from nmt.neural.settings import TrainSettings
from nmt.neural.training import recipe

_TOKENS_PER_WEIGHT = 4
_CHARACTERS_PER_TARGET_TOKEN = 8  # The characters are those of both sides.
# A measured speed would give the same command another shape on another day, so this is a model of one: a core takes a
# token through this many weights a second, and the rest of a step costs as much as the second number.
_WEIGHTS_PER_SECOND = 7.8e9
_OVERHEAD_IN_WEIGHTS = 0.33e6
_GAIN_OF_THREADS = 0.6  # a power of their number
_GAIN_OF_BF16 = 1.4


class _Size(NamedTuple):
    characters: int  # It is for corpora of at least this many characters, counted on both sides.
    device_types: tuple[str, ...]
    settings: dict[str, Any]

    @property
    def weights(self) -> int:
        """The weights in the layers of a Transformer."""
        width, inner = self.settings["model.width"], self.settings["model.feed_forward"]
        encoder, decoder = self.settings["model.encoder_layers"], self.settings["model.decoder_layers"]
        matrices = 3 if self.settings.get("model.activation") == "swiglu" else 2
        return int(width * (4 * width * (encoder + 2 * decoder) + matrices * inner * (encoder + decoder)))


class Machine(NamedTuple):
    device_type: str
    threads: int = 1  # of all processes
    has_bf16: bool = False


# These are about 100,000 and a million pairs of sentences.
_MEDIUM_CORPUS = 15_000_000
_LARGE_CORPUS = 150_000_000
_ANY_DEVICE = ("cuda", "mps", "cpu")

# With this much text, a model learns the word links by itself.
_UNGUIDED = {
    "model.lexical_share": 0.0,
    "subwords.dropout": 0.0,
    "train.guided_alignment": 0.0,
    "train.start_from_counts": 0.0,
    "train.copy_examples": 0.0,
    "train.best_by": "loss",
}


def _shape(width: int, layers: int) -> dict[str, Any]:
    layer_counts = {"model.encoder_layers": layers, "model.decoder_layers": layers}
    return {"model.width": width, **layer_counts, "train.batch_scale": 1.0}


def _transformer(width: int, layers: int) -> dict[str, Any]:
    return _shape(width, layers) | {"model.heads": width // 64, "model.feed_forward": 4 * width}


def _gated(width: int, heads: int) -> dict[str, Any]:
    """A deep encoder costs little in translating, since it runs once for a sentence."""
    layers = {"model.encoder_layers": 4, "model.decoder_layers": 2, "model.activation": "swiglu"}
    return {"model.width": width, **layers, "model.heads": heads, "model.feed_forward": 2 * width}


# The largest size of each preset comes first.
_SIZES = {
    "transformer": (
        _Size(_LARGE_CORPUS, ("cuda",), _transformer(512, 6) | _UNGUIDED),
        _Size(_MEDIUM_CORPUS, _ANY_DEVICE, _transformer(256, 4)),
        _Size(6_000_000, _ANY_DEVICE, _gated(256, 4)),
        _Size(3_500_000, _ANY_DEVICE, _gated(192, 6)),
        _Size(1_500_000, _ANY_DEVICE, _gated(128, 4)),
    ),
    "rnn": (
        _Size(_LARGE_CORPUS, ("cuda",), _shape(1024, 2) | _UNGUIDED),
        _Size(_MEDIUM_CORPUS, ("cuda", "mps"), _shape(512, 1)),
    ),
}


def larger_size(preset: str, characters: int, machine: Machine, train: TrainSettings) -> dict[str, Any]:
    """Return the settings that replace those of the preset, by their dotted names. There may be none."""
    sizes = [size for size in _SIZES.get(preset, ()) if machine.device_type in size.device_types]
    if machine.device_type == "cpu" and train.has_budget:
        sizes = [
            size for size in sizes if _tokens(size, characters, machine, train) >= _TOKENS_PER_WEIGHT * size.weights
        ]
    elif machine.device_type == "cpu":
        sizes = sizes[-1:]  # Nobody has asked to wait for a wider one.
    return next((dict(size.settings) for size in sizes if characters >= size.characters), {})


def _tokens(size: _Size, characters: int, machine: Machine, train: TrainSettings) -> float:
    """Return about how many target tokens the budget buys on a CPU."""
    per_epoch = characters // _CHARACTERS_PER_TARGET_TOKEN + 1
    # This is the usual batch, so that a sweep over batches keeps its shape.
    per_step = recipe.batch_tokens(per_epoch, size.settings.get("train.batch_scale", 0.5))
    speed = _WEIGHTS_PER_SECOND * machine.threads**_GAIN_OF_THREADS * (_GAIN_OF_BF16 if machine.has_bf16 else 1)
    per_minute = 60 * speed / (size.weights + _OVERHEAD_IN_WEIGHTS)
    limits = ((train.max_epochs, per_epoch), (train.max_steps, per_step), (train.max_minutes, per_minute))
    return min((limit or math.inf) * tokens for limit, tokens in limits)
