"""Extracts every phrase pair that is consistent with a word alignment, with its reordering orientations.

Och, Tillmann and Ney (1999), "Improved Alignment Models for Statistical Machine Translation".
The orientations are those of Moses's word-based msd-bidirectional model (Tillmann 2004; Koehn et al. 2005).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Flags, Ints, Records, hash_words, kernel, leaf_kernel
from nmt.smt.alignment.grids import AlignedCorpus, Links, link_grid
from nmt.smt.sentences import Sentences, split_by_cost
from nmt.smt.settings import MAX_PHRASE

MONOTONE, SWAP, DISCONTINUOUS = range(3)
# A vector of orientations has three values towards the previous phrase, and then three towards the next phrase.
TOWARDS_NEXT = 3
ORIENTATION_COUNT = 6

# A part of the corpus has this many target words. A word gives about five occurrences.
WORDS_PER_PART = 100_000

# These are the fields of any occurrence that can be counted. An occurrence of a phrase pair does not hold its words,
# but points to them. Bit j * MAX_PHRASE + i of `links` is set if target word j is linked to source word i.
OCCURRENCE_FIELDS = [
    ("source_hash", "<i8"),
    ("target_hash", "<i8"),
    ("source_start", "<i8"),
    ("target_start", "<i8"),
    ("links", "<i8"),
    ("source_length", "i1"),
    ("target_length", "i1"),
    ("previous_orientation", "i1"),
    ("next_orientation", "i1"),
    ("weight", "<f4"),
]
OCCURRENCE = np.dtype(OCCURRENCE_FIELDS, align=True)


class Extractor(NamedTuple):
    """Finds occurrences in a corpus, one part of it at a time."""

    title: str
    dtype: np.dtype[np.void]
    part_count: int
    extract: Callable[[int], Records]


def phrase_extractor(corpus: AlignedCorpus, max_length: int) -> Extractor:
    """Return the extractor of the phrase pairs with at most `max_length` words on each side."""

    def write(first: int, end: int, occurrences: Records) -> int:
        return _extract(*corpus, first, end, max_length, occurrences)

    return extractor_of("Phrases", OCCURRENCE, corpus, WORDS_PER_PART, write)


def extractor_of(
    title: str,
    dtype: np.dtype[np.void],
    corpus: AlignedCorpus,
    words_per_part: int,
    write: Callable[[int, int, Records], int],
) -> Extractor:
    """Make an extractor of a function that writes as many of a range's occurrences as fit, and counts them all."""
    ranges = split_by_cost(np.diff(corpus.target.starts), words_per_part)

    def extract(part: int) -> Records:
        first, end = ranges[part]
        capacity = 10 * int(corpus.target.starts[end] - corpus.target.starts[first])
        while True:
            occurrences = np.zeros(capacity, dtype)
            count = write(first, end, occurrences)
            if count <= capacity:
                occurrences["weight"][:count] = 1
                return occurrences[:count]
            capacity = count

    return Extractor(title, dtype, len(ranges), extract)


def unpack_links(packed: Ints) -> Ints:
    """Turn the field `links` of occurrences into rows of `PhrasePairs.links`."""
    links: Ints = (packed[:, None] >> MAX_PHRASE * np.arange(MAX_PHRASE)) & ((1 << MAX_PHRASE) - 1)
    return links


@leaf_kernel
def orientation_of(is_monotone: bool, is_swap: bool) -> int:
    """Return the orientation of a pair, from whether its neighbouring target word is linked at each of two corners."""
    if is_monotone == is_swap:
        return DISCONTINUOUS
    return MONOTONE if is_monotone else SWAP


@leaf_kernel
def _is_linked(linked: Flags, j: int, i: int) -> bool:
    """Return `linked[j, i]`. Outside the grid, the two sentence starts count as linked, and so do the two ends."""
    rows, columns = linked.shape
    if 0 <= j < rows and 0 <= i < columns:
        return linked[j, i]
    return (j == -1 and i == -1) or (j == rows and i == columns)


@leaf_kernel
def _orientation(linked: Flags, j: int, monotone_source: int, swap_source: int) -> int:
    """Return the orientation towards the neighbouring target word `j`, from the corner at which it is linked."""
    return orientation_of(_is_linked(linked, j, monotone_source), _is_linked(linked, j, swap_source))


@leaf_kernel
def _pack_links(linked: Flags, target_first: int, target_last: int, source_first: int, source_last: int) -> int:
    """Return the links inside a phrase pair as a bit field."""
    links = 0
    for j in range(target_first, target_last + 1):
        for i in range(source_first, source_last + 1):
            if linked[j, i]:
                links |= 1 << ((j - target_first) * MAX_PHRASE + i - source_first)
    return links


@kernel
def _extract(
    source: Sentences, target: Sentences, links: Links, first: int, end: int, max_length: int, occurrences: Records
) -> int:
    """Write as many occurrences as fit, and return the number of all of them. A span includes its last word."""
    count = 0
    for pair in range(first, end):
        source_words = source.words[source.starts[pair] : source.starts[pair + 1]]
        target_words = target.words[target.starts[pair] : target.starts[pair + 1]]
        linked = link_grid(links, pair, len(target_words), len(source_words))
        link_counts = np.zeros(len(source_words), np.int64)
        for k in range(links.starts[pair], links.starts[pair + 1]):
            link_counts[links.source[k]] += 1

        for target_first in range(len(target_words)):
            # These are the leftmost and the rightmost source word that the target span is linked to.
            leftmost = len(source_words)
            rightmost = -1
            span_links = 0
            for target_last in range(target_first, min(target_first + max_length, len(target_words))):
                for i in range(len(source_words)):
                    if linked[target_last, i]:
                        leftmost = min(leftmost, i)
                        rightmost = max(rightmost, i)
                        span_links += 1
                if span_links == 0 or rightmost - leftmost >= max_length:
                    continue
                # The spans are consistent only if the source span has no links other than those of the target span.
                if link_counts[leftmost : rightmost + 1].sum() != span_links:
                    continue

                # The source span may grow over unaligned words at either edge.
                for source_first in range(leftmost, max(rightmost - max_length, -1), -1):
                    if source_first < leftmost and link_counts[source_first] > 0:
                        break
                    for source_last in range(rightmost, min(source_first + max_length, len(source_words))):
                        if source_last > rightmost and link_counts[source_last] > 0:
                            break
                        if count < len(occurrences):
                            occurrence = occurrences[count]
                            occurrence.source_hash = hash_words(source_words[source_first : source_last + 1])
                            occurrence.target_hash = hash_words(target_words[target_first : target_last + 1])
                            occurrence.source_start = source.starts[pair] + source_first
                            occurrence.target_start = target.starts[pair] + target_first
                            occurrence.source_length = source_last + 1 - source_first
                            occurrence.target_length = target_last + 1 - target_first
                            occurrence.links = _pack_links(linked, target_first, target_last, source_first, source_last)
                            before = source_first - 1
                            after = source_last + 1
                            occurrence.previous_orientation = _orientation(linked, target_first - 1, before, after)
                            occurrence.next_orientation = _orientation(linked, target_last + 1, after, before)
                        count += 1
    return count
