"""Step models for a source that is joined with a near match.

The reward follows Zhang et al. 2018, "Guiding Neural Machine Translation with Retrieved Translation Pieces".

Shapes: B sentences, K hypotheses per sentence, S source length with the match, V vocabulary.
"""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from nmt.neural.matches import shared_share, without_match
from nmt.neural.models.interface import StepModel
from nmt.neural.tokens import BOS, EOS, MARK_SHIFT, TOKEN_BITS, Mark

_REWARD = 5.0  # for a match that has all of the source


@dataclass
class WithoutMatch:
    """Reads the sources without their matches. A match can mislead, so this view joins the model's usual one."""

    model: StepModel[Any]

    def start(self, source: Tensor) -> Any:
        return self.model.start(without_match(source))

    def step(self, state: Any, tokens: Tensor) -> Tensor:
        return self.model.step(state, tokens)

    def reorder(self, state: Any, rows: Tensor) -> None:
        self.model.reorder(state, rows)


@dataclass
class _State:
    model_state: Any
    bigrams: list[Tensor]  # first tokens, second tokens and rewards, each [B, 1, S]
    hypotheses: int = 1  # K


@dataclass
class FollowingMatch:
    """Rewards a token that goes on as the match does. A network alone hardly copies wording that is new to it."""

    model: StepModel[Any]

    def start(self, source: Tensor) -> _State:
        tokens, marks = source & TOKEN_BITS, source >> MARK_SHIFT
        previous = tokens.roll(1, 1)
        rewards = _REWARD * shared_share(source) ** 2 * ((marks >= Mark.WANTED) & (marks != Mark.STALE))
        bigrams = (previous.masked_fill(previous == EOS, BOS), tokens, rewards)
        return _State(self.model.start(source), [part.unsqueeze(1) for part in bigrams])

    def step(self, state: _State, tokens: Tensor) -> Tensor:
        log_probs = self.model.step(state.model_state, tokens)  # [B, K, V]
        first, second, rewards = state.bigrams
        second = second.expand(-1, tokens.shape[1], -1)
        rewarded = log_probs.gather(2, second) + rewards * (first == tokens.unsqueeze(2))
        return log_probs.scatter_reduce(2, second, rewarded, "amax").log_softmax(2)

    def reorder(self, state: _State, rows: Tensor) -> None:
        self.model.reorder(state.model_state, rows)
        state.bigrams = [part[rows[:, 0] // state.hypotheses] for part in state.bigrams]
        state.hypotheses = rows.shape[1]
