"""Measures the loss, BLEU and chrF of a model on the validation set, which the processes divide among them."""

import math
import time
from collections.abc import Mapping
from statistics import fmean
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import torch

from nmt.corpus.prepared import PreparedCorpus
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.neural.step_translator import StepTranslator
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.distributed import DistributedContext
from nmt.translation.directions import direction_of
from nmt.translation.memory.entries import memory_for_validation
from nmt.translation.settings import SearchSettings

# BLEU is computed on at most this many evenly spaced sentences, so that a large set does not use up the budget.
MAX_BLEU_SENTENCES = 3000
# TensorBoard shows the translations of this many sentences.
SAMPLE_SENTENCES = 5
_TIMED_SENTENCES = 100


class Validation(NamedTuple):
    """The result on the whole validation set. With several directions, the scores are the means of theirs."""

    loss: float  # per token, in nats, without label smoothing
    bleu: float  # with greedy search
    samples: list[tuple[str, str, str]]  # Each is a source, its reference and its translation.
    chrf: float | None = None  # This is measured only if it chooses the best model.
    bleu_by_direction: Mapping[str, float] = MappingProxyType({})

    def measures(self) -> dict[str, float]:
        """Return the loss and the scores by name."""
        measures = {"loss": self.loss, "bleu": self.bleu}
        return measures if self.chrf is None else measures | {"chrf": self.chrf}


class ShardResult(NamedTuple):
    """The result on one process's shard of the validation set."""

    loss: float  # summed over the tokens
    tokens: int
    translations: list[list[str]]  # Each direction has a list.


class _Task(NamedTuple):
    """The validation of one direction."""

    translator: StepTranslator[Any]
    sources: list[str]
    references: list[str]


class Validator:
    """Validates a translator in two stages: each process calls `evaluate_shard`, and then all call `combine`."""

    def __init__(
        self,
        translator: StepTranslator[Any],
        corpus: PreparedCorpus,
        batches: BatchSource,
        context: DistributedContext,
        with_chrf: bool = False,
        max_sentences: int = MAX_BLEU_SENTENCES,
    ) -> None:
        self._translator = translator
        self._batches = batches
        self._context = context
        self._metrics = ["bleu", "chrf"] if with_chrf else ["bleu"]
        translators = list(map(translator.for_direction, translator.info.directions)) or [translator]
        if translator.matches_read:
            translator.memory = memory_for_validation(corpus)
        self._tasks = []
        for direction_translator, part in zip(translators, corpus.parts, strict=True):
            stride = math.ceil(part.sizes["valid"] * len(translators) / max_sentences)
            sources, references = part.sides("valid")
            self._tasks.append(_Task(direction_translator, sources[::stride], references[::stride]))

    def evaluate_shard(self, splits: int) -> ShardResult:
        """Score and translate this process's sentences, with each batch in `splits` parts.

        No other process is involved, so this can be tried again if memory runs out.
        """
        batches = self._batches.first_epoch(splits)
        with torch.no_grad():
            losses = torch.stack(list(map(self._translator.loss, batches)))
        tokens = sum(len(batch.targets) for batch in batches)

        search = SearchSettings("greedy", batch_tokens=max(1, SearchSettings.batch_tokens // splits))
        shard = slice(self._context.rank, None, self._context.world_size)
        translations = [task.translator.translate(task.sources[shard], search) for task in self._tasks]
        return ShardResult(losses.sum().item(), tokens, translations)

    def estimate_seconds(self, splits: int) -> tuple[float, float]:
        """Time a sample, and return the seconds of a validation, and of beam search for one sentence."""
        translator, sources, references = self._tasks[0]
        stride = math.ceil(len(sources) / _TIMED_SENTENCES)
        sample = sources[::stride]
        # A network that has not learnt to end its sentences is made to write as much as a trained one.
        length = round(fmean(map(len, translator.spec.vocabularies.target.encode(references[::stride])))) + 1

        def seconds_per_sentence(name: Literal["greedy", "beam"]) -> float:
            start_time = time.monotonic()
            translator.translate(sample, SearchSettings(name, min_length=length, max_length=length))
            return (time.monotonic() - start_time) / len(sample)

        seconds_per_sentence("greedy")  # The first search compiles kernels.
        batches = self._batches.first_epoch(splits)
        start_time = time.monotonic()
        with torch.no_grad():
            losses = [self._translator.loss(batch).item() for batch in batches[:: math.ceil(len(batches) / 4)]]
        loss_seconds = (time.monotonic() - start_time) * len(batches) / len(losses)
        sentences = sum(len(task.sources) for task in self._tasks)
        return loss_seconds + sentences * seconds_per_sentence("greedy"), seconds_per_sentence("beam")

    def combine(self, local_shard: ShardResult) -> Validation:
        """Gather the results of all processes, and return the result on the whole set."""
        shards = self._context.gather(local_shard)
        loss = sum(shard.loss for shard in shards) / sum(shard.tokens for shard in shards)
        samples = []
        scores = {}
        for index, (translator, sources, references) in enumerate(self._tasks):
            translations = [""] * len(sources)
            for rank, shard in enumerate(shards):
                translations[rank :: len(shards)] = shard.translations[index]
            metric = MetricSettings(self._metrics, translator.info.bleu_tokenize)
            scores[str(direction_of(translator.info))] = score_corpus(translations, [references], metric)
            samples += list(zip(sources, references, translations, strict=True))[:SAMPLE_SENTENCES]
        means = {metric: fmean(by_name[metric].score for by_name in scores.values()) for metric in self._metrics}
        validation = Validation(loss, means["bleu"], samples, means.get("chrf"))
        if len(scores) == 1:
            return validation
        return validation._replace(bleu_by_direction={name: by_name["bleu"].score for name, by_name in scores.items()})
