"""A neural model with its vocabularies: text in, text out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from nmt.base.errors import UserError
from nmt.base.text import one_line, tidy
from nmt.base.translator import Attention, Hypothesis, ModelInfo, SearchSettings, Translator
from nmt.neural.batching import cut_batches
from nmt.neural.device import Compute
from nmt.neural.models.interface import EncoderDecoder
from nmt.neural.models.rnn import Rnn
from nmt.neural.models.transformer import Transformer
from nmt.neural.search.beam import beam_search
from nmt.neural.search.hypotheses import Found
from nmt.neural.search.sampling import greedy_search, sample
from nmt.neural.settings import ModelSettings
from nmt.neural.subwords import Vocabularies
from nmt.neural.tokens import BOS, Ids, pad_lists


@dataclass(frozen=True)
class Blueprint:
    """All of a model but its weights."""

    info: ModelInfo
    settings: ModelSettings
    vocabularies: Vocabularies
    length_ratio: float  # target tokens per source token in training

    def build(self) -> EncoderDecoder[Any]:
        source, target = self.vocabularies
        architecture = Transformer if self.settings.architecture == "transformer" else Rnn
        return architecture(self.settings, None if source is target else len(source), len(target))


class NeuralTranslator(Translator):
    def __init__(self, blueprint: Blueprint, model: EncoderDecoder[Any], compute: Compute) -> None:
        super().__init__(blueprint.info)
        if (blueprint.settings.architecture, compute.device.type, compute.dtype) == ("rnn", "cpu", torch.float16):
            raise UserError("precision=fp16 has no RNN kernels on a CPU; use precision=auto")
        self.blueprint, self.model, self.compute = blueprint, model.eval(), compute

    def _search(self, sentences: list[str], search: SearchSettings, n: int) -> list[list[Hypothesis]]:
        if search.name in ("stack", "astar"):
            raise UserError(f"search={search.name} is for phrase-based models; choose from beam, greedy, sample")
        if search.name != "sample" and n > (search.beam_size if search.name == "beam" else 1):
            raise UserError(f"nbest={n} needs search=beam with search.beam_size={n} or more, or search=sample")
        source, target = self.blueprint.vocabularies
        encoded = source.encode(sentences)
        lengths = np.array([len(ids) + 1 for ids in encoded], dtype=np.int64)
        limits = (2 * max(1, self.blueprint.length_ratio) * lengths + 10).astype(np.int64).clip(search.min_length)
        if search.max_length is not None:
            limits[:] = search.max_length

        results: list[list[Hypothesis]] = [[] for _ in sentences]
        # The token budget is for the default beam of 5; a wider search takes fewer sentences.
        tokens = search.batch_tokens * 5 // max(5, n, search.beam_size)
        for batch in cut_batches(lengths.argsort(kind="stable"), lengths, tokens):
            found = self._search_ids(pad_lists([encoded[i] for i in batch]), limits[batch], search, n)
            for i, hypotheses in zip(batch, found, strict=True):
                results[i] = [Hypothesis(target.decode(ids), score) for ids, score in hypotheses]
        return results

    def attention(self, source: str, translation: str) -> Attention | None:
        sides = list(zip(self.blueprint.vocabularies, (source, translation), strict=True))
        ids = [subwords.encode([tidy(one_line(text))])[0] for subwords, text in sides]
        inputs = torch.from_numpy(pad_lists(ids[:1])), torch.tensor([[BOS, *ids[1]]])
        with torch.no_grad():
            weights = self.model.attention_weights(*(tensor.to(self.compute.device) for tensor in inputs))
        if weights is None:
            return None
        tokens = [[*(subwords.pieces[i] for i in side), "</s>"] for (subwords, _), side in zip(sides, ids, strict=True)]
        return Attention(tokens[0], tokens[1], weights[0].tolist())

    def _search_ids(self, ids: Ids, limits: Ids, search: SearchSettings, n: int) -> list[list[Found]]:
        source = torch.from_numpy(ids).to(self.compute.device)
        with torch.no_grad(), self.compute.autocast():
            if search.name == "sample":
                return sample(self.model, source, limits, search, n)
            if search.name == "greedy" or search.beam_size == 1:
                return [[found] for found in greedy_search(self.model, source, limits, search)]
            return beam_search(self.model, source, limits, search, n)
