"""Translates text with a pretrained model, and keeps from it what is longer than it can take."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from torch import Tensor

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.neural.models.interface import StepModel
from nmt.neural.search.hypotheses import TokenHypothesis
from nmt.neural.step_translator import StepTranslator
from nmt.neural.tokens import Ids
from nmt.pretrained.model import PretrainedModel
from nmt.pretrained.settings import PRETRAINED_SEARCHES
from nmt.pretrained.spec import PretrainedSpec
from nmt.translation.hypothesis import Hypothesis, PairScore
from nmt.translation.model_info import ModelInfo
from nmt.translation.settings import SearchSettings
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import TokenLinks

_SHOWN_CHARACTERS = 40


class WithinLimits(Translator):
    """Chooses a pretrained model's direction, and guards its length limit. It comes first among a translator's bases.

    Long lines have been split already. What is still too long is a single item, such as a URL, or is to be scored.
    """

    spec: PretrainedSpec

    def for_direction(self, info: ModelInfo) -> Self:
        translator = copy.copy(self)
        translator.info = info
        translator.spec = self.spec.for_direction(info)
        translator.known_words = translator.spec.known_words()
        return translator

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        fitting = self._fitting(sources, translations)
        links = super().link_tokens([sources[i] for i in fitting], [translations[i] for i in fitting])
        return list(map(dict(zip(fitting, links, strict=True)).get, range(len(sources))))

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        fitting = self._fitting(sentences, [""] * len(sentences))
        nbest_lists = super()._search([sentences[i] for i in fitting], search, n)  # type: ignore[safe-super]
        found = dict(zip(fitting, nbest_lists, strict=True))
        for index in sorted(set(range(len(sentences))) - found.keys()):
            log.warning(f"{self._too_long(sentences[index])} and cannot be split, so it is copied and not translated")
            found[index] = [Hypothesis(sentences[index], 0.0)]
        return [found[index] for index in range(len(sentences))]

    def _score(self, sources: list[str], targets: list[str]) -> list[PairScore]:
        if too_long := set(range(len(sources))) - set(self._fitting(sources, targets)):
            raise UserError(f"the pair {self._too_long(sources[min(too_long)])}; split it, or leave it out")
        return super()._score(sources, targets)

    def _fitting(self, sources: list[str], targets: list[str]) -> list[int]:
        source, target = self.spec.vocabularies
        pairs = zip(source.encode(sources), target.encode(targets), strict=True)
        return [index for index, pair in enumerate(pairs) if max(map(len, pair)) <= self.spec.max_tokens]

    def _warn_if_cut(self, translation: str, tokens: int) -> None:
        if tokens == self.spec.longest_translation:
            log.warning(f'"{translation[:_SHOWN_CHARACTERS]}…" ends at the limit of {tokens} tokens; split its source')

    def _too_long(self, text: str) -> str:
        return f'"{text[:_SHOWN_CHARACTERS]}…" has more than the {self.spec.max_tokens} tokens that the model takes'


@dataclass(frozen=True)
class _WithoutToken:
    """A step model that never writes one token."""

    model: StepModel[Any]
    token: int

    def start(self, source: Tensor) -> Any:
        return self.model.start(source)

    def step(self, state: Any, tokens: Tensor) -> Tensor:
        log_probs = self.model.step(state, tokens)
        log_probs[..., self.token].fill_(-math.inf)
        return log_probs

    def reorder(self, state: Any, rows: Tensor) -> None:
        self.model.reorder(state, rows)


class PretrainedTranslator(WithinLimits, StepTranslator[PretrainedSpec]):
    searches = PRETRAINED_SEARCHES

    def for_direction(self, info: ModelInfo) -> Self:
        translator = super().for_direction(info)
        translator.model = PretrainedModel(self.model.network, translator.spec.prompt).eval()
        translator.members = [translator.model]
        return translator

    def _step_model(self, source: Tensor, search: SearchSettings, selection: Tensor | None = None) -> StepModel[Any]:
        """An unknown token has no text, so T5 writes "ffnen" for "Öffnen". Its second choice is at least a word."""
        model = super()._step_model(source, search, selection)
        return _WithoutToken(model, self.spec.vocabularies.target.unknown) if search.protect else model

    def _search_ids(
        self, source: Tensor, max_lengths: Ids, search: SearchSettings, n: int
    ) -> list[list[TokenHypothesis]]:
        nbest_lists = super()._search_ids(source, max_lengths, search, n)
        for best, *_ in nbest_lists:
            self._warn_if_cut(self.spec.vocabularies.target.decode(best.tokens), len(best.tokens))
        return nbest_lists
