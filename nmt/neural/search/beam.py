"""Beam search over a batch of sentences, with length normalisation.

It is the search of Sutskever et al. 2014, "Sequence to Sequence Learning with Neural Networks", except that a finished
hypothesis does not shrink the beam. The device scores all the continuations and picks the best. The host then does the
bookkeeping for those few.

Shapes: B sentences that are still being searched, K hypotheses per sentence, C candidates, V vocabulary.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nmt.neural.device import FEWEST_TOKENS_FOR_KERNELS, to_device, to_host
from nmt.neural.models.interface import StepModel
from nmt.neural.search.coverage import Coverage
from nmt.neural.search.hypotheses import TokenHypothesis, best_first, length_normalised_score, mask_forbidden_tokens
from nmt.neural.tokens import BOS, EOS, Ids
from nmt.translation.settings import SearchSettings

# On a CPU, the vocabulary is searched in blocks of this many tokens.
_BLOCK_SIZE = 64


class TokenPenalty(Protocol):
    """A cost that depends on the tokens of a hypothesis. The host works it out, for the best candidates only."""

    def charge(self, sentences: Ids, prefixes: Ids, parents: Ids, tokens: Ids) -> NDArray[Any]:
        """Return what each of the `tokens` [B, C] costs after its parent [B, C] among the `prefixes` [B, K, T]."""


def beam_search(
    model: StepModel[Any],
    source: Tensor,
    limits: Ids,
    search: SearchSettings,
    n: int,
    coverage: Coverage | None = None,
    token_penalties: Sequence[TokenPenalty] = (),
) -> list[list[TokenHypothesis]]:
    """Return the `n` best hypotheses for each sentence of `source` [B, S], with at most `limits` [B] tokens.

    A hypothesis finishes when its EOS is among the `beam_size` best continuations. It is then set aside, so the beam
    stays full. A sentence is done when no live hypothesis could beat its n-th best finished one, even if the next
    `lookahead` tokens cost nothing.

    The penalties have a say in which hypotheses are found. The scores that are returned are the model's.
    """
    device = source.device
    finished = _NBestLists(len(limits), n)
    sentences = np.arange(len(limits))  # [B]: the index in `source` of each sentence that is still being searched
    prefixes = np.zeros((len(limits), 1, 0), dtype=np.int64)  # [B, K, length]
    scores = torch.zeros(len(limits), 1, device=device)  # [B, K]: each prefix's log-probability, less its penalties
    paid = np.zeros((len(limits), 1), np.float32)  # [B, K]: what `token_penalties` have taken from each score
    tokens = torch.full((len(limits), 1), BOS, device=device)
    state = model.start(source)
    is_large_on_cpu = source.is_cpu and source.numel() >= FEWEST_TOKENS_FOR_KERNELS
    best_continuations = _best_continuations_by_kernel if is_large_on_cpu else _best_continuations
    candidates = search.beam_size * (2 if token_penalties else 1)

    while True:
        _, width, length = prefixes.shape
        log_probs = mask_forbidden_tokens(model.step(state, tokens), allow_eos=length >= search.min_length)  # [B, K, V]
        penalties = coverage.charge(log_probs, length) if coverage else torch.zeros_like(scores)  # [B, K]
        scores_with_eos = scores + log_probs[..., EOS]  # [B, K]
        log_probs[..., EOS] = -torch.inf
        scores, parents, tokens = best_continuations(log_probs, scores, candidates)

        # Token ids are exact in fp32, so a single transfer can fetch everything.
        fetched = to_host(torch.cat([scores_with_eos, penalties, scores, parents, tokens], dim=1))
        eos_scores, eos_penalties = np.split(fetched[:, : 2 * width], 2, axis=1)
        live_scores, *choices = np.split(fetched[:, 2 * width :], 3, axis=1)
        live_parents, live_tokens = (choice.astype(np.int64) for choice in choices)
        live_paid = np.take_along_axis(paid, live_parents, 1)
        if token_penalties:
            own_rows = np.broadcast_to(np.arange(width), eos_scores.shape)
            eos_costs = _costs(token_penalties, sentences, prefixes, own_rows, np.full(own_rows.shape, EOS))
            eos_scores, paid = eos_scores - eos_costs, paid + eos_costs
            costs = _costs(token_penalties, sentences, prefixes, live_parents, live_tokens)
            best = (costs - live_scores).argsort(1, kind="stable")[:, : search.beam_size]
            columns: tuple[NDArray[Any], ...] = (live_scores - costs, live_paid + costs, live_parents, live_tokens)
            live_scores, live_paid, live_parents, live_tokens = (np.take_along_axis(x, best, 1) for x in columns)

        at_limit = limits[sentences] == length
        for b, k in zip(*_is_finishing(eos_scores, live_scores, at_limit).nonzero(), strict=True):
            search_score = length_normalised_score(float(eos_scores[b, k]), length, search.length_penalty)
            log_prob = float(eos_scores[b, k] + paid[b, k] + (length + 1) * eos_penalties[b, k])
            score = length_normalised_score(log_prob, length, search.length_penalty)
            finished.add(sentences[b], _Finished(search_score, TokenHypothesis(prefixes[b, k].tolist(), score)))

        # A log-probability can only fall, so at best a hypothesis grows longer and loses nothing more. With
        # coverage this is only an estimate, because the penalty can still fall.
        longest = limits[sentences]
        if search.lookahead is not None:
            longest = longest.clip(max=length + search.lookahead)
        upper_bounds = live_scores[:, 0] / (longest + 1) ** search.length_penalty
        finished.settle_best(sentences, upper_bounds)
        [active] = (~at_limit & (upper_bounds > finished.scores_to_beat(sentences))).nonzero()
        if len(active) == 0:
            return finished.hypotheses()

        parent_rows = active[:, None] * width + live_parents[active]
        parent_prefixes = prefixes.reshape(len(sentences) * width, length)[parent_rows]
        prefixes = np.concatenate([parent_prefixes, live_tokens[active, :, None]], axis=2)
        sentences = sentences[active]
        paid = live_paid[active]
        scores, tokens = to_device(live_scores[active], device), to_device(live_tokens[active], device)
        parent_rows_on_device = to_device(parent_rows, device)
        model.reorder(state, parent_rows_on_device)
        if coverage is not None:
            coverage.extend(parent_rows_on_device, tokens)


def _costs(penalties: Sequence[TokenPenalty], sentences: Ids, prefixes: Ids, parents: Ids, tokens: Ids) -> NDArray[Any]:
    return np.sum([penalty.charge(sentences, prefixes, parents, tokens) for penalty in penalties], axis=0)


class _Finished(NamedTuple):
    search_score: float  # This is the hypothesis's own score, less its penalties.
    hypothesis: TokenHypothesis


class _NBestLists:
    """The `n` finished hypotheses of each sentence that have the highest search scores.

    Callers rely on a list being in the order of the model's own scores, with the chosen translation first. So a
    hypothesis is left out if the model scores it above the first, and it has lost only by its penalties.
    """

    def __init__(self, sentence_count: int, n: int) -> None:
        self._lists: list[list[_Finished]] = [[] for _ in range(sentence_count)]
        self._n = n
        self._max_scores = np.full(sentence_count, np.inf)

    def hypotheses(self) -> list[list[TokenHypothesis]]:
        """Return the list of each sentence, from the best hypothesis to the worst."""
        return [best_first([entry.hypothesis for entry in entries]) for entries in self._lists]

    def add(self, sentence: int, finished: _Finished) -> None:
        """Keep the hypothesis if it is among the `n` best, unless it would displace a settled best one."""
        if finished.search_score > self._max_scores[sentence]:
            return
        entries = sorted([*self._lists[sentence], finished], key=lambda entry: -entry.search_score)
        highest_score = entries[0].hypothesis.score
        self._lists[sentence] = [entry for entry in entries if entry.hypothesis.score <= highest_score][: self._n]

    def settle_best(self, sentences: Ids, upper_bounds: NDArray[Any]) -> None:
        """Make the best hypothesis final for each sentence at which a search with n = 1 would now stop.

        This is why the first hypothesis does not depend on `n`.
        """
        best_scores = self._scores_at_rank(sentences, 1)
        is_settled = upper_bounds <= best_scores
        self._max_scores[sentences[is_settled]] = best_scores[is_settled]

    def scores_to_beat(self, sentences: Ids) -> NDArray[np.float64]:
        """Return the score that a hypothesis must exceed to enter the list of each sentence."""
        return self._scores_at_rank(sentences, self._n)

    def _scores_at_rank(self, sentences: Ids, rank: int) -> NDArray[np.float64]:
        lists = [self._lists[sentence] for sentence in sentences]
        return np.array([nbest[rank - 1].search_score if len(nbest) >= rank else -np.inf for nbest in lists])


def _is_finishing(eos_scores: NDArray[Any], live_scores: NDArray[Any], at_limit: NDArray[np.bool_]) -> NDArray[Any]:
    """Return a mask [B, K] of the hypotheses that end with EOS at this step."""
    beam_size = live_scores.shape[1]
    lowest_in_beam = np.sort(np.concatenate([eos_scores, live_scores], axis=1))[:, -beam_size, None]
    can_end = np.isfinite(eos_scores)
    finishing = can_end & (eos_scores >= lowest_in_beam)
    # At the length limit every hypothesis must end. The best one is kept even if its EOS has no probability.
    finishing[at_limit] = can_end[at_limit]
    finishing[at_limit, 0] = True
    return finishing


def _best_continuations(log_probs: Tensor, scores: Tensor, beam_size: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the scores of the best continuations, the hypotheses that they extend, and the tokens that they add.

    Each result has one row per sentence, and at most `beam_size` columns.
    """
    if log_probs.is_cpu and log_probs.shape[2] >= 4 * _BLOCK_SIZE * beam_size:
        token_log_probs, parents, tokens = _candidates_from_best_blocks(log_probs, scores, beam_size)
    else:
        token_log_probs, parents, tokens = _candidates_from_top_k(log_probs, beam_size)
    candidate_scores = scores.gather(1, parents) + token_log_probs  # [B, C]
    best_scores, best = candidate_scores.topk(min(beam_size, candidate_scores.shape[1]))
    return best_scores, parents.gather(1, best), tokens.gather(1, best)


