"""The searches that keep a single hypothesis: greedy search, and sampling with temperature, top-k and top-p.

Top-k sampling is from Fan et al. 2018, "Hierarchical Neural Story Generation". Top-p, or nucleus, sampling is from
Holtzman et al. 2020, "The Curious Case of Neural Text Degeneration".

Shapes: B sentences that are still being searched, V vocabulary.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nmt.neural.device import to_device, to_host
from nmt.neural.models.interface import StepModel
from nmt.neural.search.hypotheses import TokenHypothesis, best_first, length_normalised_score, mask_forbidden_tokens
from nmt.neural.tokens import BOS, EOS, PAD, Ids
from nmt.translation.settings import SearchSettings

# Takes the log-probabilities [B, V], the indices [B] of their sentences and the length so far. Returns tokens [B].
_ChooseTokens = Callable[[Tensor, Ids, int], Tensor]

_BLOCK_SIZE = 64
_DRAWS_PER_STEP = 6


def greedy_search(model: StepModel[Any], source: Tensor, limits: Ids, search: SearchSettings) -> list[TokenHypothesis]:
    """Return one hypothesis for each sentence, made by taking the most probable token at every step."""
    return _generate(model, source, limits, search, lambda log_probs, *_: log_probs.argmax(1))


def sample(
    model: StepModel[Any], source: Tensor, limits: Ids, search: SearchSettings, n: int
) -> list[list[TokenHypothesis]]:
    """Return `n` independent samples for each sentence, sorted from the best to the worst.

    The scores come from the model's own distribution, without temperature, top-k or top-p.
    """
    uniforms = _draw_uniforms(source, limits, n, search.seed)

    def choose_tokens(log_probs: Tensor, sentences: Ids, length: int) -> Tensor:
        return _sample_tokens(log_probs, to_device(uniforms[sentences, length], source.device), search)

    samples = _generate(model, source.repeat_interleave(n, dim=0), limits.repeat(n), search, choose_tokens)
    return [best_first(samples[start : start + n]) for start in range(0, len(samples), n)]


def _draw_uniforms(source: Tensor, limits: Ids, n: int, seed: int | None) -> NDArray[np.float32]:
    """Return uniform random numbers for every step of every sample, as [B * n, steps, draw, 2].

    Each sentence has its own generator, so its numbers do not depend on the other sentences in the batch.
    """
    uniforms = np.zeros((len(limits), n, limits.max() + 1, _DRAWS_PER_STEP, 2), dtype=np.float32)
    for b, padded_ids in enumerate(to_host(source).tolist()):
        ids = [token for token in padded_ids if token != PAD]
        rng = np.random.default_rng(None if seed is None else [seed, *ids])
        steps = limits[b] + 1
        uniforms[b, :, :steps] = rng.random((n, steps, _DRAWS_PER_STEP, 2), dtype=np.float32)
    return uniforms.reshape(len(limits) * n, -1, _DRAWS_PER_STEP, 2)


def _sample_tokens(log_probs: Tensor, uniforms: Tensor, search: SearchSettings) -> Tensor:
    """Sample one token from each row, by inverting its cumulative distribution at its `uniforms` [B, draw, 2]."""
    if search.top_k:
        top_log_probs, top_tokens = log_probs.topk(min(search.top_k, log_probs.shape[1]))
        return _sample_nucleus(_tempered(top_log_probs, search), top_tokens, uniforms[:, 0], search.top_p)
    probs = _tempered(log_probs, search)
    if search.top_p == 1:
        return _invert_in_blocks(probs, uniforms[:, 0]).squeeze(1)
    if probs.is_cpu:
        return _sample_by_rejection(probs, uniforms, search.top_p)
    # A GPU sorts quickly, and must not be waited for.
    return _sample_nucleus(*probs.sort(descending=True), uniforms[:, 0], search.top_p)


def _sample_by_rejection(probs: Tensor, uniforms: Tensor, top_p: float) -> Tensor:
    """Draw a token, and draw again among the better ones if those fill the nucleus. Only the last draw sorts."""
    tokens = torch.empty(len(probs), dtype=torch.int64)
    rows = torch.arange(len(probs))
    for draw in range(uniforms.shape[1] - 1):
        drawn = _invert_in_blocks(probs, uniforms[rows, draw])
        tokens[rows] = drawn.squeeze(1)
        probs = (probs - probs.gather(1, drawn)).sign_().relu_().mul_(probs)  # Only the better tokens are left.
        is_rejected = probs.sum(1) >= top_p
        rows = rows[is_rejected]
        if len(rows) == 0:
            return tokens
        probs = probs[is_rejected]
    tokens[rows] = _sample_nucleus(*probs.sort(descending=True), uniforms[rows, -1], top_p)
    return tokens


def _tempered(log_probs: Tensor, search: SearchSettings) -> Tensor:
    if search.temperature == 1:
        return log_probs.softmax(1)
    return ((log_probs - log_probs.amax(1, keepdim=True)) / search.temperature).softmax(1)


def _sample_nucleus(sorted_probs: Tensor, tokens: Tensor, uniforms: Tensor, top_p: float) -> Tensor:
    """Sample among the first of the `tokens` [B, k] that have a probability of `top_p` together."""
    if top_p < 1:
        mass_of_better_tokens = sorted_probs.cumsum(1) - sorted_probs
        sorted_probs = sorted_probs.masked_fill(mass_of_better_tokens >= top_p, 0)
    return tokens.gather(1, _invert_in_blocks(sorted_probs, uniforms)).squeeze(1)


def _invert(weights: Tensor, uniforms: Tensor) -> Tensor:
    """Return the indices [B, 1] at which the running sums of `weights` pass the share `uniforms` of their totals."""
    cumulative = weights.cumsum(1)
    points = (uniforms * cumulative[:, -1:]).clamp_min(torch.finfo(weights.dtype).tiny)
    # A point lies above 0 and not above the total, so an index of weight 0 is never chosen.
    return (cumulative < points).sum(1, keepdim=True).clamp_max(weights.shape[1] - 1)


def _invert_in_blocks(probs: Tensor, uniforms: Tensor) -> Tensor:
    """Choose a block of the vocabulary, and then a token [B, 1] in it. A sum is far quicker than a running sum.

    Each of the two choices has its own column of `uniforms` [B, 2]. Another batch rounds the probabilities differently,
    and a single number would lie close enough to one of the V boundaries between tokens far more often.
    """
    if probs.shape[1] <= _BLOCK_SIZE:
        return _invert(probs, uniforms[:, :1])
    blocks = torch.nn.functional.pad(probs, (0, -probs.shape[1] % _BLOCK_SIZE)).unflatten(1, (-1, _BLOCK_SIZE))
    chosen = _invert(blocks.sum(2), uniforms[:, :1])
    block_probs = blocks.take_along_dim(chosen.unsqueeze(2), dim=1).squeeze(1)
    return chosen * _BLOCK_SIZE + _invert(block_probs, uniforms[:, 1:])


def _generate(
    model: StepModel[Any], source: Tensor, limits: Ids, search: SearchSettings, choose_tokens: _ChooseTokens
) -> list[TokenHypothesis]:
    """Extend one hypothesis per sentence by the chosen tokens, until it reaches EOS or its length limit."""
    device = source.device
    outputs = np.zeros((len(limits), limits.max() + 1), dtype=np.int64)
    scores = np.zeros(len(limits))
    lengths = np.zeros(len(limits), dtype=np.int64)
    sentences = np.arange(len(limits))  # [B]: the index in `source` of each sentence that is still being searched
    tokens = torch.full((len(limits), 1), BOS, device=device)
    state = model.start(source)

    for length in range(limits.max() + 1):
        log_probs = mask_forbidden_tokens(model.step(state, tokens).squeeze(1), allow_eos=length >= search.min_length)
        at_limit = to_device(limits[sentences] == length, device)
        tokens = choose_tokens(log_probs, sentences, length).masked_fill(at_limit, EOS).unsqueeze(1)
        # Token ids are exact in fp32, so a single transfer can fetch both.
        new_tokens, new_log_probs = to_host(torch.cat([tokens, log_probs.gather(1, tokens)], dim=1)).T
        outputs[sentences, length] = new_tokens
        lengths[sentences] = length
        scores[sentences] += new_log_probs

        [active] = (new_tokens != EOS).nonzero()
        if len(active) == 0:
            break
        if len(active) < len(sentences):
            sentences = sentences[active]
            rows = to_device(active, device)
            tokens = tokens.index_select(0, rows)
            model.reorder(state, rows.unsqueeze(1))
    return [
        TokenHypothesis(output[:length].tolist(), length_normalised_score(score, length, search.length_penalty))
        for output, score, length in zip(outputs, scores.tolist(), lengths.tolist(), strict=True)
    ]
