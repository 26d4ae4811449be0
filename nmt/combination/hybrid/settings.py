"""The settings and the searches of a hybrid. It passes any other setting of training on to its parts."""

from dataclasses import dataclass
from typing import Literal

from nmt.base.settings import NonNegativeInt, PositiveInt, described
from nmt.translation.searches import Searches

# The phrase-based part always runs its beam search. The name of the search says what the network does.
_ALL = ("align", "batch_tokens", "backoff", "options", "distortion_limit", "stack_size", "threshold", "pop_limit")

HYBRID_SEARCHES = Searches("a hybrid", {"beam": (*_ALL, "beam_size"), "greedy": _ALL})

# Tuning tries these strengths of the rewards.
STRENGTHS = (0.0, 0.25, 0.5, 1.0)
MAX_TUNING_SENTENCES = 2000


@dataclass(frozen=True)
class HybridModelSettings:
    name: str = "hybrid"
    architecture: Literal["hybrid"] = "hybrid"
    neural: str = described("transformer", "preset of the network, or a trained one")
    phrase: str = described("phrase", "preset of the phrase-based system, or a trained one")


@dataclass(frozen=True)
class HybridSettings:
    model: HybridModelSettings = HybridModelSettings()
    # The parts get these too.
    seed: NonNegativeInt = 1
    device: str = "auto"
    threads: PositiveInt | None = None
