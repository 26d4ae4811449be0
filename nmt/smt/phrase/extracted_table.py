"""Builds and reads the default phrase table, in which the pairs are extracted, scored and pruned in training.

The table holds no words. It points to a place in the training corpus where each phrase occurs.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from nmt.base.errors import UserError
from nmt.base.jit import Flags, Ints, Records, hash_words, kernel, leaf_kernel
from nmt.smt.alignment.grids import AlignedCorpus
from nmt.smt.phrase.counting import ScoredPairs, count_pairs, group_rows, rank_in_group
from nmt.smt.phrase.extract import Extractor, unpack_links
from nmt.smt.phrase.lexical import estimate_lexical_tables, set_lexical_weights
from nmt.smt.phrase.quantization import dequantize, quantize
from nmt.smt.phrase.table import SCORE_COUNT, ListedTable, PhrasePairs, expand_ranges
from nmt.smt.pruning import MANY_PHRASE_PAIRS, should_prune_singletons
from nmt.smt.settings import MAX_PHRASE

# These two record types are stored without padding. The source phrases are in the order of their hash codes.
SOURCE_PHRASE = np.dtype([("start", "<u4"), ("length", "u1"), ("first_entry", "<u4")])
ENTRY = np.dtype(
    [("start", "<u4"), ("length", "u1"), ("count", "u1"), ("links", "u1", MAX_PHRASE), ("scores", "u1", SCORE_COUNT)]
)
SOURCES_FILE = "sources.bin"
_ENTRIES_FILE = "translations.bin"

# A pruned table keeps this many translations of a source phrase. The default search reads 40.
MAX_TRANSLATIONS = 60
# A phrase pair that does occur again is worth more than an n-gram that does, so it is pruned less readily.
_SHARE_OF_THRESHOLD = 0.3
_SOURCES_PER_CHUNK = 5000


def build_table(corpus: AlignedCorpus, extractor: Extractor, prune: float, folder: Path, threads: int | None) -> int:
    """Write the files of an `ExtractedTable` into `folder`, and return the number of pairs."""
    lexical_tables = estimate_lexical_tables(corpus)

    def compress(scored: ScoredPairs) -> tuple[Records, Records]:
        kept = _is_worth_keeping(scored, prune) if prune else slice(None)
        pairs = scored.pairs[kept]
        scores = scored.scores[kept]
        links = unpack_links(pairs["links"])
        source_words = phrases_at(corpus.source.words, pairs["source_start"])
        target_words = phrases_at(corpus.target.words, pairs["target_start"])
        set_lexical_weights(lexical_tables, pairs, source_words, target_words, links, scores)

        entries = np.zeros(len(pairs), ENTRY)
        entries["start"] = pairs["target_start"]
        entries["length"] = pairs["target_length"]
        entries["count"] = pairs["count"].clip(max=255)
        entries["links"] = links
        entries["scores"] = quantize(scores)
        firsts, _ = group_rows(pairs["source_hash"])
        sources = np.zeros(len(firsts), SOURCE_PHRASE)
        sources["start"] = pairs["source_start"][firsts]
        sources["length"] = pairs["source_length"][firsts]
        sources["first_entry"] = firsts
        return sources, entries

    entry_count = 0
    with (folder / SOURCES_FILE).open("wb") as source_file, (folder / _ENTRIES_FILE).open("wb") as entry_file:
        for sources, entries in count_pairs(extractor, compress, folder, threads):
            sources["first_entry"] += entry_count
            source_file.write(sources.tobytes())
            entry_file.write(entries.tobytes())
            entry_count += len(entries)
        # This record says where the entries of the last source phrase end.
        source_file.write(np.array([(0, 0, entry_count)], SOURCE_PHRASE).tobytes())
    if not entry_count:
        raise UserError("no phrase pairs were found; check that the lines of data.train translate each other")
    return entry_count


def _is_worth_keeping(scored: ScoredPairs, prune: float) -> Flags:
    threshold = _SHARE_OF_THRESHOLD * prune
    is_pruned_length = np.array([should_prune_singletons(row[1], row[2], threshold) for row in scored.counts_of_counts])
    is_pruned_length[1] = False  # Every word keeps a translation.
    pairs = scored.pairs
    is_dispensable = is_pruned_length[pairs["source_length"]]
    if scored.counts_of_counts[:, 1].sum() >= MANY_PHRASE_PAIRS:
        is_dispensable |= _has_unlinked_edge(pairs)
    is_kept: Flags = (pairs["count"] > 1) | ~is_dispensable
    is_kept[is_kept] = rank_in_group(pairs["source_hash"][is_kept]) < MAX_TRANSLATIONS
    return is_kept


def _has_unlinked_edge(pairs: Records) -> Flags:
    """Return whether the first or the last target word has no link. The same pair without that word exists too."""
    links = unpack_links(pairs["links"])
    has_unlinked_edge: Flags = (links[:, 0] == 0) | (links[np.arange(len(pairs)), pairs["target_length"] - 1] == 0)
    return has_unlinked_edge


def phrases_at(corpus_words: Ints, starts: Ints) -> Ints:
    """Return a row of MAX_PHRASE words from each start."""
    return corpus_words.take(starts[:, None] + np.arange(MAX_PHRASE), mode="clip")


def open_records(path: Path, dtype: DTypeLike) -> Records:
    """Map a file of records into memory."""
    return np.asarray(np.memmap(path, dtype, "c"))


class ExtractedTable(ListedTable):
    """The table in `folder`, with the words of the training corpus that it points into."""

    def __init__(self, folder: Path, source_words: Ints, target_words: Ints) -> None:
        self._sources = open_records(folder / SOURCES_FILE, SOURCE_PHRASE)
        self._entries = open_records(folder / _ENTRIES_FILE, ENTRY)
        self._source_words = source_words
        self._target_words = target_words

    def __len__(self) -> int:
        return len(self._entries)

    def look_up(self, source: Ints, max_translations: int) -> PhrasePairs:
        matches = _match_spans(source, self._sources, self._source_words)
        return self._pairs_of(matches[:, :2], matches[:, 2], max_translations)

    def all_pairs(self) -> Iterator[PhrasePairs]:
        source_count = len(self._sources) - 1
        for first in range(0, source_count, _SOURCES_PER_CHUNK):
            indices = np.arange(first, min(first + _SOURCES_PER_CHUNK, source_count))
            starts = self._sources["start"][indices].astype(np.int64)
            spans = np.column_stack([starts, starts + self._sources["length"][indices]])
            yield self._pairs_of(spans, indices, len(self))

    def _pairs_of(self, spans: Ints, source_indices: Ints, max_translations: int) -> PhrasePairs:
        first_entries = self._sources["first_entry"]
        firsts = first_entries[source_indices].astype(np.int64)
        counts = np.minimum(first_entries[source_indices + 1] - firsts, max_translations)
        entries = self._entries.take(expand_ranges(firsts, counts))
        return PhrasePairs(
            spans=spans.repeat(counts, axis=0),
            lengths=entries["length"].astype(np.int64),
            words=phrases_at(self._target_words, entries["start"]),
            links=entries["links"].astype(np.int64),
            counts=entries["count"].astype(np.int64),
            scores=dequantize(entries["scores"]),
        )


@kernel
def _match_spans(source: Ints, sources: Records, corpus_words: Ints) -> Ints:
    """Return a row (start, end, index of the source phrase) for each span that the table has."""
    matches = np.empty((len(source) * MAX_PHRASE, 3), np.int64)
    count = 0
    for start in range(len(source)):
        for end in range(start + 1, min(start + MAX_PHRASE, len(source)) + 1):
            index = _find_phrase(sources, corpus_words, hash_words(source[start:end]))
            if index >= 0:
                matches[count, 0] = start
                matches[count, 1] = end
                matches[count, 2] = index
                count += 1
    return matches[:count]


@leaf_kernel
def _find_phrase(sources: Records, corpus_words: Ints, key: int) -> int:
    """Return the index of the source phrase with this hash code, or -1. To save space, the codes are not stored."""
    low = 0
    high = len(sources) - 1
    while low < high:
        middle = (low + high) >> 1
        start = sources[middle].start
        other_key = hash_words(corpus_words[start : start + sources[middle].length])
        if other_key == key:
            return middle
        if other_key < key:
            low = middle + 1
        else:
            high = middle
    return -1
