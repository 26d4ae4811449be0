"""Lexically constrained beam search: the output must contain certain phrases.

The method is from Post and Vilar 2018, "Fast Lexically Constrained Decoding with Dynamic Beam Allocation for Neural
Machine Translation". Hypotheses that have generated the same number of constraint tokens share a bank, and the beam is
divided among the banks. So a hypothesis that has paid for an unlikely phrase is not pushed out by those that have not
paid for it yet.

Shapes: B sentences that are still being searched, K hypotheses per sentence, V vocabulary.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nmt.neural.device import to_device, to_host
from nmt.neural.models.interface import StepModel
from nmt.neural.search.hypotheses import TokenHypothesis, best_first, length_normalised_score, mask_forbidden_tokens
from nmt.neural.tokens import BOS, EOS, Ids
from nmt.translation.settings import SearchSettings

# The beam has at least this many hypotheses, whatever `search.beam_size` is.
MIN_BEAM_SIZE = 12
# A constraint token gets this log-probability if it is ruled out, for example because it repeats an n-gram.
_MIN_LOG_PROB = -50.0


class Constraint(NamedTuple):
    """A constraint: a sequence of tokens that must appear in the output."""

    tokens: tuple[int, ...]
    ends_word: bool  # If true, the next token may not continue the last word of the phrase.


class _Hypothesis(NamedTuple):
    log_prob: float
    tokens: tuple[int, ...]
    unmet_phrases: tuple[Constraint, ...]  # These have not been started yet.
    rest_of_phrase: tuple[int, ...] = ()  # These tokens of a started phrase must come next.
    must_end_word: bool = False  # If true, the token after that phrase may not continue its last word.
    parent: int = 0  # This is the index in the previous beam of the hypothesis that was extended.

    @property
    def unmet_tokens(self) -> int:
        """The number of constraint tokens that are still to be generated. It identifies the bank."""
        return len(self.rest_of_phrase) + sum(len(phrase.tokens) for phrase in self.unmet_phrases)

    @property
    def required_next(self) -> list[int]:
        """The tokens that would go on with a phrase, or begin one."""
        return list(self.rest_of_phrase[:1]) or [phrase.tokens[0] for phrase in self.unmet_phrases]


class _Options(NamedTuple):
    """The log-probabilities of the tokens that may extend one hypothesis."""

    required: dict[int, float]  # EOS and `required_next`
    likeliest: dict[int, float]  # without EOS


def constrained_search(
    model: StepModel[Any],
    source: Tensor,
    limits: Ids,
    search: SearchSettings,
    phrases: Sequence[Sequence[Constraint]],
    inside_word: NDArray[np.bool_],
) -> list[list[TokenHypothesis]]:
    """Return, for each sentence, hypotheses that contain all of its `phrases`, sorted from the best to the worst.

    The tokens of the phrases do not count towards `limits` [B]. `inside_word` [V] marks the tokens that continue a
    word.
    """
    width = max(search.beam_size, MIN_BEAM_SIZE)
    beams = {sentence: [_Hypothesis(0.0, (), tuple(required))] for sentence, required in enumerate(phrases)}
    limits = limits + np.array([beam[0].unmet_tokens for beam in beams.values()])
    finished: list[list[TokenHypothesis]] = [[] for _ in phrases]
    state = model.start(source)
    tokens = torch.full((len(phrases), 1), BOS, device=source.device)
    continues_word = to_device(inside_word, source.device)

    for length in range(limits.max() + 1):
        allow_eos = length >= search.min_length
        log_probs = mask_forbidden_tokens(model.step(state, tokens), allow_eos)  # [B, K, V]
        options = _find_options(log_probs, list(beams.values()), width // 2, continues_word)
        next_beams = {}
        parents_and_tokens = []
        for b, (sentence, beam) in enumerate(beams.items()):
            tokens_left = limits[sentence] - length
            candidates: list[_Hypothesis] = []
            for k, hypothesis in enumerate(beam):
                candidates += _expand(hypothesis, k, options[b][k], tokens_left)

            live = []
            for hypothesis in _allocate_beam(candidates, width):
                if hypothesis.tokens[-1] == EOS:
                    score = length_normalised_score(hypothesis.log_prob, length, search.length_penalty)
                    finished[sentence].append(TokenHypothesis(list(hypothesis.tokens[:-1]), score))
                else:
                    live.append(hypothesis)
            if _is_done(live, finished[sentence], length, search):
                continue

            next_beams[sentence] = live
            # The model needs the same number of hypotheses for every sentence, so a short beam is repeated.
            full_beam = (live * width)[:width]
            first_row = b * log_probs.shape[1]
            parents_and_tokens.append([(first_row + entry.parent, entry.tokens[-1]) for entry in full_beam])

        beams = next_beams
        if not beams:
            break
        parents, tokens = to_device(np.array(parents_and_tokens), source.device).unbind(2)
        model.reorder(state, parents)
    return [best_first(hypotheses) for hypotheses in finished]


def _is_done(live: list[_Hypothesis], finished: list[TokenHypothesis], length: int, search: SearchSettings) -> bool:
    """Return whether to stop: enough hypotheses have finished, and no live one with all its phrases is ahead."""
    if not live:
        return True
    if len(finished) < search.beam_size:
        return False
    log_probs = [hypothesis.log_prob for hypothesis in live if hypothesis.unmet_tokens == 0]
    best_live_score = length_normalised_score(max(log_probs, default=-np.inf), length, search.length_penalty)
    return max(hypothesis.score for hypothesis in finished) >= best_live_score


def _find_options(
    log_probs: Tensor, beams: list[list[_Hypothesis]], count: int, continues_word: Tensor
) -> list[list[_Options]]:
    """Return the options of each hypothesis, with its `count` likeliest tokens. Only these leave the device."""
    most_required = max(len(hypothesis.required_next) for beam in beams for hypothesis in beam)
    required = np.full((*log_probs.shape[:2], 1 + most_required), EOS)
    must_end_word = np.zeros((*log_probs.shape[:2], 1), bool)
    for b, beam in enumerate(beams):
        for k, hypothesis in enumerate(beam):
            required[b, k, : len(hypothesis.required_next)] = hypothesis.required_next
            must_end_word[b, k] = hypothesis.must_end_word

    required_log_probs = log_probs.gather(2, to_device(required, log_probs.device))
    allowed = log_probs.masked_fill(to_device(must_end_word, log_probs.device) & continues_word, -torch.inf)
    allowed[:, :, EOS].fill_(-torch.inf)
    count = min(count, allowed.shape[2] - 1)
    # fp32 holds every token id exactly, so one copy takes it all.
    found = to_host(torch.cat([*(part.float() for part in allowed.topk(count)), required_log_probs], dim=2))

    def options(row: list[float], required_tokens: list[int]) -> _Options:
        likeliest = zip(map(int, row[count : 2 * count]), row[:count], strict=True)
        return _Options(dict(zip(required_tokens, row[2 * count :], strict=True)), dict(likeliest))

    return [list(map(options, *sentence)) for sentence in zip(found.tolist(), required.tolist(), strict=True)]


def _expand(hypothesis: _Hypothesis, index: int, options: _Options, tokens_left: int) -> Iterator[_Hypothesis]:
    """Yield the continuations of the hypothesis at `index` in the beam, which may grow by `tokens_left` tokens."""
    log_probs = options.likeliest | options.required

    def extend(
        token: int,
        unmet_phrases: tuple[Constraint, ...],
        rest_of_phrase: tuple[int, ...] = (),
        must_end_word: bool = False,
    ) -> _Hypothesis:
        log_prob = hypothesis.log_prob + max(log_probs[token], _MIN_LOG_PROB)
        return _Hypothesis(log_prob, (*hypothesis.tokens, token), unmet_phrases, rest_of_phrase, must_end_word, index)

    unmet = hypothesis.unmet_phrases
    if hypothesis.rest_of_phrase:
        yield extend(hypothesis.rest_of_phrase[0], unmet, hypothesis.rest_of_phrase[1:], hypothesis.must_end_word)
        return

    for i, phrase in enumerate(unmet):
        yield extend(phrase.tokens[0], unmet[:i] + unmet[i + 1 :], phrase.tokens[1:], phrase.ends_word)

    if not unmet and (tokens_left == 0 or np.isfinite(log_probs[EOS])):
        yield extend(EOS, ())

    # A token outside the phrases is allowed only while there is still room for all of them.
    if tokens_left > hypothesis.unmet_tokens:
        for token, log_prob in options.likeliest.items():
            if log_prob > -np.inf:
                yield extend(token, unmet)


def _allocate_beam(candidates: list[_Hypothesis], width: int) -> list[_Hypothesis]:
    """Fill the beam with the best candidate of each bank in turn, starting at the bank with the fewest unmet tokens."""
    distinct = {(entry.tokens, entry.unmet_phrases, entry.rest_of_phrase): entry for entry in candidates}
    banks = defaultdict(list)
    for candidate in sorted(distinct.values(), key=lambda candidate: -candidate.log_prob):
        banks[candidate.unmet_tokens].append(candidate)
    rounds = zip_longest(*(banks[unmet_tokens] for unmet_tokens in sorted(banks)))
    return [candidate for candidate in chain.from_iterable(rounds) if candidate is not None][:width]
