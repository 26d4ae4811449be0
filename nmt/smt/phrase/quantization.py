"""Stores a log-probability in one byte. The steps are finest near 0, where the pairs that win have their scores."""

import numpy as np

from nmt.base.jit import Floats, Ints

# This defines a stored format: byte b stands for _LOWEST * (b / 255) ** 2.
_LOWEST = -64.0
_LOG_PROBS = (_LOWEST * (np.arange(256) / 255) ** 2).astype(np.float32)


def quantize(log_probs: Floats) -> Ints:
    return np.rint(255 * np.sqrt((log_probs / _LOWEST).clip(0, 1))).astype(np.uint8)


def dequantize(codes: Ints) -> Floats:
    return _LOG_PROBS.take(codes)
