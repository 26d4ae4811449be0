"""Counts and scores the phrase pairs or the rules that are extracted from a corpus, in bounded memory.

There are three passes. The first extracts occurrences and partitions them on disk by target phrase. The second merges
each partition into distinct pairs, which carry the totals of their target phrase, and partitions those by source
phrase. The third adds the totals of the source phrase and computes the scores.

Phrase probabilities have Kneser-Ney smoothing, from Foster, Kuhn and Johnson (2006), "Phrasetable Smoothing for
Statistical Machine Translation". The orientations of a pair are smoothed towards those of its two phrases, from
Chen, Foster and Kuhn (2013), "Adaptation of Reordering Models for Statistical Machine Translation".
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import numpy as np

from nmt.base.jit import Floats, Ints, Records
from nmt.base.progress import progress_bar
from nmt.base.threads import parallel_map
from nmt.smt.phrase import table
from nmt.smt.phrase.extract import ORIENTATION_COUNT, Extractor
from nmt.smt.settings import MAX_PHRASE

Result = TypeVar("Result")

# When orientations are smoothed, the more general distribution weighs as much as this many observations.
ORIENTATION_PRIOR = 3.0

# A distinct pair has these fields, which include the `_PhraseTotals` of its target phrase.
_TOTAL_FIELDS = [
    ("count", "<i4"),
    ("weight", "<f4"),
    ("orientations", "<f4", ORIENTATION_COUNT),
    ("target_weight", "<f4"),
    ("target_translations", "<i4"),
    ("target_orientations", "<f4", ORIENTATION_COUNT),
]
# It takes all the fields of one of its occurrences too, apart from these.
_OCCURRENCE_ONLY = ("target_hash", "weight", "previous_orientation", "next_orientation")


class ScoredPairs(NamedTuple):
    """The distinct pairs of one partition, by the hash code of their source phrase, and then by falling weight."""

    pairs: Records
    scores: Floats  # [pair, SCORE_COUNT], without the lexical weights
    # [source length, k] is the number of pairs in the whole corpus that occur k times, or more if k is 3.
    counts_of_counts: Ints


class _PhraseTotals(NamedTuple):
    """The totals of the phrase on one side of each pair."""

    weights: Floats  # This is how often the phrase occurs.
    translations: Ints  # This is how many different phrases it is paired with.
    orientations: Floats  # This is its smoothed distribution of orientations.


class _DiskPartitions:
    """Temporary files of records. Each file holds one range of the 63-bit hash codes in the field `key_field`."""

    def __init__(self, stem: Path, dtype: np.dtype[np.void], key_field: str, file_count: int) -> None:
        self._dtype = dtype
        self._key_field = key_field
        self._paths = [stem.with_suffix(f".{index}") for index in range(file_count)]
        for path in self._paths:
            path.touch()

    def add(self, records: Records) -> None:
        """Append each record to the file of its key."""
        # This is key * file_count / 2**63, computed in two shifts so that it cannot overflow.
        file_indices = ((records[self._key_field] >> 32) * len(self._paths)) >> 31
        order = file_indices.argsort(kind="stable")
        cuts = file_indices[order].searchsorted(np.arange(1, len(self._paths)))
        for path, part in zip(self._paths, np.split(records.take(order), cuts), strict=True):
            with path.open("ab") as file:
                file.write(part.tobytes())

    def drain(self) -> Iterator[Records]:
        """Yield the records of each file that has any, in the order of the key ranges, and delete the files."""
        for path in self._paths:
            records = np.fromfile(path, self._dtype)
            if len(records):
                yield records
            path.unlink()


def count_pairs(
    extractor: Extractor, finish: Callable[[ScoredPairs], Result], folder: Path, threads: int | None
) -> Iterator[Result]:
    """Yield what `finish` makes of each partition, in the order of the hash codes. `folder` gets temporary files."""
    names = [name for name in extractor.dtype.names or () if name not in _OCCURRENCE_ONLY]
    pair_dtype = np.dtype([*((name, extractor.dtype[name]) for name in names), *_TOTAL_FIELDS], align=True)
    part_count = extractor.part_count

    with TemporaryDirectory(dir=folder) as scratch, progress_bar(extractor.title) as show_progress:
        by_target = _DiskPartitions(Path(scratch, "occurrences"), extractor.dtype, "target_hash", part_count)
        orientation_counts: Floats = np.ones(ORIENTATION_COUNT)
        for done, occurrences in enumerate(parallel_map(extractor.extract, range(part_count), threads)):
            by_target.add(occurrences)
            orientation_counts += one_hot_orientations(occurrences).sum(0)
            show_progress(done / part_count / 3, "extracting")
        corpus_orientations = normalize_orientations(orientation_counts)

        def merge_partition(occurrences: Records) -> Records:
            return _merge_occurrences(occurrences, pair_dtype, names, corpus_orientations)

        by_source = _DiskPartitions(Path(scratch, "pairs"), pair_dtype, "source_hash", part_count)
        counts_of_counts = np.zeros((MAX_PHRASE + 1, 4), np.int64)
        for done, pairs in enumerate(parallel_map(merge_partition, by_target.drain(), threads)):
            by_source.add(pairs)
            cells = 4 * pairs["source_length"] + pairs["count"].clip(max=3)
            counts_of_counts += np.bincount(cells, minlength=counts_of_counts.size).reshape(-1, 4)
            show_progress((1 + done / part_count) / 3, "counting")

        def score_partition(pairs: Records) -> Result:
            return finish(_score_pairs(pairs, counts_of_counts, corpus_orientations))

        for done, result in enumerate(parallel_map(score_partition, by_source.drain(), threads)):
            yield result
            show_progress((2 + done / part_count) / 3, "scoring")


def group_rows(*columns: Ints) -> tuple[Ints, Ints]:
    """Return the start and the size of each group of equal rows. The rows must be sorted."""
    starts_group = np.ones(len(columns[0]), bool)
    starts_group[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    starts = np.flatnonzero(starts_group)
    return starts, np.diff(starts, append=len(starts_group))


def rank_in_group(keys: Ints) -> Ints:
    """Return how many equal keys come before each of the sorted `keys`."""
    starts, sizes = group_rows(keys)
    ranks: Ints = np.arange(len(keys)) - starts.repeat(sizes)
    return ranks


def normalize_orientations(counts: Floats) -> Floats:
    """Turn each vector of six counts into two distributions: towards the previous phrase, and towards the next."""
    halves = counts.reshape(-1, 2, 3)
    return (halves / halves.sum(2, keepdims=True)).reshape(counts.shape)


def one_hot_orientations(occurrences: Records) -> Floats:
    one_hot = np.eye(3, dtype=np.float32)
    towards_previous = one_hot[occurrences["previous_orientation"]]
    towards_next = one_hot[occurrences["next_orientation"]]
    return np.concatenate([towards_previous, towards_next], axis=1)


def _phrase_totals(pairs: Records, phrase_hashes: Ints, corpus_orientations: Floats) -> _PhraseTotals:
    """Return, for each pair, the totals of its phrase in `phrase_hashes`. The pairs must be sorted by those hashes."""
    starts, sizes = group_rows(phrase_hashes)
    weights = np.add.reduceat(pairs["weight"], starts)
    orientation_counts = np.add.reduceat(pairs["orientations"], starts)
    orientations = normalize_orientations(orientation_counts + ORIENTATION_PRIOR * corpus_orientations)
    return _PhraseTotals(weights.repeat(sizes), sizes.repeat(sizes), orientations.repeat(sizes, axis=0))


def _merge_occurrences(
    occurrences: Records, pair_dtype: np.dtype[np.void], copied_fields: list[str], corpus_orientations: Floats
) -> Records:
    """Return a record for each distinct pair. All the occurrences of each target phrase must be present."""
    order = np.lexsort((occurrences["links"], occurrences["source_hash"], occurrences["target_hash"]))
    occurrences = occurrences.take(order)
    source_hashes = occurrences["source_hash"]
    target_hashes = occurrences["target_hash"]
    pair_starts, pair_counts = group_rows(target_hashes, source_hashes)

    # A pair may occur with different links inside it. The most frequent variant represents the pair.
    variant_starts, variant_counts = group_rows(target_hashes, source_hashes, occurrences["links"])
    pair_of_variant = pair_starts.searchsorted(variant_starts, "right")
    ranked_variants = variant_starts[np.lexsort((-variant_counts, pair_of_variant))]
    representatives = occurrences.take(ranked_variants[variant_starts.searchsorted(pair_starts)])

    pairs = np.zeros(len(pair_starts), pair_dtype)
    for name in copied_fields:
        pairs[name] = representatives[name]
    pairs["count"] = pair_counts
    pairs["weight"] = np.add.reduceat(occurrences["weight"], pair_starts)
    pairs["orientations"] = np.add.reduceat(one_hot_orientations(occurrences), pair_starts)
    target_totals = _phrase_totals(pairs, representatives["target_hash"], corpus_orientations)
    pairs["target_weight"] = target_totals.weights
    pairs["target_translations"] = target_totals.translations
    pairs["target_orientations"] = target_totals.orientations
    return pairs


def _score_pairs(pairs: Records, counts_of_counts: Ints, corpus_orientations: Floats) -> ScoredPairs:
    # Among equally frequent translations, the one that seldom translates anything else comes first.
    order = np.lexsort((pairs["target_start"], pairs["target_weight"], -pairs["weight"], pairs["source_hash"]))
    pairs = pairs.take(order)
    source_totals = _phrase_totals(pairs, pairs["source_hash"], corpus_orientations)
    _, seen_once, seen_twice, _ = counts_of_counts.sum(0)
    discount = seen_once / (seen_once + 2 * seen_twice) if seen_once and seen_twice else 0.5
    backoff_counts = discount * source_totals.translations * pairs["target_translations"] / counts_of_counts.sum()
    # An occurrence weighs 1, unless EM has weighed it.
    smoothed_weights = (pairs["count"] - discount + backoff_counts) * pairs["weight"] / pairs["count"]

    scores = np.zeros((len(pairs), table.SCORE_COUNT), np.float32)
    scores[:, table.DIRECT] = np.log(smoothed_weights / source_totals.weights)
    scores[:, table.INVERSE] = np.log(smoothed_weights / pairs["target_weight"])
    prior = (source_totals.orientations + pairs["target_orientations"]) / 2
    orientations = normalize_orientations(pairs["orientations"] + ORIENTATION_PRIOR * prior)
    scores[:, table.FIRST_ORIENTATION :] = np.log(orientations)
    return ScoredPairs(pairs, scores, counts_of_counts)
