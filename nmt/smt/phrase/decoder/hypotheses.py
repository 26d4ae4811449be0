"""Hypotheses, which are partial translations: how one is expanded by a phrase, scored, and recombined.

A hypothesis is known by its index in the `Arena`, and an option by its index in the `Options`.

Koehn (2004), "Pharaoh: A Beam Search Decoder for Phrase-Based Statistical Machine Translation Models".
"""

from typing import Any, NamedTuple

import numpy as np

from nmt.base.jit import Flags, Floats, Ints, Records, int64, leaf_kernel, mix_hash
from nmt.smt.coverage import cover, is_uncovered
from nmt.smt.lm.automaton import score_token
from nmt.smt.lm.operations import INSERT_GAP, NO_OPERATION, reordering_operations
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.future_cost import future_cost
from nmt.smt.phrase.decoder.heap import HEAP_ENTRY
from nmt.smt.phrase.decoder.options import NONE, Options
from nmt.smt.phrase.extract import DISCONTINUOUS, MONOTONE, SWAP, TOWARDS_NEXT
from nmt.smt.sentences import END
from nmt.smt.settings import MAX_SEQUENCE_MODELS

# This is the index of the hypothesis that has translated nothing.
EMPTY_HYPOTHESIS = 0
# A search returns this in place of a hypothesis when it needs a larger arena.
ARENA_FULL = -2

HYPOTHESIS = np.dtype(
    [
        ("score", "f8"),
        ("estimate", "f8"),  # This is the score plus the future cost.
        # The key is a hash code of everything that later scores depend on. Hypotheses with equal keys are recombined.
        ("key", "i8"),
        # These two are the coverage.
        ("first_gap", "i8"),
        ("mask", "i8"),
        # These two are the source span of the last phrase.
        ("start", "i4"),
        ("end", "i4"),
        ("cursor", "i4"),  # This is the source position of the operation sequence models.
        ("parent", "i4"),
        ("option", "i4"),
        # The hypotheses with one key form a linked list, which starts at the best one.
        ("next_recombined", "i4"),
        # For cube pruning, the hypotheses of a stack with equal coverage and equal `end` form a group. A group is a
        # linked list in descending order of estimate.
        ("next_in_group", "i4"),
        ("recombined", "?"),  # This is true if a better hypothesis has the same key.
        ("is_group_best", "?"),
        ("model_states", "i4", MAX_SEQUENCE_MODELS),
    ],
    align=True,
)

# The hypotheses of a search ask the sequence models the same few questions again and again, so the answers are kept.
QUERY = np.dtype([("state", "i4"), ("token", "i4"), ("log_prob", "f8"), ("next", "i4")], align=True)
_QUERY_BITS = 16


class SearchProblem(NamedTuple):
    """All that a search needs to know about one sentence and the model."""

    source_length: int
    options: Options
    future_costs: Floats  # [start, end]
    # These two belong to the automaton of the sequence models.
    arcs: Records
    states: Records
    is_osm: Flags  # [sequence model]: whether it is an operation sequence model
    weights: Floats
    distortion_limit: int
    # This is added to the estimate of every incomplete hypothesis. Only A* sets it.
    completion_bound: float


class Arena(NamedTuple):
    """The memory of one search. It is allocated beforehand, so that the inner loops allocate nothing."""

    hypotheses: Records
    best_by_key: Ints  # This is an open-addressing table of the best hypothesis for each key.
    heap: Records
    stacks: Ints  # The hypotheses of all stacks lie end to end.
    features: Floats  # These are the stateful features that the last expansion added.
    queries: Records  # This cache outlasts a search, so an arena serves only one automaton.

    @classmethod
    def allocate(cls, capacity: int) -> "Arena":
        """Return an arena for `capacity` hypotheses, which must be a power of two."""
        return cls(
            hypotheses=np.empty(capacity, HYPOTHESIS),
            best_by_key=np.empty(2 * capacity, np.int32),
            heap=np.empty(capacity, HEAP_ENTRY),
            stacks=np.empty(capacity, np.int32),
            features=np.zeros(feature.FIRST_SEQUENCE_MODEL + MAX_SEQUENCE_MODELS),
            queries=np.full(1 << _QUERY_BITS, NONE, QUERY),
        )

    def reset(self, start_states: Ints) -> None:
        """Prepare for a new search by writing the empty hypothesis, whose sequence models are in `start_states`."""
        self.best_by_key.fill(NONE)
        self.hypotheses[:1] = np.zeros(1, HYPOTHESIS)
        empty = self.hypotheses[EMPTY_HYPOTHESIS]
        for field in ("start", "parent", "option", "next_recombined", "next_in_group"):
            empty[field] = NONE
        empty["is_group_best"] = True
        empty["model_states"][: len(start_states)] = start_states


@leaf_kernel
def can_expand(hypothesis: Any, start: int, end: int, distortion_limit: int) -> bool:
    """Return whether the source span from `start` up to `end` may be translated next."""
    if abs(start - hypothesis.end) > distortion_limit:
        return False
    # The jump back to the first gap must stay within the limit too, or the hypothesis could never be completed.
    if start != hypothesis.first_gap and end - hypothesis.first_gap > distortion_limit:
        return False
    return is_uncovered(hypothesis.first_gap, hypothesis.mask, start, end)


