"""The larger shapes into which the presets `transformer` and `rnn` grow, for a large corpus on a GPU.

A CPU keeps the small shape, since it could not train a larger one in a useful time.
"""

from typing import Any, NamedTuple


class _Size(NamedTuple):
    characters: int  # It is for corpora of at least this many characters, counted on both sides.
    device_types: tuple[str, ...]
    settings: dict[str, Any]


# These are about 100,000 and a million pairs of sentences.
_MEDIUM_CORPUS = 15_000_000
_LARGE_CORPUS = 150_000_000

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


# The largest size of each preset comes first.
_SIZES = {
    "transformer": (
        _Size(_LARGE_CORPUS, ("cuda",), _transformer(512, 6) | _UNGUIDED),
        _Size(_MEDIUM_CORPUS, ("cuda", "mps"), _transformer(256, 4)),
    ),
    "rnn": (
        _Size(_LARGE_CORPUS, ("cuda",), _shape(1024, 2) | _UNGUIDED),
        _Size(_MEDIUM_CORPUS, ("cuda", "mps"), _shape(512, 1)),
    ),
}


def larger_size(preset: str, characters: int, device_type: str) -> dict[str, Any]:
    """Return the settings that replace those of the preset, by their dotted names. There may be none."""
    for size in _SIZES.get(preset, ()):
        if characters >= size.characters and device_type in size.device_types:
            return dict(size.settings)
    return {}
