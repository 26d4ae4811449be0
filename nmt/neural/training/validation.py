"""Measures the loss, BLEU and chrF of a model on the validation set, which the processes divide among them."""

import math
from typing import NamedTuple

import torch

from nmt.corpus.prepared import PreparedCorpus
from nmt.evaluation.metrics import MetricSettings, score_corpus
from nmt.neural.objectives.likelihood import batch_loss
from nmt.neural.training.batches import BatchSource
from nmt.neural.training.distributed import DistributedContext
from nmt.neural.translator import NeuralTranslator
from nmt.translation.settings import SearchSettings

# BLEU is computed on at most this many evenly spaced sentences, so that a large set does not use up the budget.
MAX_BLEU_SENTENCES = 3000
# TensorBoard shows the translations of this many sentences.
SAMPLE_SENTENCES = 5


class Validation(NamedTuple):
    """The result on the whole validation set."""

    loss: float  # per token, in nats, without label smoothing
    bleu: float  # with greedy search
    samples: list[tuple[str, str, str]]  # Each is a source, its reference and its translation.
    chrf: float | None = None  # This is measured only if it chooses the best model.

    def measures(self) -> dict[str, float]:
        """Return the loss and the scores by name."""
        measures = {"loss": self.loss, "bleu": self.bleu}
        return measures if self.chrf is None else measures | {"chrf": self.chrf}


class ShardResult(NamedTuple):
    """The result on one process's shard of the validation set."""

    loss: float  # summed over the tokens
    tokens: int
    translations: list[str]


class Validator:
    """Validates a translator in two stages: each process calls `evaluate_shard`, and then all call `combine`."""

    def __init__(
        self,
        translator: NeuralTranslator,
        corpus: PreparedCorpus,
        batches: BatchSource,
        context: DistributedContext,
        with_chrf: bool = False,
    ) -> None:
        self._translator = translator
        self._batches = batches
        self._context = context
        self._metrics = ["bleu", "chrf"] if with_chrf else ["bleu"]
        stride = math.ceil(corpus.sizes["valid"] / MAX_BLEU_SENTENCES)
        sources, references = corpus.sides("valid")
        self._sources = sources[::stride]
        self._references = references[::stride]

    def evaluate_shard(self, splits: int) -> ShardResult:
        """Score and translate this process's sentences, with each batch in `splits` parts.

        No other process is involved, so this can be tried again if memory runs out.
        """
        model = self._translator.model
        compute = self._translator.compute
        batches = []
        for step in range(self._batches.steps_per_epoch):
            batches += self._batches.for_step(step, splits).batches
        with torch.no_grad():
            losses = torch.stack([batch_loss(model, batch, 0.0, compute) for batch in batches])
        tokens = sum(len(batch.targets) for batch in batches)

        search = SearchSettings("greedy", batch_tokens=max(1, SearchSettings.batch_tokens // splits))
        sources = self._sources[self._context.rank :: self._context.world_size]
        translations = self._translator.translate(sources, search)
        return ShardResult(losses.sum().item(), tokens, translations)

    def combine(self, local_shard: ShardResult) -> Validation:
        """Gather the results of all processes, and return the result on the whole set."""
        shards = self._context.gather(local_shard)
        loss = sum(shard.loss for shard in shards) / sum(shard.tokens for shard in shards)
        translations = [""] * len(self._sources)
        for rank, shard in enumerate(shards):
            translations[rank :: len(shards)] = shard.translations
        metric = MetricSettings(self._metrics, self._translator.info.bleu_tokenize)
        scores = score_corpus(translations, [self._references], metric)
        samples = list(zip(self._sources, self._references, translations, strict=True))[:SAMPLE_SENTENCES]
        chrf = scores["chrf"].score if "chrf" in scores else None
        return Validation(loss, scores["bleu"].score, samples, chrf)