@leaf_kernel
def expand(problem: SearchProblem, arena: Arena, parent_index: int, option_index: int, child_index: int) -> float:
    """Write the hypothesis that extends a parent by an option to `child_index`, and return its estimate."""
    parent = arena.hypotheses[parent_index]
    child = arena.hypotheses[child_index]
    option = problem.options.records[option_index]
    child.parent = parent_index
    child.option = option_index
    child.next_recombined = NONE
    child.recombined = False
    child.start = option.start
    child.end = option.end
    child.first_gap, child.mask = cover(parent.first_gap, parent.mask, option.start, option.end)
    is_complete = child.first_gap == problem.source_length

    features = arena.features
    feature_count = feature.FIRST_SEQUENCE_MODEL + len(problem.is_osm)
    for k in range(feature.FIRST_STATEFUL, feature_count):
        features[k] = 0
    features[feature.DISTORTION] = -abs(option.start - parent.end)

    # The orientation between two phrases is scored twice: by the new phrase, and by the phrase before it.
    if option.start == parent.end:
        orientation = MONOTONE
    elif option.end == parent.start:
        orientation = SWAP
    else:
        orientation = DISCONTINUOUS
    features[feature.FIRST_ORIENTATION + orientation] = option.orientations[orientation]
    if parent.option != NONE:
        towards_child = TOWARDS_NEXT + orientation
        parent_option = problem.options.records[parent.option]
        features[feature.FIRST_ORIENTATION + towards_child] = parent_option.orientations[towards_child]
    if is_complete:
        towards_end = TOWARDS_NEXT + (MONOTONE if option.end == problem.source_length else DISCONTINUOUS)
        features[feature.FIRST_ORIENTATION + towards_end] += option.orientations[towards_end]
    _score_sequence_models(problem, arena.queries, parent, child, features, is_complete)

    child.score = parent.score + option.score
    for k in range(feature.FIRST_STATEFUL, feature_count):
        child.score += problem.weights[k] * features[k]
    child.estimate = child.score
    if is_complete:
        # Nothing follows a complete hypothesis, so they are all recombined.
        child.key = 0
        return child.estimate

    key = mix_hash(option.reordering_state, child.mask)
    key = mix_hash(key, child.first_gap << 32 | child.end)
    key = mix_hash(key, child.cursor)
    for model in range(len(problem.is_osm)):
        key = mix_hash(key, child.model_states[model])
    child.key = key
    # The jump back to the first gap is certain to come, so the estimate pays for it now (Moore and Quirk 2007).
    return_cost = max(problem.weights[feature.DISTORTION], 0.0) * abs(child.end - child.first_gap)
    remaining = future_cost(problem.future_costs, child.first_gap, child.mask)
    child.estimate += remaining - return_cost + problem.completion_bound
    return child.estimate


@leaf_kernel
def _score_sequence_models(
    problem: SearchProblem, queries: Records, parent: Any, child: Any, features: Floats, is_complete: bool
) -> None:
    """Score the child's last phrase with each sequence model. Write the scores to `features`, the states to `child`."""
    option = problem.options.records[child.option]
    tokens = problem.options.tokens[child.option]
    step_positions = problem.options.step_positions[child.option]
    child.cursor = parent.cursor
    for model, is_osm in enumerate(problem.is_osm):
        state = int64(parent.model_states[model])
        total = 0.0
        first_gap = parent.first_gap
        mask = parent.mask
        cursor = int64(parent.cursor)
        gap_count = 0
        token_count = option.step_count if is_osm else option.length
        for step in range(token_count):
            # The reordering operations depend on the coverage, so they cannot be part of the option's tokens.
            if is_osm and step_positions[step] >= 0:
                position = option.start + step_positions[step]
                for operation in reordering_operations(first_gap, mask, cursor, position):
                    if operation != NO_OPERATION:
                        log_prob, state = _score_token(problem.arcs, problem.states, queries, state, operation)
                        total += log_prob
                        if operation == INSERT_GAP:
                            gap_count += 1
                first_gap, mask = cover(first_gap, mask, position, position + 1)
                cursor = position + 1
            log_prob, state = _score_token(problem.arcs, problem.states, queries, state, int64(tokens[model, step]))
            total += log_prob
        if is_complete:
            total += score_token(problem.arcs, problem.states, state, int64(END))[0]
        child.model_states[model] = state
        features[feature.FIRST_SEQUENCE_MODEL + model] = total
        if is_osm:
            child.cursor = cursor
            features[feature.GAPS] = gap_count


@leaf_kernel
def _score_token(arcs: Records, states: Records, queries: Records, state: int, token: int) -> tuple[float, int]:
    """Return what `score_token` does, from the cache if it is there."""
    query = queries[np.uint64(state << 32 | token) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _QUERY_BITS)]
    if query.state != state or query.token != token:
        query.state = state
        query.token = token
        query.log_prob, query.next = score_token(arcs, states, state, token)
    return query.log_prob, int64(query.next)


@leaf_kernel
def recombine(arena: Arena, index: int) -> int:
    """Recombine a new hypothesis with those that have the same key, and return the best of them.

    Only the best one will be expanded. The others stay linked to it, because the n-best list needs them.
    """
    new = arena.hypotheses[index]
    slot_mask = len(arena.best_by_key) - 1
    slot = new.key & slot_mask
    while arena.best_by_key[slot] != NONE and arena.hypotheses[arena.best_by_key[slot]].key != new.key:
        slot = (slot + 1) & slot_mask
    old_index = arena.best_by_key[slot]
    if old_index != NONE:
        old = arena.hypotheses[old_index]
        if old.score >= new.score:
            new.recombined = True
            new.next_recombined = old.next_recombined
            old.next_recombined = index
            return old_index
        old.recombined = True
        new.next_recombined = old_index
    arena.best_by_key[slot] = index
    return index
