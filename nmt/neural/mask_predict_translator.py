"""Translates text with a conditional masked language model."""

from functools import cached_property
from itertools import pairwise

from torch import Tensor

from nmt.base.errors import UserError
from nmt.neural.batching import Batch
from nmt.neural.models.mask_predict import MaskPredict, all_masked
from nmt.neural.objectives.masked_prediction import unmasked_input
from nmt.neural.search.hypotheses import TokenHypothesis
from nmt.neural.search.mask_predict import mask_predict, selected_vocabulary, whole_vocabulary
from nmt.neural.search.searches import MASK_PREDICT_SEARCHES
from nmt.neural.search.selection import SelectedOutput, Selector
from nmt.neural.tokens import BOS, EOS, Ids
from nmt.neural.translator import NeuralTranslator
from nmt.translation.hypothesis import Hypothesis, PairScore
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term


class MaskPredictTranslator(NeuralTranslator):
    searches = MASK_PREDICT_SEARCHES

    def loss(self, batch: Batch) -> Tensor:
        """Return the loss of the first round, in which every token is masked."""
        return super().loss(batch._replace(prev_output_tokens=all_masked(unmasked_input(batch))))

    def _score(self, sources: list[str], targets: list[str]) -> list[PairScore]:
        raise UserError("a mask-predict model has no probability of a given translation; use its teacher")

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """This search cannot be forced to write a term, so the terms are masked."""
        return self._search_with_masks(sentences, terms, search, n)

    def _selector_for(self, search: SearchSettings) -> Selector | None:
        """The whole output layer would take half of the time, so a model that has a shortlist uses it by default."""
        is_wanted = self._has_shortlist if search.shortlist is None else search.shortlist
        return self.selector if is_wanted else None

    @cached_property
    def _has_shortlist(self) -> bool:
        return self.find_shortlist() is not None

    def _search_ids(
        self, source: Tensor, max_lengths: Ids, search: SearchSettings, n: int
    ) -> list[list[TokenHypothesis]]:
        model = self.model
        assert isinstance(model, MaskPredict)
        predict = whole_vocabulary(model)
        if selector := self._selector_for(search):
            predict = selected_vocabulary(SelectedOutput(model, selector, selector.select(source)))
        length_count = 1 if search.name == "greedy" else search.beam_size
        nbest_lists = mask_predict(model, predict, source, max_lengths, search, length_count)
        return [self._without_stutter(nbest, ids)[:n] for nbest, ids in zip(nbest_lists, source.tolist(), strict=True)]

    def _without_stutter(self, nbest: list[TokenHypothesis], source: list[int]) -> list[TokenHypothesis]:
        """Drop each token that repeats the one before, unless the source repeats itself too. Merge equal results.

        Neighbouring positions often choose the same word, because neither knows what the other will choose.
        """
        source_repeats = any(token == before > EOS for before, token in pairwise(source))
        distinct: dict[tuple[int, ...], float] = {}
        for tokens, score in nbest:
            kept = (
                token
                for before, token in pairwise([BOS, *tokens])
                if token != before or source_repeats or self._may_repeat[token]
            )
            distinct.setdefault(tuple(kept), score)
        return [TokenHypothesis(list(tokens), score) for tokens, score in distinct.items()]

    @cached_property
    def _may_repeat(self) -> list[bool]:
        """For each target token, whether it is a number, or one character inside a word."""
        subwords = self.spec.vocabularies.target
        texts = (subwords.spelling(token).decode(errors="replace") for token in range(len(subwords)))
        return [len(text) == 1 or text.strip().isdigit() for text in texts]
