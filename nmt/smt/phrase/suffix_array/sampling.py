"""Finds the phrases of a sentence in the corpus, and extracts their translations from a sample of their occurrences.

Callison-Burch, Bannard and Schroeder (2005), "Scaling Phrase-Based Statistical Machine Translation to Larger Corpora
and Longer Phrases".
Lopez (2007), "Hierarchical Phrase-Based Translation with Suffix Arrays".
"""

import numpy as np

from nmt.base.jit import Ints, Records, hash_words, int64, kernel, leaf_kernel
from nmt.smt.coverage import COVERAGE_WINDOW
from nmt.smt.phrase.extract import orientation_of
from nmt.smt.phrase.suffix_array.index import IndexedText, is_linked, is_unaligned, linked_span, narrow
from nmt.smt.settings import MAX_PHRASE

# The links of a target word are one 64-bit integer. A longer match is put together from pieces.
MAX_MATCH = COVERAGE_WINDOW
# A target phrase may have this many words for each source word, or else MAX_PHRASE.
_MAX_LENGTH_RATIO = 3

# A match is a span of the sentence, with the range of the suffix array that holds its occurrences.
MATCH = np.dtype([("start", "i8"), ("end", "i8"), ("low", "i8"), ("high", "i8")])
SAMPLE = np.dtype(
    [
        ("match", "i8"),
        ("target_hash", "i8"),
        ("source_start", "i8"),
        ("target_start", "i8"),
        ("target_length", "i8"),
        ("previous_orientation", "i8"),
        ("next_orientation", "i8"),
        ("stride", "f8"),  # The sample stands for this many occurrences.
    ]
)


@kernel
def find_matches(source: IndexedText, sentence: Ints) -> Records:
    """Return a MATCH for each span of the sentence that occurs in the corpus."""
    matches = np.empty(len(sentence) * min(len(sentence), MAX_MATCH), MATCH)
    count = 0
    for start in range(len(sentence)):
        low = int64(0)
        high = len(source.suffixes)
        for depth in range(min(len(sentence) - start, MAX_MATCH)):
            low, high = narrow(source, low, high, depth, int64(sentence[start + depth]))
            if low == high:
                break
            matches[count].start = start
            matches[count].end = start + depth + 1
            matches[count].low = low
            matches[count].high = high
            count += 1
    return matches[:count]


def sample_translations(
    source: IndexedText, target: IndexedText, matches: Records, sample_size: int, first_added: int
) -> Records:
    """Return a SAMPLE for each translation in up to `sample_size` evenly spaced occurrences of each match.

    The occurrences from the position `first_added` on have a sample of their own, so that none of a few is missed.
    """
    capacity = 2 * int((matches["high"] - matches["low"]).clip(max=sample_size).sum())
    while True:
        samples = np.empty(capacity, SAMPLE)
        count = _sample(source, target, matches, sample_size, first_added, samples)
        if count <= capacity:
            return samples[:count]
        capacity = count


@kernel
def _sample(
    source: IndexedText, target: IndexedText, matches: Records, sample_size: int, first_added: int, samples: Records
) -> int:
    """Write as many samples as fit, and return the number of all of them."""
    count = int64(0)
    for index, match in enumerate(matches):
        positions = source.suffixes[match.low : match.high]
        groups = (positions, positions[:0])
        if first_added < len(source.text):
            groups = (positions[positions < first_added], positions[positions >= first_added])
        for group in groups:
            size = min(len(group), sample_size)
            for k in range(size):
                start = int64(group[(2 * k + 1) * len(group) // (2 * size)])
                new_count = _extract(source, target, start, start + match.end - match.start, samples, count)
                for sample in samples[count:new_count]:
                    sample.match = index
                    sample.stride = len(group) / size
                count = new_count
    return count


@leaf_kernel
def _extract(source: IndexedText, target: IndexedText, start: int, end: int, samples: Records, count: int) -> int:
    """Write the translations of one occurrence from the index `count` on, as far as they fit. Return the new count."""
    core_start, core_end = linked_span(source, start, end)
    linked_start, linked_end = linked_span(target, core_start, core_end)
    if core_start == core_end or linked_start < start or linked_end > end:
        return count

    # The target phrase may grow over unaligned words at either edge.
    max_length = min(max(MAX_PHRASE, _MAX_LENGTH_RATIO * (end - start)), MAX_MATCH)
    for target_start in range(core_start, core_end - max_length - 1, -1):
        if target_start < core_start and not is_unaligned(target, target_start):
            break
        for target_end in range(core_end, target_start + max_length + 1):
            if target_end > core_end and not is_unaligned(target, target_end - 1):
                break
            if count < len(samples):
                sample = samples[count]
                sample.target_hash = hash_words(target.text[target_start:target_end])
                sample.source_start = start
                sample.target_start = target_start
                sample.target_length = target_end - target_start
                sample.previous_orientation = _orientation(target, target_start - 1, start - 1, end)
                sample.next_orientation = _orientation(target, target_end, end, start - 1)
            count += 1
    return count


@leaf_kernel
def _orientation(target: IndexedText, neighbour: int, monotone_source: int, swap_source: int) -> int:
    return orientation_of(is_linked(target, neighbour, monotone_source), is_linked(target, neighbour, swap_source))
