"""Shows where systems differ, by scoring buckets of sentences and buckets of words.

The analyses follow Neubig et al. 2019, "compare-mt: A Tool for Holistic Comparison of Language Generation Systems".
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import regex

from nmt.evaluation.metrics import choose_tokenizer
from nmt.evaluation.metrics.metric import divide_or_zero
from nmt.evaluation.metrics.tokenizers import word_splitter
from nmt.evaluation.paired_comparison import PairedComparison
from nmt.evaluation.significance import mean_score

LENGTH_BUCKETS = 5
# This maps the lowest word frequency in each bucket to the bucket's label.
_FREQUENCY_BUCKETS = {0: "0", 1: "1", 2: "2–4", 5: "5–9", 10: "10–99", 100: "100–999", 1000: "1,000+"}
_LONG_WORD = regex.compile(r"[\p{L}\p{M}]{4,}")  # A shorter one is too often an abbreviation.

Splitter = Callable[[str], list[str]]  # It splits a sentence into words.


class Breakdown(NamedTuple):
    """A table with the score of each system on each bucket."""

    labels: list[str]
    sizes: list[int]  # A size counts the bucket's sentences, or its words in the reference.
    scores: list[list[float]]  # The index is [system][bucket].


def score_by_length(paired: PairedComparison) -> Breakdown:
    """Score buckets of about equal size, by the length of the source. Without sources, the reference is measured."""
    sentences = paired.test_set.sources or paired.test_set.references[0]
    tokenize = choose_tokenizer(sentences)
    # In scripts that have spaces, punctuation should not add to the length.
    split = word_splitter("none" if tokenize == "13a" else tokenize, lowercase=False)
    lengths = np.array([len(split(sentence)) for sentence in sentences])

    quantile_indices = np.arange(LENGTH_BUCKETS) * len(lengths) // LENGTH_BUCKETS
    starts = np.unique(np.sort(lengths)[quantile_indices]).tolist()
    buckets = {}
    for start, end in pairwise([*starts, int(lengths.max()) + 1]):
        label = f"{start}–{end - 1}" if end - start > 1 else str(start)
        buckets[label] = np.flatnonzero((start <= lengths) & (lengths < end)).tolist()
    return _score_buckets(paired, buckets)


def score_by_label(paired: PairedComparison, labels: Sequence[str]) -> Breakdown:
    """Score one bucket for each distinct label. `labels` holds the label of each sentence."""
    buckets: dict[str, list[int]] = {label: [] for label in sorted(set(labels))}
    for sentence, label in enumerate(labels):
        buckets[label].append(sentence)
    return _score_buckets(paired, buckets)


def score_by_frequency(paired: PairedComparison, frequencies: Counter[str], split: Splitter) -> Breakdown:
    """Return the F1 of words against the first reference, in buckets by the words' frequency.

    A bucket that has no word of the reference is left out.
    """
    references = [Counter(split(sentence)) for sentence in paired.test_set.references[0]]
    reference_totals = _words_per_bucket(references, frequencies)
    is_shown = reference_totals > 0

    def f1_per_bucket(translations: list[str]) -> np.ndarray:
        hypotheses = [Counter(split(sentence)) for sentence in translations]
        matches = [hypothesis & reference for hypothesis, reference in zip(hypotheses, references, strict=True)]
        match_totals = _words_per_bucket(matches, frequencies)
        hypothesis_totals = _words_per_bucket(hypotheses, frequencies)
        return 100 * divide_or_zero(2 * match_totals, hypothesis_totals + reference_totals)[is_shown]

    scores = []
    for system in paired.systems:
        run_scores = [f1_per_bucket(output.translations) for output in system.outputs]
        scores.append(np.mean(run_scores, axis=0).tolist())
    labels = [label for label, shown in zip(_FREQUENCY_BUCKETS.values(), is_shown, strict=True) if shown]
    return Breakdown(labels, reference_totals[is_shown].tolist(), scores)


def share_with_strange_words(paired: PairedComparison, training_words: Iterable[str], split: Splitter) -> Breakdown:
    """Return the percentages of translations with a word that is left untranslated, and with one that is made up.

    Both kinds are in neither a reference nor the training targets. The source has the first, unless that is a name.
    """
    known = set(_LONG_WORD.findall(" ".join(training_words)))

    def long_words(*sentences: str) -> set[str]:
        return set(_LONG_WORD.findall(" ".join(word for sentence in sentences for word in split(sentence))))

    # In a script without spaces, the copy is only a part of a run of letters.
    sources = [source.lower() for source in paired.test_set.sources or []]
    expected = [long_words(*references) for references in zip(*paired.test_set.references, strict=True)]

    def faults(source: str, reference_words: set[str], translation: str) -> tuple[bool, bool]:
        strange = long_words(translation) - reference_words - known
        copied = {word for word in strange if word.lower() in source}
        return not all(map(str.istitle, copied)), strange != copied

    scores = []
    for system in paired.systems:
        runs = [list(map(faults, sources, expected, output.translations)) for output in system.outputs]
        scores.append((100 * np.mean(runs, axis=(0, 1))).tolist())
    return Breakdown(["untranslated", "made up"], [len(sources)] * 2, scores)


def count_words(sentences: Iterable[str], split: Splitter) -> Counter[str]:
    """Return how often each word occurs in `sentences`."""
    # Each distinct string between spaces is tokenised only once, which makes a large corpus quick to count.
    chunks = Counter(chunk for sentence in sentences for chunk in sentence.split())
    words: Counter[str] = Counter()
    for chunk, count in chunks.items():
        for word in split(chunk):
            words[word] += count
    return words


def _score_buckets(paired: PairedComparison, buckets: Mapping[str, list[int]]) -> Breakdown:
    """Apply the primary metric to each bucket. `buckets` maps a label to the indices of its sentences."""
    metric = paired.metrics[paired.primary_metric]
    scores = []
    for statistics in paired.statistics[paired.primary_metric]:
        scores.append([mean_score(metric, statistics[:, sentences]) for sentences in buckets.values()])
    return Breakdown(list(buckets), [len(sentences) for sentences in buckets.values()], scores)


def _words_per_bucket(sentences: Iterable[Counter[str]], frequencies: Counter[str]) -> np.ndarray:
    starts = list(_FREQUENCY_BUCKETS)
    totals = [0] * len(starts)
    for words in sentences:
        for word, count in words.items():
            bucket = bisect_right(starts, frequencies[word]) - 1
            totals[bucket] += count
    return np.array(totals)
