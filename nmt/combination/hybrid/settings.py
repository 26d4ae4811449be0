"""The settings of a hybrid. It passes any other setting of training on to its parts."""

from dataclasses import dataclass
from typing import Literal

from nmt.base.settings import NonNegativeInt, PositiveInt


@dataclass(frozen=True)
class HybridModelSettings:
    name: str = "hybrid"
    architecture: Literal["hybrid"] = "hybrid"
    # Each of these is a preset to train, or a model that is trained already.
    neural: str = "transformer"
    phrase: str = "phrase"


@dataclass(frozen=True)
class HybridSettings:
    model: HybridModelSettings = HybridModelSettings()
    # The parts get these too.
    seed: NonNegativeInt = 1
    device: str = "auto"
    threads: PositiveInt | None = None
