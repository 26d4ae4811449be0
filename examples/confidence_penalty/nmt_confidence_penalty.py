"""A loss for nmt that penalises confident predictions by their negative entropy (Pereyra et al. 2017)."""

from typing import Any

from torch import Tensor

import nmt


class ConfidencePenalty(nmt.Loss):
    def __call__(self, model: nmt.EncoderDecoder[Any], batch: nmt.Batch, hidden: Tensor, progress: float) -> Tensor:
        """`hidden` has a vector for each of `batch.targets`. The result is summed over them."""
        log_probs = model.predict(hidden).clamp(min=-100)  # [tokens, vocabulary]
        return (log_probs.exp() * log_probs).sum()
