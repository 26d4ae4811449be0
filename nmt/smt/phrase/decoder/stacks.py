"""Finds a good translation by multi-stack beam search, with or without cube pruning.

Stack n holds the hypotheses that cover n source words. Without cube pruning, each hypothesis is expanded by every
option. With it, a group of hypotheses and the options of a span form a grid that is sorted along both sides, and the
search explores each grid from its best corner.

Koehn (2004), "Pharaoh: A Beam Search Decoder for Phrase-Based Statistical Machine Translation Models".
Huang and Chiang (2007), "Forest Rescoring: Faster Decoding with Integrated Language Models".
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Ints, int64, leaf_kernel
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
from nmt.smt.phrase.decoder.options import IMPOSSIBLE, NONE


class Pruning(NamedTuple):
    """The limits on each stack."""

    stack_size: int  # Histogram pruning keeps this many hypotheses.
    threshold: float  # An estimate may lie this far below the best one of its stack.
    pop_limit: int  # Cube pruning takes this many hypotheses from the heap. With 0 there is no cube pruning.


class StackState(NamedTuple):
    """The counters of the search while it fills one stack."""

    hypothesis_count: int  # This counts the whole arena, so it is also the index of the next hypothesis.
    heap_size: int
    best_estimate: float


def stack_search(problem: SearchProblem, arena: Arena, pruning: Pruning) -> int:
    """Return the best complete hypothesis that the search finds, or ARENA_FULL."""
    return _search(problem, arena, pruning, np.zeros(problem.source_length + 2, np.int64))


@leaf_kernel
def _search(problem: SearchProblem, arena: Arena, pruning: Pruning, stack_starts: Ints) -> int:
    """Fill the stacks in order. Stack n is `arena.stacks[stack_starts[n] : stack_starts[n + 1]]`, best first."""
    arena.stacks[0] = EMPTY_HYPOTHESIS
    stack_starts[1] = 1
    first_new = int64(1)
    for covered in range(1, problem.source_length + 1):
        if covered == problem.source_length:
            # The last stack has no threshold. It is never expanded, and the n-best list can use all that reaches it.
            pruning = Pruning(pruning.stack_size, -IMPOSSIBLE, pruning.pop_limit)
        state = StackState(first_new, 0, IMPOSSIBLE)
        for span_length in range(1, min(problem.options.best.shape[1], covered) + 1):
            parent_stack = covered - span_length
            for parent in arena.stacks[stack_starts[parent_stack] : stack_starts[parent_stack + 1]]:
                if pruning.pop_limit == 0 or arena.hypotheses[parent].is_group_best:
                    state = _expand_by_spans(problem, arena, pruning, state, int64(parent), span_length)
        for _ in range(pruning.pop_limit):
            if state.heap_size == 0 or arena.heap[0].priority < state.best_estimate - pruning.threshold:
                break
            state = _expand_grid_neighbours(problem, arena, pruning, state)
        if state.hypothesis_count == len(arena.hypotheses):
            return ARENA_FULL
        stack_starts[covered + 1] = _prune(arena, pruning, first_new, state, stack_starts[covered])
        first_new = state.hypothesis_count
    return arena.stacks[stack_starts[problem.source_length]]


@leaf_kernel
def _expand_by_spans(
    problem: SearchProblem, arena: Arena, pruning: Pruning, state: StackState, parent: int, span_length: int
) -> StackState:
    """Expand `parent` over each allowed span of this length. Cube pruning tries only the best option of a span."""
    hypothesis = arena.hypotheses[parent]
    last_start = min(problem.source_length - span_length, hypothesis.first_gap + problem.distortion_limit)
    for start in range(hypothesis.first_gap, last_start + 1):
        option = problem.options.best[start, span_length - 1]
        if option != NONE and can_expand(hypothesis, start, start + span_length, problem.distortion_limit):
            while option != NONE:
                state = _add_hypothesis(problem, arena, pruning, state, parent, option)
                if pruning.pop_limit > 0:
                    break
                option = problem.options.records[option].next_option
    return state


@leaf_kernel
def _expand_grid_neighbours(problem: SearchProblem, arena: Arena, pruning: Pruning, state: StackState) -> StackState:
    """Take the best cell of any grid from the heap, and add the hypotheses of its neighbouring cells.

    One neighbour has the next option. The other has the next parent of the group, and it is added only from the best
    option of a span, so that no cell is reached twice.
    """
    popped, heap_size = heap_pop(arena.heap, state.heap_size)
    state = StackState(state.hypothesis_count, heap_size, state.best_estimate)
    parent = int64(arena.hypotheses[popped].parent)
    option_index = int64(arena.hypotheses[popped].option)
    option = problem.options.records[option_index]
    if option.next_option != NONE:
        state = _add_hypothesis(problem, arena, pruning, state, parent, int64(option.next_option))
    next_parent = int64(arena.hypotheses[parent].next_in_group)
    if next_parent != NONE and option_index == problem.options.best[option.start, option.end - option.start - 1]:
        state = _add_hypothesis(problem, arena, pruning, state, next_parent, option_index)
    return state


@leaf_kernel
def _add_hypothesis(
    problem: SearchProblem, arena: Arena, pruning: Pruning, state: StackState, parent: int, option: int
) -> StackState:
    """Expand `parent` by `option`, and keep the result unless it is below the threshold or the arena is full."""
    child = state.hypothesis_count
    if child == len(arena.hypotheses):
        return state
    estimate = expand(problem, arena, parent, option, child)
    if estimate < state.best_estimate - pruning.threshold:
        return state
    recombine(arena, child)
    heap_size = state.heap_size
    if pruning.pop_limit > 0:
        heap_size = heap_push(arena.heap, heap_size, estimate, child)
    return StackState(child + 1, heap_size, max(state.best_estimate, estimate))


@leaf_kernel
def _prune(arena: Arena, pruning: Pruning, first_new: int, state: StackState, stack_start: int) -> int:
    """Write the best of the hypotheses from `first_new` on to the stack at `stack_start`. Return where it ends."""
    heap_size = int64(0)
    for index in range(first_new, state.hypothesis_count):
        hypothesis = arena.hypotheses[index]
        if not hypothesis.recombined and hypothesis.estimate >= state.best_estimate - pruning.threshold:
            heap_size = heap_push(arena.heap, heap_size, hypothesis.estimate, index)

    stack_end = stack_start
    while heap_size > 0 and stack_end - stack_start < pruning.stack_size:
        index, heap_size = heap_pop(arena.heap, heap_size)
        new = arena.hypotheses[index]
        new.is_group_best = True
        new.next_in_group = NONE
        if pruning.pop_limit > 0:
            # The hypothesis is linked behind the last member of its group, if the stack already has one.
            for slot in range(stack_end - 1, stack_start - 1, -1):
                other = arena.hypotheses[arena.stacks[slot]]
                if other.mask == new.mask and other.first_gap == new.first_gap and other.end == new.end:
                    new.is_group_best = False
                    other.next_in_group = index
                    break
        arena.stacks[stack_end] = index
        stack_end += 1
    return stack_end
