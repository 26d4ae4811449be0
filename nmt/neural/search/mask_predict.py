"""Mask-predict: predict all the tokens at once, and then, in each round, mask the least certain and predict again.

Ghazvininejad et al. 2019, "Mask-Predict: Parallel Decoding of Conditional Masked Language Models".

Shapes: B sentences, K lengths per sentence, T target length, D width.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from nmt.neural.device import to_device, to_host
from nmt.neural.models.mask_predict import MASK, MaskPredict
from nmt.neural.search.hypotheses import TokenHypothesis, best_first, mask_forbidden_tokens
from nmt.neural.search.selection import SelectedOutput
from nmt.neural.tokens import EOS, PAD, Ids
from nmt.translation.settings import SearchSettings

# It takes the vectors [B, K, T, D] and says where tokens are wanted. It returns log-probabilities and ids [B, K, T].
Predictor = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]

# A translation that is too long repeats a word, which is then dropped. One that is too short leaves something out.
SPARE_LENGTH = 1.06
# Short translations are the more probable, so a length pays for its squared distance from the expected one.
LENGTH_PENALTY = 0.2
# The output layer takes this many vectors at a time.
_CPU_ROWS = 128
_GPU_ROWS = 4096


def mask_predict(
    model: MaskPredict, predict: Predictor, source: Tensor, limits: Ids, search: SearchSettings, length_count: int
) -> list[list[TokenHypothesis]]:
    """Return a hypothesis of each of the likeliest lengths, best first.

    Its score is its mean log-probability, less the penalty of its length.
    """
    state = model.start(source)
    expected = SPARE_LENGTH * state.lengths
    lengths = _candidate_lengths(expected, length_count, search.min_length, to_device(limits, source.device))
    positions = torch.arange(int(to_host(lengths.max())) + 1, device=source.device)
    is_text = positions < lengths  # [B, K, T]
    tokens = torch.where(positions == lengths, EOS, PAD)
    scores = torch.zeros(tokens.shape, device=source.device)
    is_masked = is_text
    for rounds_left in reversed(range(search.iterations)):
        inputs = tokens.masked_fill(is_masked, MASK)
        new_scores, new_tokens = predict(model.decode(state, inputs), is_masked)
        scores = torch.where(is_masked, new_scores, scores)
        tokens = torch.where(is_masked, new_tokens, tokens)
        ranks = scores.masked_fill(~is_text, torch.inf).argsort(dim=2, stable=True).argsort(dim=2)
        is_masked = ranks < lengths * rounds_left // search.iterations

    lengths = lengths.squeeze(2)
    penalties = LENGTH_PENALTY * (lengths - expected[:, None]) ** 2 / expected[:, None].clamp(min=1)
    mean_scores = scores.sum(2) / lengths.clamp(min=1) - penalties
    return [
        best_first([TokenHypothesis(ids[: ids.index(EOS)], score) for ids, score in zip(*rows, strict=True)])
        for rows in zip(to_host(tokens).tolist(), to_host(mean_scores).tolist(), strict=True)
    ]


def _candidate_lengths(expected: Tensor, count: int, shortest: int, limits: Tensor) -> Tensor:
    """Return the `count` whole numbers [B, K, 1] that are nearest to each expected length, within its limits."""
    first = (expected - (count - 1) / 2).round().long().minimum(limits - count + 1).clamp(min=shortest)
    lengths = first[:, None] + torch.arange(count, device=expected.device)
    return lengths.minimum(limits[:, None]).unsqueeze(2)


def whole_vocabulary(model: MaskPredict) -> Predictor:
    """Return a predictor that runs the whole output layer. A CPU runs it only where a token is wanted.

    A GPU would have to tell the host how many those are, and the wait costs more than the other positions do.
    """

    def predict(hidden: Tensor, is_wanted: Tensor) -> tuple[Tensor, Tensor]:
        chunks = hidden[is_wanted].split(_CPU_ROWS) if hidden.is_cpu else hidden.flatten(0, 2).split(_GPU_ROWS)
        best = [_best_tokens(model.predict(chunk)) for chunk in chunks]
        scores, tokens = (torch.cat(parts) for parts in zip(*best, strict=True))
        return _spread(scores, is_wanted), _spread(tokens, is_wanted)

    return predict


def selected_vocabulary(output: SelectedOutput) -> Predictor:
    """Return a predictor that chooses from each sentence's selection."""

    def predict(hidden: Tensor, is_wanted: Tensor) -> tuple[Tensor, Tensor]:
        scores, indices = _best_tokens(output.predict(hidden.flatten(1, 2)))
        return scores.view_as(is_wanted), output.selection.gather(1, indices).view_as(is_wanted)

    return predict


def _best_tokens(log_probs: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log-probability and the index of the best allowed token, along the last dimension."""
    mask_forbidden_tokens(log_probs, allow_eos=False)
    # On a CPU, NumPy finds the index several times as fast.
    best = torch.from_numpy(log_probs.detach().numpy().argmax(-1)) if log_probs.is_cpu else log_probs.argmax(-1)
    return log_probs.gather(-1, best.unsqueeze(-1)).squeeze(-1), best


def _spread(values: Tensor, is_wanted: Tensor) -> Tensor:
    if len(values) == is_wanted.numel():
        return values.view(is_wanted.shape)
    return values.new_zeros(is_wanted.shape).masked_scatter_(is_wanted, values)
