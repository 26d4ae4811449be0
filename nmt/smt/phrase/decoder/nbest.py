"""Extracts the n best distinct translations from the search graph that recombination leaves.

A path is built from its end. The score of a hypothesis is that of the best path to it, so following the parents
completes a path in the best way. Each recombined hypothesis along the way starts a detour, whose total score is known
at once. The detours wait on a heap, and the best one gives the next path.

Koehn (2010), "Statistical Machine Translation", describes this method of detours for n-best lists.
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, Records, int64, leaf_kernel, mix_hash
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.heap import HEAP_ENTRY, heap_pop, heap_push
from nmt.smt.phrase.decoder.hypotheses import EMPTY_HYPOTHESIS, Arena, SearchProblem, expand
from nmt.smt.phrase.decoder.options import NONE

# A suffix is the end of a path. It has its first hypothesis, the suffix that follows that hypothesis, and a hash code
# of all its target words.
SUFFIX = np.dtype([("hypothesis", "i8"), ("next_suffix", "i8"), ("words_hash", "i8")])
_OUT_OF_SUFFIXES = -1


class Paths(NamedTuple):
    """Paths through the search graph, with the best one first."""

    options: Ints  # [path, phrase], padded with NONE
    features: Floats  # [path, feature]


def best_paths(problem: SearchProblem, words: Ints, arena: Arena, best_hypothesis: int, n: int) -> Paths:
    """Return up to `n` paths with different target words. `words` holds those of each option."""
    capacity = 1 << 8 if n == 1 else 1 << 14
    while True:
        paths = Paths(np.full((n, problem.source_length), NONE), np.zeros((n, len(problem.weights))))
        suffixes = np.empty(capacity, SUFFIX)
        heap = np.empty(capacity, HEAP_ENTRY)
        visited = np.full(4 * capacity, NONE)
        count = _find_paths(problem, words, arena, best_hypothesis, paths, suffixes, heap, visited)
        if count != _OUT_OF_SUFFIXES:
            return Paths(paths.options[:count], paths.features[:count])
        capacity *= 4


@leaf_kernel
def _find_paths(
    problem: SearchProblem,
    words: Ints,
    arena: Arena,
    best_hypothesis: int,
    paths: Paths,
    suffixes: Records,
    heap: Records,
    visited: Ints,
) -> int:
    """Fill `paths` and return their number, or return _OUT_OF_SUFFIXES if `suffixes` is too small."""
    hypotheses = arena.hypotheses
    n = len(paths.options)
    path_count = 0
    suffix_count = int64(0)
    heap_size = int64(0)
    # The current path is the best path to the hypothesis `node`, followed by `suffix`.
    node = best_hypothesis
    suffix = int64(NONE)
    path_score = hypotheses[best_hypothesis].score
    while True:
        while True:
            # If a better path reached this node with the same words after it, this path can only repeat that one.
            words_hash = suffixes[suffix].words_hash if suffix != NONE else 0
            if not _add_if_new(visited, mix_hash(mix_hash(0, node), words_hash)):
                break
            if node == EMPTY_HYPOTHESIS:
                _write_path(problem, arena, suffixes, suffix, paths.options[path_count], paths.features[path_count])
                path_count += 1
                break

            # The node itself extends the current path, and each hypothesis that was recombined with it is a detour.
            extended_suffix = suffix_count
            alternative = node
            while alternative != NONE:
                if suffix_count == len(suffixes):
                    return _OUT_OF_SUFFIXES
                option = hypotheses[alternative].option
                phrase = words[option, : problem.options.records[option].length]
                _write_suffix(suffixes, suffix_count, alternative, phrase, suffix)
                if alternative != node:
                    detour_score = path_score - hypotheses[node].score + hypotheses[alternative].score
                    heap_size = heap_push(heap, heap_size, detour_score, suffix_count)
                suffix_count += 1
                if n == 1:
                    break
                alternative = hypotheses[alternative].next_recombined
            node = hypotheses[node].parent
            suffix = extended_suffix

        if path_count == n or heap_size == 0:
            return path_count
        path_score = heap[0].priority
        suffix, heap_size = heap_pop(heap, heap_size)
        node = hypotheses[suffixes[suffix].hypothesis].parent


@leaf_kernel
def _add_if_new(hash_set: Ints, key: int) -> bool:
    """Add `key` to an open-addressing set, and return whether it was new."""
    slot = key & (len(hash_set) - 1)
    while hash_set[slot] != NONE and hash_set[slot] != key:
        slot = (slot + 1) & (len(hash_set) - 1)
    is_new = hash_set[slot] == NONE
    hash_set[slot] = key
    return is_new


@leaf_kernel
def _write_suffix(suffixes: Records, index: int, hypothesis: int, phrase: Ints, next_suffix: int) -> None:
    suffix = suffixes[index]
    suffix.hypothesis = hypothesis
    suffix.next_suffix = next_suffix
    suffix.words_hash = suffixes[next_suffix].words_hash if next_suffix != NONE else 0
    for j in range(len(phrase) - 1, -1, -1):
        suffix.words_hash = mix_hash(suffix.words_hash, phrase[j])


@leaf_kernel
def _write_path(
    problem: SearchProblem, arena: Arena, suffixes: Records, suffix: int, options: Ints, features: Floats
) -> None:
    """Write the options and the features of the complete path that starts at `suffix`.

    The search does not store features, so each expansion is done again, into the free last index of the arena.
    """
    phrase = 0
    while suffix != NONE:
        hypothesis = arena.hypotheses[suffixes[suffix].hypothesis]
        options[phrase] = hypothesis.option
        expand(problem, arena, int64(hypothesis.parent), options[phrase], len(arena.hypotheses) - 1)
        stateless_features = problem.options.records[hypothesis.option].features
        for k in range(len(features)):
            features[k] += stateless_features[k] if k < feature.FIRST_STATEFUL else arena.features[k]
        suffix = suffixes[suffix].next_suffix
        phrase += 1
