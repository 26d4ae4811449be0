"""Translates text with any network that writes token by token, whoever trained it."""

import re
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nmt.base.errors import UserError
from nmt.base.text import UNSPACED_CHARACTER, UNSPACED_SCRIPTS, normalize_spaces
from nmt.neural.alignment import add_alignment, mean_attention, to_token_links
from nmt.neural.batching import Batch, cut_batches, run_batches_in_parallel
from nmt.neural.device import FEWEST_TOKENS_FOR_KERNELS, Compute, is_out_of_memory, to_device, to_host
from nmt.neural.matches import without_match
from nmt.neural.model_spec import Spec
from nmt.neural.models.embedding import Lexicon
from nmt.neural.models.interface import EncoderDecoder, StepModel, VectorModel
from nmt.neural.models.transformer import Transformer
from nmt.neural.objectives.likelihood import batch_loss
from nmt.neural.scoring import Translations, log_probabilities
from nmt.neural.search.beam import TokenPenalty, beam_search
from nmt.neural.search.constrained import MIN_BEAM_SIZE, Constraint, constrained_search
from nmt.neural.search.coverage import Coverage
from nmt.neural.search.diverse import diverse_search
from nmt.neural.search.hypotheses import TokenHypothesis, best_first, length_normalised_score
from nmt.neural.search.repair import FollowingMatch, WithoutMatch
from nmt.neural.search.sampling import greedy_search, sample
from nmt.neural.search.selection import SelectingModel, Selector
from nmt.neural.search.wrappers import Ensemble, NgramBlocking
from nmt.neural.tokenizers.interface import Tokenizer
from nmt.neural.tokens import TOKEN_BITS, Ids, pad_lists
from nmt.translation.hypothesis import Hypothesis, PairScore, unmask
from nmt.translation.masking import MaskedSource
from nmt.translation.settings import SearchSettings
from nmt.translation.terms import Term
from nmt.translation.translator import Translator
from nmt.translation.word_alignment import TokenLinks

# It takes a batch's source ids, its length limits, and the indices of its sentences in the input.
BatchSearch = Callable[[Tensor, Ids, Ids], list[list[TokenHypothesis]]]
# It takes a step model and the indices of a batch's sentences in the input, and returns the step model to search with.
ModelWrapper = Callable[[StepModel[Any], Ids], StepModel[Any]]

_SUBWORDS_PER_TOKEN = 6400  # The scores of a default batch then take at most about 256 MB.
_CHOOSING_DECODER = threading.Lock()  # Batches run on several threads, and one check serves them all.


