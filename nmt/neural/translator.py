"""Translates text with a neural model that nmt has trained from scratch, or with an ensemble of several."""

import copy
import json
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from nmt.base.errors import UserError
from nmt.base.unused import Unused
from nmt.neural.device import Compute, to_device, to_host
from nmt.neural.matches import MatchMarker, without_match
from nmt.neural.model_spec import ModelSpec
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.search.beam import TokenPenalty
from nmt.neural.search.repetition import Repetition
from nmt.neural.search.searches import NEURAL_SEARCHES
from nmt.neural.search.selection import Selector
from nmt.neural.search.spelling import Dictionary, Spelling
from nmt.neural.shortlist import Shortlist
from nmt.neural.step_translator import StepTranslator
from nmt.neural.tokens import TOKEN_BITS
from nmt.translation.memory.matches import matches_of
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings


class NeuralTranslator(StepTranslator[ModelSpec]):
    searches = NEURAL_SEARCHES

    def __init__(self, spec: ModelSpec, model: EncoderDecoder[Any], compute: Compute) -> None:
        super().__init__(spec, model, compute)
        self.languages = spec.info.target_languages  # These are all the model's targets, whichever one is chosen.
        # This is called when a search first needs the shortlist.
        self.find_shortlist: Callable[[], Shortlist | None] = lambda: None
        self.matches_read = int(spec.reads_matches)

    def for_direction(self, info: ModelInfo) -> Self:
        translator = copy.copy(self)
        translator.spec = self.spec.for_direction(info)
        translator.info = info
        return translator

    @cached_property
    def selector(self) -> Selector:
        """The shortlist of the chosen direction."""
        shortlist = self.find_shortlist()
        if shortlist is None:
            raise UserError(
                "search.shortlist=true, but the model has no list, and there is no run folder around it to make one "
                "from; use the model in its run, or leave the setting out"
            )
        language = self.languages.index(self.info.tgt_lang)
        common, candidates = (to_device(array[language].astype(np.int64), self.compute.device) for array in shortlist)
        is_common = torch.isin(torch.arange(len(self.spec.vocabularies.target), device=common.device), common)
        return Selector(common, candidates, is_common, self._lexicon, copies=self.model.has_joint_vocabulary)

    def unused_search_settings(self, search: SearchSettings) -> Unused:
        unused = super().unused_search_settings(search)
        if search.align and not any(model.offers_attention() for model in self.members):
            unused["search.align"] = f"on model={self.spec.settings.name}, which has no attention weights to show"
        if self._lexicon is None:
            unused["search.coverage"] = "on a model that was trained without model.lexical_share"
        if self.spec.word_list is None:
            unused["search.spelling"] = "on a model without a list of its words"
        if self._has_own_output_layer:
            unused["search.shortlist"] = f"on model={self.spec.settings.name}, which has an output layer of its own"
        return unused

    def _with_matches(self, sentences: list[str], source_ids: list[list[int]]) -> list[list[int]]:
        encode = self.spec.vocabularies.source.encode
        return [
            self._marker.joined(ids, *encode([matches[0].source, matches[0].target])) if matches else ids
            for ids, matches in zip(source_ids, map(matches_of, sentences), strict=True)
        ]

    @cached_property
    def _marker(self) -> MatchMarker:
        assert self.model.lexicon is not None
        return MatchMarker(self.source_pieces, self.model.lexicon)

    def _selector_for(self, search: SearchSettings) -> Selector | None:
        return self.selector if search.shortlist and not self._has_own_output_layer else None

    def _token_penalties(self, source: Tensor, search: SearchSettings, selection: Tensor | None) -> list[TokenPenalty]:
        penalties: list[TokenPenalty] = []
        if cost := self.spec.repetition if search.repetition is None else search.repetition:
            penalties.append(Repetition(to_host(without_match(source)), cost))
        cost = self.spec.spelling if search.spelling is None else search.spelling
        if cost and self._dictionary:
            sources = list(map(self.spec.vocabularies.source.decode, (source & TOKEN_BITS).tolist()))
            chosen = None if selection is None else to_host(selection)
            penalties.append(Spelling(self._dictionary, sources, cost, chosen))
        return penalties

    @cached_property
    def _dictionary(self) -> Dictionary | None:
        words = json.loads(self.spec.word_list or b"[]")
        return Dictionary(self.spec.vocabularies.target, map(str.lower, words)) if words else None

    @property
    def _has_own_output_layer(self) -> bool:
        return any(model.has_own_output_layer() for model in self.members)
