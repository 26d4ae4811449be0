"""Finds the best translation exactly, by A* search.

The search is exact because its heuristic is admissible: the estimate of a hypothesis is never below the score of its
best completion.

Och, Ueffing and Ney (2001), "An Efficient A* Search Algorithm for Statistical Machine Translation".
"""

import numpy as np

from nmt.base.jit import int64, leaf_kernel
from nmt.smt.lm.automaton import Automaton
from nmt.smt.phrase.decoder import features as feature
from nmt.smt.phrase.decoder.future_cost import future_cost_table
from nmt.smt.phrase.decoder.heap import heap_pop, heap_push
from nmt.smt.phrase.decoder.hypotheses import (
    ARENA_FULL,
    EMPTY_HYPOTHESIS,
    Arena,
    SearchProblem,
    can_expand,
    expand,
    recombine,
)
from nmt.smt.phrase.decoder.options import NONE
from nmt.smt.sentences import END

# A generation step comes with at most three reordering operations, and at most two of them insert a gap.
_MAX_REORDERINGS_PER_STEP = 3
_MAX_GAPS_PER_STEP = 2


def with_admissible_heuristic(problem: SearchProblem, automaton: Automaton) -> SearchProblem:
    """Return the same problem with upper bounds as its estimates. The bounds hold for weights of either sign."""
    records = problem.options.records.copy()
    weights = problem.weights
    bounds = records["score"] + max(0, -weights[feature.DISTORTION]) * problem.distortion_limit
    bounds += max(0, weights[feature.GAPS]) * _MAX_GAPS_PER_STEP * records["step_count"]
    orientation_scores = records["orientations"] * weights[feature.FIRST_ORIENTATION : feature.FIRST_SEQUENCE_MODEL]
    best_orientations = orientation_scores.reshape(-1, 2, 3).max(2)  # [option, (towards previous, towards next)]
    bounds += best_orientations.sum(1)

    # Two scores of an incomplete hypothesis belong to no future option: the orientation of its last phrase towards
    # the next one, and the end of the sentence.
    completion_bound = max(0, best_orientations[:, 1].max())
    for model, is_osm in enumerate(problem.is_osm):
        weight = weights[feature.FIRST_SEQUENCE_MODEL + model]
        if weight >= 0:
            best_log_probs = automaton.highest[model]
        else:
            best_log_probs = np.full_like(automaton.highest[model], automaton.lowest[model])
        tokens = problem.options.tokens[:, model]
        token_counts = records["step_count"] if is_osm else records["length"]
        is_token = np.arange(tokens.shape[1]) < token_counts[:, None]
        bounds += weight * np.where(is_token, best_log_probs[tokens], 0).sum(1)
        if is_osm:
            bounds += _MAX_REORDERINGS_PER_STEP * token_counts * max(0, weight * automaton.lowest[model])
        completion_bound += weight * best_log_probs[END]

    records["estimate"] = bounds
    options = problem.options._replace(records=records)
    return problem._replace(
        options=options, future_costs=future_cost_table(options), completion_bound=float(completion_bound)
    )


@leaf_kernel
def astar_search(problem: SearchProblem, arena: Arena, lower_bound: float) -> int:
    """Return the best complete hypothesis, or ARENA_FULL. Some translation must score above `lower_bound`."""
    hypothesis_count = int64(1)
    heap_size = heap_push(arena.heap, int64(0), 0.0, int64(EMPTY_HYPOTHESIS))
    while heap_size > 0:
        parent, heap_size = heap_pop(arena.heap, heap_size)
        hypothesis = arena.hypotheses[parent]
        if hypothesis.recombined:
            continue
        if hypothesis.first_gap == problem.source_length:
            return parent
        last_start = min(problem.source_length - 1, hypothesis.first_gap + problem.distortion_limit)
        for start in range(hypothesis.first_gap, last_start + 1):
            for end in range(start + 1, min(problem.source_length, start + problem.options.best.shape[1]) + 1):
                option = problem.options.best[start, end - start - 1]
                while option != NONE and can_expand(hypothesis, start, end, problem.distortion_limit):
                    # The last index of the arena must stay free for the n-best extraction.
                    if hypothesis_count == len(arena.hypotheses) - 1:
                        return ARENA_FULL
                    child = hypothesis_count
                    estimate = expand(problem, arena, parent, option, child)
                    if estimate >= lower_bound:
                        if recombine(arena, child) == child:
                            heap_size = heap_push(arena.heap, heap_size, estimate, child)
                        hypothesis_count += 1
                    option = problem.options.records[option].next_option
    return ARENA_FULL