def _best_continuations_by_kernel(log_probs: Tensor, scores: Tensor, beam_size: int) -> tuple[Tensor, Tensor, Tensor]:
    from nmt.neural.kernels.beam import scan_continuations

    best_scores, parents, tokens = scan_continuations(log_probs.float().contiguous().numpy(), scores.numpy(), beam_size)
    return torch.from_numpy(best_scores), torch.from_numpy(parents), torch.from_numpy(tokens)


def _candidates_from_top_k(log_probs: Tensor, beam_size: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the log-probabilities, parents and ids, each [B, C], of the best tokens after each hypothesis."""
    _, width, vocab_size = log_probs.shape
    per_hypothesis = min(beam_size, vocab_size)
    token_log_probs, tokens = log_probs.topk(per_hypothesis)
    tokens = tokens.flatten(1)
    parents = torch.arange(width * per_hypothesis, device=tokens.device) // per_hypothesis
    return token_log_probs.flatten(1), parents.expand_as(tokens), tokens


def _candidates_from_best_blocks(log_probs: Tensor, scores: Tensor, beam_size: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the log-probabilities, parents and ids, each [B, C], of all the tokens in the best blocks.

    On a CPU, top-k is slow and a maximum is fast. The K best tokens must lie in the K blocks with the highest maxima.
    """
    vocab_size = log_probs.shape[2]
    maxima = [log_probs.unfold(2, _BLOCK_SIZE, _BLOCK_SIZE).amax(3)]
    remainder = vocab_size % _BLOCK_SIZE
    if remainder:
        maxima.append(log_probs[..., -remainder:].amax(2, keepdim=True))
    block_scores = torch.cat(maxima, dim=2) + scores.unsqueeze(2)  # [B, K, blocks]
    block_count = block_scores.shape[2]

    best_blocks = block_scores.flatten(1).topk(beam_size).indices.unsqueeze(2)
    tokens = best_blocks % block_count * _BLOCK_SIZE + torch.arange(_BLOCK_SIZE)
    parents = (best_blocks // block_count).expand_as(tokens).flatten(1)
    # The last block can reach past the vocabulary. EOS fills it up, because the caller has already ruled EOS out.
    tokens = tokens.where(tokens < vocab_size, EOS).flatten(1)
    return log_probs.flatten(1).gather(1, parents * vocab_size + tokens), parents, tokens
