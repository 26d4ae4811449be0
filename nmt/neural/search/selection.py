"""Lets search consider only a selection of the vocabulary for each sentence, which makes the output layer cheap.

The selection is the shortlist's common subwords, and then the sentence's own: the candidates of its subwords, their
translations in the model's lexicon, and its subwords themselves. Search works on indices into the selection. The
reserved ids are their own indices. No sentence's selection depends on the others in its batch.

Shapes: B sentences, K hypotheses per sentence, S source length, C common subwords, O own subwords, D width.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nmt.neural.device import to_host
from nmt.neural.models.embedding import Lexicon
from nmt.neural.models.interface import VectorModel, to_log_probabilities
from nmt.neural.models.linear import multiply
from nmt.neural.tokens import PAD


@dataclass(frozen=True)
class Selector:
    """One target language's part of a `Shortlist`, on the model's device."""

    common: Tensor  # [C]
    candidates: Tensor  # [source vocabulary, candidate]
    is_common: Tensor  # [target vocabulary]
    lexicon: Lexicon | None
    copies: bool  # The vocabulary is joint, so a source subword can be copied.

    def select(self, source: Tensor) -> Tensor:
        """Return the tokens [B, C + O] for the sources [B, S]. They are padded with PAD."""
        parts = [self.candidates[source].flatten(1)]
        if self.lexicon is not None:
            parts.append(self.lexicon.translations[self.lexicon.rows(source)].flatten(1))
        if self.copies:
            parts.append(source)
        own = torch.cat(parts, dim=1).sort(dim=1).values
        is_repeated = own.diff(dim=1, prepend=own.new_full((len(own), 1), PAD)) == 0
        own = own.masked_fill(is_repeated | self.is_common[own], PAD).sort(dim=1, descending=True).values
        width = int(to_host((own != PAD).sum(1).max()))
        return torch.cat([self.common.expand(len(source), -1), own[:, :width]], dim=1)


def indices_in(selection: Tensor, tokens: Tensor) -> Tensor:
    """Return where each of `tokens` [B, ...] is in its sentence's selection, which must have it."""
    in_order, indices = selection.sort(dim=1, stable=True)
    return indices.gather(1, torch.searchsorted(in_order, tokens.flatten(1))).view_as(tokens)


class SelectedOutput:
    """A model's output layer for the selections of a batch."""

    def __init__(self, model: VectorModel[Any], selector: Selector, selection: Tensor) -> None:
        self.selection = selection
        own = self.selection[:, len(selector.common) :]
        self._common_weights = model.output_layer.weight[selector.common]  # [C, D]
        self._own_weights = model.output_layer.weight[own]  # [B, O, D]
        self._own_bias = torch.where(own == PAD, -torch.inf, 0.0).unsqueeze(1)

    def predict(self, hidden: Tensor) -> Tensor:
        """Return the log-probabilities [B, K, C + O] for the vectors [B, K, D]."""
        own_logits = torch.baddbmm(self._own_bias, hidden, self._own_weights.mT)
        return to_log_probabilities(torch.cat([multiply(hidden, self._common_weights), own_logits], dim=2))

    def keep(self, sentences: Tensor) -> None:
        self.selection = self.selection.index_select(0, sentences)
        self._own_weights = self._own_weights.index_select(0, sentences)
        self._own_bias = self._own_bias.index_select(0, sentences)


@dataclass
class _State:
    model_state: Any
    output: SelectedOutput
    hypotheses: int = 1  # K


@dataclass(frozen=True)
class SelectingModel:
    """A step model whose tokens are indices into each sentence's selection. It serves one batch."""

    model: VectorModel[Any]
    selector: Selector
    selection: Tensor  # [B, C + O]

    def start(self, source: Tensor) -> _State:
        return _State(self.model.start(source), SelectedOutput(self.model, self.selector, self.selection))

    def step(self, state: _State, tokens: Tensor) -> Tensor:
        ids = state.output.selection.gather(1, tokens)
        return state.output.predict(self.model.decode(state.model_state, ids.unsqueeze(2)).squeeze(2))

    def reorder(self, state: _State, rows: Tensor) -> None:
        self.model.reorder(state.model_state, rows)
        if len(rows) != len(state.output.selection):
            state.output.keep(rows[:, 0] // state.hypotheses)
        state.hypotheses = rows.shape[1]