class StepTranslator(Translator, Generic[Spec]):
    def __init__(self, spec: Spec, model: EncoderDecoder[Any], compute: Compute) -> None:
        super().__init__(spec.info)
        model.check_precision(compute.device, compute.dtype)
        self.spec = spec
        self.known_words = spec.known_words()
        self.model = model.eval()
        self.compute = compute
        self.members = [self.model]  # With more members it is an ensemble.
        # The batches of a search share these. They are dropped when it ends, because training changes the weights.
        self._cpu_decoders: dict[Transformer, VectorModel[Any]] = {}

    def source_ids(self, sentences: Sequence[str]) -> Tensor:
        """Return the ids [B, S] on the model's device. Each row ends with EOS, and is padded with PAD."""
        return self._ids(self.spec.vocabularies.source, sentences)

    def target_ids(self, sentences: Sequence[str]) -> Tensor:
        """Return the ids [B, T], as `source_ids` does."""
        return self._ids(self.spec.vocabularies.target, sentences)

    @property
    def source_pieces(self) -> list[str]:
        """The subword of each id."""
        return self.spec.vocabularies.source.pieces

    @property
    def target_pieces(self) -> list[str]:
        return self.spec.vocabularies.target.pieces

    def _ids(self, tokenizer: Tokenizer, sentences: Sequence[str]) -> Tensor:
        if isinstance(sentences, str) or not sentences:
            raise UserError("give a list of one or more sentences")
        return to_device(pad_lists(tokenizer.encode(map(normalize_spaces, sentences))), self.compute.device)

    def loss(self, batch: Batch) -> Tensor:
        """Return the negative log-likelihood of a batch, summed over its tokens."""
        return batch_loss(self.model, batch, 0.0, self.compute)

    def search_with(self, wrap: ModelWrapper, sentences: list[str], search: SearchSettings) -> list[list[Hypothesis]]:
        """Run beam search on the step model that `wrap` makes of this model. Return `beam_size` hypotheses each."""

        def search_batch(source: Tensor, max_lengths: Ids, indices: Ids) -> list[list[TokenHypothesis]]:
            model = wrap(self._step_model(source, search), indices)
            return beam_search(model, source, max_lengths, search, search.beam_size)

        return self._search_in_batches(sentences, search, search.beam_size, search_batch)

    def score_candidates(self, sentences: list[str], candidates: Sequence[Translations]) -> list[NDArray[Any]]:
        """Return the log-probabilities of each sentence's candidate translations, which are given as token ids."""
        source_ids = self._with_matches(sentences, self.spec.vocabularies.source.encode(sentences))
        pairs = zip(source_ids, candidates, strict=True)
        lengths = np.array([max(len(source), *map(len, targets)) + 1 for source, targets in pairs], np.int64)
        batch_tokens = SearchSettings.batch_tokens // max(map(len, candidates), default=1)
        log_probs: dict[int, NDArray[Any]] = {}

        def score_batch(indices: Ids) -> None:
            with torch.inference_mode(), self.compute.autocast():
                source = to_device(pad_lists([source_ids[i] for i in indices]), self.compute.device)
                scores = log_probabilities(self.members, source, [candidates[i] for i in indices])
            log_probs.update(zip(indices.tolist(), scores, strict=True))

        batches = cut_batches(lengths.argsort(kind="stable"), lengths, batch_tokens)
        run_batches_in_parallel(score_batch, batches[::-1], self.compute.device)
        return [log_probs[index] for index in range(len(sentences))]

    def with_alignments(self, sentence: str, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Return any translations of a sentence with the alignments that the model's attention suggests."""
        vocabularies = self.spec.vocabularies
        [source_ids] = vocabularies.source.encode([sentence])
        target_ids = vocabularies.target.encode(hypothesis.text for hypothesis in hypotheses)
        with torch.inference_mode(), self.compute.autocast():
            return [
                add_alignment(hypothesis, source_ids, ids, self.members, vocabularies)
                for hypothesis, ids in zip(hypotheses, target_ids, strict=True)
            ]

    def link_tokens(self, sources: list[str], translations: list[str]) -> Sequence[TokenLinks | None]:
        vocabularies = self.spec.vocabularies
        source_ids = vocabularies.source.encode(sources)
        target_ids = vocabularies.target.encode(translations)
        lengths = np.array([max(map(len, pair)) + 1 for pair in zip(source_ids, target_ids, strict=True)], np.int64)
        links: list[TokenLinks | None] = [None] * len(sources)
        for indices in cut_batches(lengths.argsort(kind="stable"), lengths, SearchSettings.batch_tokens):
            with torch.inference_mode(), self.compute.autocast():
                matrices = mean_attention(
                    [source_ids[i] for i in indices], [target_ids[i] for i in indices], self.members
                )
            for i, weights in zip(indices, matrices, strict=True):
                links[i] = to_token_links(weights, source_ids[i], target_ids[i], vocabularies)
        return links

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        most_hypotheses = 1 if search.name == "greedy" else search.beam_size
        if search.name != "sample" and n > most_hypotheses:
            raise UserError(f"nbest={n} needs search=beam with search.beam_size={n} or more, or search=sample")
        self._selector_for(search)  # It is made before several threads ask for it.

        def search_batch(source: Tensor, max_lengths: Ids, _: Ids) -> list[list[TokenHypothesis]]:
            return self._search_ids(source, max_lengths, search, n)

        return self._search_in_batches(sentences, search, max(n, search.beam_size), search_batch)

    def _search_ids(
        self, source: Tensor, max_lengths: Ids, search: SearchSettings, n: int
    ) -> list[list[TokenHypothesis]]:
        selector = self._selector_for(search)
        selection = selector.select(source & TOKEN_BITS) if selector else None
        model = self._step_model(source, search, selection)
        if search.name == "sample":
            nbest_lists = sample(model, source, max_lengths, search, n)
        elif search.name == "diverse":
            nbest_lists = diverse_search(model, source, max_lengths, search)
        elif search.name == "greedy" or search.beam_size == 1:
            nbest_lists = [[best] for best in greedy_search(model, source, max_lengths, search)]
        else:
            coverage = None
            if search.coverage and self._lexicon is not None:
                coverage = Coverage(self._lexicon, without_match(source), search.coverage, selection)
            penalties = self._token_penalties(source, search, selection)
            nbest_lists = beam_search(model, source, max_lengths, search, n, coverage, penalties)
        if selection is not None:
            nbest_lists = [
                [TokenHypothesis(ids[indices].tolist(), score) for indices, score in nbest]
                for ids, nbest in zip(to_host(selection), nbest_lists, strict=True)
            ]
        if search.name == "diverse":
            return [self._rescore(ids, nbest, search)[:n] for ids, nbest in zip(source, nbest_lists, strict=True)]
        return nbest_lists

    def _with_matches(self, sentences: list[str], source_ids: list[list[int]]) -> list[list[int]]:
        """Return the ids of the sentences with those of their near matches, if the model reads any."""
        return source_ids

    def _selector_for(self, search: SearchSettings) -> Selector | None:
        """Return the shortlist, if the model has one and the search asks for it."""
        return None

    def _token_penalties(self, source: Tensor, search: SearchSettings, selection: Tensor | None) -> list[TokenPenalty]:
        """Return the penalties for made-up words and for repeats, if the model has them."""
        return []

    @property
    def _lexicon(self) -> Lexicon | None:
        return next((model.lexicon for model in self.members if model.lexicon is not None), None)

    def _search_with_terms(
        self, sentences: list[str], terms: list[list[Term]], search: SearchSettings, n: int
    ) -> list[list[Hypothesis]]:
        """Force the terms by constrained search. URLs and placeholders are masked, and their masks are forced."""
        masks = []
        required_texts = []
        for sentence, sentence_terms in zip(sentences, terms, strict=True):
            mask = MaskedSource(sentence, [term for term in sentence_terms if term.verbatim])
            glossary_targets = dict.fromkeys(term.targets[0] for term in sentence_terms if not term.verbatim)
            masks.append(mask)
            required_texts.append([*mask.masks, *glossary_targets])

        def search_batch(source: Tensor, max_lengths: Ids, indices: Ids) -> list[list[TokenHypothesis]]:
            phrases = [[self._encode_constraint(text) for text in required_texts[i]] for i in indices]
            model = self._step_model(source, search)
            nbest_lists = constrained_search(model, source, max_lengths, search, phrases, self._continues_word)
            return [nbest[:n] for nbest in nbest_lists]

        beam_size = max(search.beam_size, MIN_BEAM_SIZE)
        nbest_lists = self._search_in_batches([mask.source for mask in masks], search, beam_size, search_batch)
        return [
            [unmask(hypothesis, mask) for hypothesis in nbest] for mask, nbest in zip(masks, nbest_lists, strict=True)
        ]

    def _score(self, sources: list[str], targets: list[str]) -> list[PairScore]:
        target_ids = self.spec.vocabularies.target.encode(targets)
        log_probs = self.score_candidates(sources, [[ids] for ids in target_ids])
        return [PairScore(float(log_prob), len(ids) + 1) for [log_prob], ids in zip(log_probs, target_ids, strict=True)]

    def _search_in_batches(
        self, sentences: list[str], search: SearchSettings, beam_size: int, search_batch: BatchSearch
    ) -> list[list[Hypothesis]]:
        own_ids = self.spec.vocabularies.source.encode(sentences)
        max_lengths = self.spec.max_lengths(np.array([len(ids) + 1 for ids in own_ids], dtype=np.int64), search)
        source_ids = self._with_matches(sentences, own_ids)
        lengths = np.array([len(ids) + 1 for ids in source_ids], dtype=np.int64)
        # The token budget is meant for the default beam of 5. A wider search takes fewer sentences.
        batch_tokens = search.batch_tokens * 5 // max(5, beam_size)
        # Each hypothesis has a score for every subword, which with a large vocabulary outweighs a short sentence.
        sizes = lengths.clip(len(self.spec.vocabularies.target) // _SUBWORDS_PER_TOKEN)
        batches = cut_batches(lengths.argsort(kind="stable"), sizes, batch_tokens)
        nbest_lists: list[list[TokenHypothesis]] = [[] for _ in sentences]

        def search_one_batch(indices: Ids) -> None:
            with torch.inference_mode(), self.compute.autocast():
                source = to_device(pad_lists([source_ids[i] for i in indices]), self.compute.device)
                for i, nbest in zip(indices, search_batch(source, max_lengths[indices], indices), strict=True):
                    nbest_lists[i] = nbest

        def search_within_memory(indices: Ids) -> None:
            try:
                return search_one_batch(indices)
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                if len(indices) == 1:
                    raise UserError(
                        "out of memory for one sentence; lower search.beam_size, or free the device"
                    ) from error
            # Only here has the error let go of the tensors of the failed search.
            for half in np.array_split(indices, 2):
                search_within_memory(half)

        try:
            run_batches_in_parallel(search_within_memory, batches[::-1], self.compute.device)
        finally:
            self._cpu_decoders.clear()
        with torch.inference_mode(), self.compute.autocast():
            return [
                [self._to_hypothesis(ids, finished, search.align) for finished in nbest]
                for ids, nbest in zip(own_ids, nbest_lists, strict=True)
            ]

    def _to_hypothesis(self, source_ids: list[int], finished: TokenHypothesis, align: bool) -> Hypothesis:
        hypothesis = Hypothesis(self.spec.vocabularies.target.decode(finished.tokens), finished.score)
        if align:
            return add_alignment(hypothesis, source_ids, finished.tokens, self.members, self.spec.vocabularies)
        return hypothesis

    def _step_model(self, source: Tensor, search: SearchSettings, selection: Tensor | None = None) -> StepModel[Any]:
        decoders = [self._fastest_decoder(model, source) for model in self.members]
        members: Sequence[StepModel[Any]] = decoders
        if selection is not None and (selector := self._selector_for(search)):
            members = [SelectingModel(model, selector, selection) for model in decoders]
        has_matches = self.matches_read and bool((source > TOKEN_BITS).any())
        if has_matches:
            members = [*members, *map(WithoutMatch, members)]
        model = Ensemble(members) if len(members) > 1 else members[0]
        if has_matches and selection is None:  # With a shortlist, the tokens are other numbers.
            model = FollowingMatch(model)
        return NgramBlocking(model, search.no_repeat_ngram) if search.no_repeat_ngram else model

    def _fastest_decoder(self, model: EncoderDecoder[Any], source: Tensor) -> VectorModel[Any]:
        if type(model) is not Transformer or not source.is_cpu or source.numel() < FEWEST_TOKENS_FOR_KERNELS:
            return model
        from nmt.neural.search.cpu_transformer import fastest_decoder

        with _CHOOSING_DECODER:
            if model not in self._cpu_decoders:
                self._cpu_decoders[model] = fastest_decoder(model, source)
            return self._cpu_decoders[model]

    def _rescore(self, source: Tensor, nbest: list[TokenHypothesis], search: SearchSettings) -> list[TokenHypothesis]:
        """Return the distinct hypotheses of one sentence, ranked by the model's own score with no diversity penalty."""
        targets = list(dict.fromkeys(tuple(hypothesis.tokens) for hypothesis in nbest))
        log_probs = log_probabilities(self.members, source.unsqueeze(0), [targets])[0].tolist()
        rescored = [
            TokenHypothesis(list(ids), length_normalised_score(log_prob, len(ids), search.length_penalty))
            for ids, log_prob in zip(targets, log_probs, strict=True)
        ]
        return best_first(rescored)

    def _encode_constraint(self, text: str) -> Constraint:
        subwords = self.spec.vocabularies.target
        is_number_in_unspaced_text = text.isdecimal() and self.info.bleu_tokenize in ("zh", "ja-mecab")
        if UNSPACED_CHARACTER.match(text) or is_number_in_unspaced_text:
            tokens = subwords.encode_without_space(text)
        else:
            tokens = subwords.encode([text])[0]
        return Constraint(tuple(tokens), not UNSPACED_CHARACTER.match(text[-1]))

    @cached_property
    def _continues_word(self) -> NDArray[np.bool_]:
        """For each target token, whether it would continue the word before it."""
        subwords = self.spec.vocabularies.target
        first_characters = (subwords.spelling(token).decode(errors="replace")[:1] for token in range(len(subwords)))
        letter = re.compile(rf"[^\W{UNSPACED_SCRIPTS}]|\ufffd")
        return np.array([bool(letter.match(character)) for character in first_characters])
