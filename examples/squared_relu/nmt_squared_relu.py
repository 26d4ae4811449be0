"""nmt's Transformer with another feed-forward block, which squares its ReLU (So et al. 2021, "Primer")."""

from torch import Tensor, nn

import nmt


class SquaredRelu(nmt.Block):
    """The base class puts the norm, the dropout and the residual sum around `forward`."""

    def __init__(self, settings: nmt.ModelSettings) -> None:
        super().__init__(settings)
        self.up = nn.Linear(settings.width, settings.feed_forward)
        self.down = nn.Linear(settings.feed_forward, settings.width)

    def forward(self, x: Tensor) -> Tensor:
        return self.down(self.up(x).relu().square())


class Primer(nmt.Transformer):
    def __init__(self, settings: nmt.ModelSettings, source_vocab: int | None, target_vocab: int) -> None:
        super().__init__(settings, source_vocab, target_vocab)
        for layer in (*self.encoder, *self.decoder):
            layer.feed_forward = SquaredRelu(settings)
