"""Indexes both sides of an aligned corpus by suffix arrays, which find all the occurrences of a phrase of any length.

A suffix array lists the positions of a text in the order of the words that follow them. So the occurrences of a phrase
are one range of it, which binary search narrows word by word.

Manber and Myers (1993), "Suffix Arrays: A New Method for On-Line String Searches".
"""

from typing import NamedTuple

import numpy as np
from pydivsufsort import divsufsort

from nmt.base.jit import Ints, leaf_kernel
from nmt.smt.alignment.grids import AlignedCorpus, Links
from nmt.smt.sentences import END, Sentences


class IndexedText(NamedTuple):
    """One side of the corpus. The field names are part of the names of stored files.

    END stands before and after each sentence, so no match crosses into the next one. It is linked to the END at the
    same place on the other side.
    """

    text: Ints
    suffixes: Ints
    # Position p is linked to the positions `linked[link_starts[p] : link_starts[p + 1]]` of the other side, in order.
    linked: Ints
    link_starts: Ints


def index_corpus(corpus: AlignedCorpus) -> tuple[IndexedText, IndexedText]:
    """Return the index of the source and that of the target."""
    source_indices, target_indices = corpus.linked_indices()
    pair_of_link = np.repeat(np.arange(corpus.source.size), np.diff(corpus.links.starts))
    source_positions = np.append(source_indices + pair_of_link + 1, _separators(corpus.source))
    target_positions = np.append(target_indices + pair_of_link + 1, _separators(corpus.target))
    return (
        _index_side(corpus.source, source_positions, target_positions),
        _index_side(corpus.target, target_positions, source_positions),
    )


def _separators(sentences: Sentences) -> Ints:
    return sentences.starts + np.arange(len(sentences.starts))


def _index_side(sentences: Sentences, positions: Ints, other_positions: Ints) -> IndexedText:
    text = np.insert(sentences.words, sentences.starts, END)
    order = np.lexsort((other_positions, positions))
    link_starts = np.append(0, np.bincount(positions, minlength=len(text)).cumsum())
    arrays = (text, divsufsort(text.copy()), other_positions[order], link_starts)
    return IndexedText(*(array.astype(np.int32) for array in arrays))


def links_of(source: IndexedText, target: IndexedText) -> Links:
    """Return the word alignment that the index was made from."""
    source_positions = np.arange(len(source.text)).repeat(np.diff(source.link_starts))
    is_word = source.text[source_positions] != END
    source_positions = source_positions[is_word]
    source_separators = np.flatnonzero(source.text == END)
    target_separators = np.flatnonzero(target.text == END)
    pairs = source_separators.searchsorted(source_positions) - 1
    return Links(
        source=(source_positions - source_separators[pairs] - 1).astype(np.int32),
        target=(source.linked[is_word] - target_separators[pairs] - 1).astype(np.int32),
        starts=source_positions.searchsorted(source_separators),
    )


@leaf_kernel
def narrow(side: IndexedText, low: int, high: int, depth: int, word: int) -> tuple[int, int]:
    """Of a range of suffixes whose first `depth` words are the same, return the range in which `word` comes next."""
    first = _first_not_below(side, low, high, depth, word)
    return first, _first_not_below(side, first, high, depth, word + 1)


@leaf_kernel
def _first_not_below(side: IndexedText, low: int, high: int, depth: int, word: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if side.text[side.suffixes[middle] + depth] < word:
            low = middle + 1
        else:
            high = middle
    return low


@leaf_kernel
def is_linked(side: IndexedText, position: int, other_position: int) -> bool:
    for k in range(side.link_starts[position], side.link_starts[position + 1]):
        if side.linked[k] == other_position:
            return True
    return False


@leaf_kernel
def is_unaligned(side: IndexedText, position: int) -> bool:
    return side.link_starts[position] == side.link_starts[position + 1]


@leaf_kernel
def linked_span(side: IndexedText, start: int, end: int) -> tuple[int, int]:
    """Return the shortest span of the other side that holds all the links of this span. Without links, it is (0, 0)."""
    if side.link_starts[start] == side.link_starts[end]:
        return 0, 0
    first = last = side.linked[side.link_starts[start]]
    for k in range(side.link_starts[start], side.link_starts[end]):
        first = min(first, side.linked[k])
        last = max(last, side.linked[k])
    return first, last + 1
