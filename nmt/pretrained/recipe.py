"""The rules that choose a setting of fine-tuning, when the user leaves that setting out.

`target_tokens` is always the number of target tokens in the training set.
"""

import math
from statistics import median
from typing import Any

from torch import Tensor, nn

from nmt.pretrained.lora import Adapters
from nmt.pretrained.prompts import is_t5

# The rules were chosen on t5-small, which has this width, and on a corpus of about this many target tokens.
_REFERENCE_WIDTH = 512
_REFERENCE_TOKENS = 600_000
# A step changes a weight by this share. T5's is measured. The other gives about the rates that are usual for OPUS-MT.
_RELATIVE_STEP_OF_T5 = 5e-3
_RELATIVE_STEP = 1e-3
_ADAPTER_RATE = 1e-3
_ADAPTER_GAIN = 10.0
_MOST_DROPOUT = 0.1


def weight_size(network: nn.Module) -> float:
    """Return the typical size of a weight in the network's linear layers.

    A step of AdamW is as large as the learning rate, however large the weights are. T5's are several times those of
    other models, so no one rate would suit them all.
    """
    layers = (module for module in network.modules() if isinstance(module, nn.Linear))
    return median(_size_of(layer.weight) for layer in layers)


def lr_scales(network: nn.Module, typical_size: float) -> dict[Tensor, float]:
    """Return a factor for each parameter's rate, which is its size beside the typical one, as a power of 2.

    So all change by a like share in a step, as with Adafactor (Shazeer and Stern 2018). T5's queries are a tenth of
    the size of its other weights, and a rate that is safe for them would leave the others almost as they were.
    """
    ratios = {tensor: _size_of(tensor) / typical_size for tensor in network.parameters() if tensor.requires_grad}
    return {tensor: 2.0 ** round(math.log2(min(max(ratio, 1 / 16), 2))) for tensor, ratio in ratios.items()}


def _size_of(tensor: Tensor) -> float:
    return float(tensor.detach().square().mean().sqrt())


def learning_rate(size: float, config: Any, has_adapters: bool) -> float:
    """Return the rate for weights of this `weight_size`. In a wider layer, the steps of more weights add up."""
    rate = _ADAPTER_RATE if has_adapters else _relative_step(config) * size
    return float(f"{rate * _REFERENCE_WIDTH / max(config.d_model, _REFERENCE_WIDTH / 8):.2g}")


def adapters(rank: int, size: float) -> Adapters:
    """Return adapters whose effect is in proportion to the `weight_size`, since they start alike in every model."""
    return Adapters(rank, round(_ADAPTER_GAIN * size * rank, 2))


def _relative_step(config: Any) -> float:
    return _RELATIVE_STEP_OF_T5 if is_t5(config) else _RELATIVE_STEP


def batch_tokens(device_type: str, scale: float) -> int:
    """Return the batch size. A CPU takes so few steps in its budget that they must be small."""
    return max(1, round(scale * (512 if device_type == "cpu" else 2048)))


def epochs(target_tokens: int) -> int:
    return min(10, max(1, round(3 * (_REFERENCE_TOKENS / target_tokens) ** 0.3)))


def dropout(epoch: float) -> float:
    """Return the dropout rate for an epoch, counted from 1. A model cannot overfit text that it has not yet seen."""
    return 0.0 if epoch <= 1 else _MOST_DROPOUT
