"""Token embeddings that double as the output layer, and sinusoidal positions."""

import torch
from torch import Tensor, nn


class Embedding(nn.Module):
    """Weights are small, as an output layer needs them; lookups are scaled up to unit variance."""

    def __init__(self, vocab: int, width: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(vocab, width) * width**-0.5)

    def forward(self, tokens: Tensor) -> Tensor:
        return nn.functional.embedding(tokens, self.weight) * self.weight.shape[1] ** 0.5


def positions(first: int, count: int, width: int, device: torch.device) -> Tensor:
    """[count, width]: sines in the first half of each row, cosines in the second."""
    rates = 10000.0 ** (torch.arange(0, width, 2, device=device) / -width)
    angles = torch.arange(first, first + count, device=device)[:, None] * rates
    return torch.cat([angles.sin(), angles.cos()], dim=1)
