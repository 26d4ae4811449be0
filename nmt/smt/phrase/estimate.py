"""Estimates what training a statistical system costs, by training one on a sample of the corpus."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from statistics import fmean

from nmt.base.metrics_log import read_metrics_log
from nmt.base.processes import peak_process_gb
from nmt.corpus.prepared import PreparedCorpus, rewrite_corpus
from nmt.corpus.units import Pair
from nmt.smt.phrase.store import open_sentences
from nmt.smt.settings import StatisticalSettings
from nmt.smt.tuning.tuner import CHECKED_ROUNDS, CHECKED_SENTENCES
from nmt.translation.family import Cost

_SAMPLE_CHARACTERS = 1_500_000
_TUNING_SENTENCES = 200  # A few sentences take much of the time, so a smaller sample can be off by half.
_WARMING_PAIRS = 50
# A sentence has more phrases to choose from in a larger corpus. Its time grows with this power of the corpus's size.
_GROWTH_OF_SEARCH = 0.1
# The sample already fills the buffers of each stage. Beyond it, memory grows by this for a word on either side.
_BYTES_PER_WORD = 90

# It trains in a folder, on the given corpus.
Train = Callable[[StatisticalSettings, PreparedCorpus, Path], object]


def estimate_statistical(train: Train, settings: StatisticalSettings, corpus: PreparedCorpus, folder: Path) -> Cost:
    """The time of reading `lm.text` and `lm.arpa` is not counted."""
    tune = settings.tune
    rounds = min(tune.iterations, CHECKED_ROUNDS + 2)
    short = replace(settings, lm=replace(settings.lm, text=[], arpa=[]), tune=replace(tune, iterations=rounds))
    # The first training loads the kernels, or even compiles them.
    start_time = time.monotonic()
    train(short, _sample(corpus, corpus.sizes["train"] // _WARMING_PAIRS + 1, 2, folder / "first"), folder / "first")
    starting_seconds = time.monotonic() - start_time

    run = folder / "second"
    sample = _sample(corpus, 1 + corpus.characters // _SAMPLE_CHARACTERS, _TUNING_SENTENCES, run)
    start_time = time.monotonic()
    train(short, sample, run)
    seconds = time.monotonic() - start_time
    records = read_metrics_log(run)
    stage_seconds = max(record["seconds"] for record in records if record["split"] == "train")
    round_ends = [stage_seconds, *(record["seconds"] for record in records if record["split"] == "valid")]

    growth = corpus.characters / sample.characters
    sentences = min(corpus.sizes["valid"], tune.max_sentences)
    # This turns the time of the sampled sentences into that of one average sentence with the whole corpus.
    per_sentence = _mean_length(corpus) / _mean_length(sample) / sample.sizes["valid"] * growth**_GROWTH_OF_SEARCH
    sentence_seconds = (seconds - round_ends[-1]) * per_sentence  # The run ends by translating them.
    total = stage_seconds * growth + sentences * sentence_seconds
    if tune.method != "none":
        lengths = [end - start for start, end in pairwise(round_ends)]
        # The first rounds also check their step on a fixed number of sentences, and the last cross-validates.
        usual_round = fmean(lengths[CHECKED_ROUNDS:-1] or lengths) * per_sentence
        checked = CHECKED_ROUNDS * min(sentences, CHECKED_SENTENCES)
        total += sentences * (tune.iterations * usual_round + lengths[-1] * per_sentence) + checked * sentence_seconds
    further_words = (growth - 1) * sum(len(side.words) for side in open_sentences(run / "best"))
    memory_gb = peak_process_gb() + _BYTES_PER_WORD * further_words / 1e9
    return Cost(starting_seconds + total, sentence_seconds, memory_gb)


def _sample(corpus: PreparedCorpus, stride: int, held_out: int, run: Path) -> PreparedCorpus:
    def pairs(whole: PreparedCorpus, split: str) -> Iterator[Pair]:
        step = stride if split == "train" else math.ceil(whole.sizes[split] / held_out)
        return islice(whole.pairs(split), 0, None, step)

    return rewrite_corpus(corpus, pairs, run / "data", None)


def _mean_length(corpus: PreparedCorpus) -> float:
    return fmean(len(source) + 1 for source, _ in corpus.pairs("valid"))
