"""Turns an aligned sentence pair into a sequence of operations, for the operation sequence model (OSM).

The target words are generated in order, each together with the source words that it is linked to. A word without links
is generated alone. Between these generation steps, reordering operations move a cursor over the source by inserting
gaps and jumping. An n-gram model scores the sequence. The sequence does not depend on how the pair is cut into phrases,
so the model sees across phrase boundaries.

Durrani, Schmid and Fraser (2011), "A Joint Sequence Translation Model with Integrated Reordering".
"""

import numpy as np

from nmt.base.jit import Flags, Ints, int64, kernel, leaf_kernel, mix_hash
from nmt.smt.alignment.grids import Links, link_grid
from nmt.smt.coverage import COVERAGE_WINDOW, cover, coverage_end, is_uncovered
from nmt.smt.sentences import Sentences

NO_OPERATION = 0
# The tokens of the operations come after the reserved ids.
INSERT_GAP = 3
JUMP_FORWARD = 4
JUMP_BACK = 5  # JUMP_BACK + k passes over k gaps.
# A generation step is known by a hash code. Its token is FIRST_GENERATE plus the rank of that code among all codes.
FIRST_GENERATE = 9

# Each kind of generation step starts its hash code from a different value.
_GENERATE_TARGET = 1 << 40
_GENERATE_SOURCE_ONLY = 2 << 40
_CONTINUE_SOURCE = 3 << 40


def operation_sequences(source: Sentences, target: Sentences, links: Links) -> tuple[Sentences, Ints]:
    """Return the corpus as sequences of operation tokens, and the sorted hash codes of its generation steps."""
    operations, starts = _corpus_operations(source, target, links)
    is_generation = operations >= FIRST_GENERATE
    codes, ranks = np.unique(operations[is_generation], return_inverse=True)
    operations[is_generation] = FIRST_GENERATE + ranks
    return Sentences(operations.astype(np.int32), starts), codes


@leaf_kernel
def reordering_operations(first_gap: int, mask: int, cursor: int, goal: int) -> tuple[int, int, int]:
    """Return the three operations that move the cursor to the uncovered source word `goal`.

    They are a gap where the cursor leaves, a jump, and a gap where it arrives. Each may be NO_OPERATION.
    """
    if goal == cursor:
        return NO_OPERATION, NO_OPERATION, NO_OPERATION
    end = coverage_end(first_gap, mask)
    on_leaving = NO_OPERATION
    if cursor < end and is_uncovered(first_gap, mask, cursor, cursor + 1):
        on_leaving = INSERT_GAP
    if goal >= end:
        jump = JUMP_FORWARD if cursor < end else NO_OPERATION
        on_arriving = INSERT_GAP if goal > end else NO_OPERATION
        return on_leaving, jump, on_arriving

    # The loop counts the last word of each gap. The gap that holds the goal is not passed, so the count starts at -1.
    gaps_passed = -1
    for position in range(goal, end):
        is_in_gap = is_uncovered(first_gap, mask, position, position + 1)
        if is_in_gap and not is_uncovered(first_gap, mask, position + 1, position + 2):
            gaps_passed += 1
    jump = min(JUMP_BACK + gaps_passed, FIRST_GENERATE - 1)
    on_arriving = INSERT_GAP if is_uncovered(first_gap, mask, goal - 1, goal) else NO_OPERATION
    return on_leaving, jump, on_arriving


@leaf_kernel
def first_linked_target(linked: Flags, i: int) -> int:
    """Return the first target position that source word `i` is linked to, or -1 if it has no link."""
    for j in range(len(linked)):
        if linked[j, i]:
            return j
    return -1


@leaf_kernel
def generation_steps(source: Ints, target: Ints, linked: Flags, positions: Ints, codes: Ints) -> int:
    """Write the generation steps of a sentence pair or phrase pair with at least one link, and return their number.

    For each step, `codes` gets its hash code, and `positions` gets the source word that it covers, or -1 for none.
    A source word without links comes right after the linked word before it. If there is no such word, it comes right
    before the first linked word.
    """
    first_linked_source = 0
    while first_linked_source < len(source) and first_linked_target(linked, first_linked_source) < 0:
        first_linked_source += 1
    count = 0
    for j in range(len(target)):
        code = mix_hash(_GENERATE_TARGET, target[j])
        for i in range(len(source)):
            if linked[j, i]:
                code = mix_hash(code, source[i])

        is_generated = False
        for i in range(len(source)):
            if linked[j, i] and first_linked_target(linked, i) == j:
                position = 0 if i == first_linked_source else i
                while position <= i or (position < len(source) and first_linked_target(linked, position) < 0):
                    positions[count] = position
                    if position != i:
                        codes[count] = mix_hash(_GENERATE_SOURCE_ONLY, source[position])
                    elif is_generated:
                        codes[count] = _CONTINUE_SOURCE
                    else:
                        codes[count] = code
                    count += 1
                    position += 1
                is_generated = True
        if not is_generated:
            positions[count] = -1
            codes[count] = mix_hash(code, 0)
            count += 1
    return count


@kernel
def _corpus_operations(source: Sentences, target: Sentences, links: Links) -> tuple[Ints, Ints]:
    """Return the operations of all pairs end to end, and where each pair starts. Generation steps are hash codes."""
    operations = np.empty(4 * len(source.words) + len(target.words), np.int64)
    starts = np.zeros(len(source.starts), np.int64)
    count = 0
    for pair in range(len(source.starts) - 1):
        source_words = source.words[source.starts[pair] : source.starts[pair + 1]]
        target_words = target.words[target.starts[pair] : target.starts[pair + 1]]
        linked = link_grid(links, pair, len(target_words), len(source_words))
        positions = np.empty(len(source_words) + len(target_words), np.int64)
        codes = np.empty(len(positions), np.int64)
        first_gap = mask = cursor = int64(0)
        for step in range(generation_steps(source_words, target_words, linked, positions, codes)):
            position = positions[step]
            if position - first_gap >= COVERAGE_WINDOW:
                break  # The decoder cannot reorder this far either.
            if position >= 0:
                for operation in reordering_operations(first_gap, mask, cursor, position):
                    if operation != NO_OPERATION:
                        operations[count] = operation
                        count += 1
                first_gap, mask = cover(first_gap, mask, position, position + 1)
                cursor = position + 1
            operations[count] = codes[step]
            count += 1
        starts[pair + 1] = count
    return operations[:count], starts
