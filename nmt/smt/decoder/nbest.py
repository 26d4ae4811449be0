"""The best distinct translations in the graph that recombination leaves.

A path is found from its end. Each hypothesis's score is that of the best way to it, so following parents
completes a path in the best way, and each rival passed on the way opens a detour whose total is known at once.
"""

from typing import NamedTuple

import numpy as np

from nmt.smt.decoder import features as f
from nmt.smt.decoder.heap import HEAP, pop, push
from nmt.smt.decoder.hypotheses import Problem, Space, expand
from nmt.smt.decoder.options import NONE
from nmt.smt.kernels import Floats, Ints, Records, inner, mix

# Paths looked at for each one wanted; most differ only in where phrases are cut.
PATHS_PER_TRANSLATION = 20


class Paths(NamedTuple):
    """Best first."""

    options: Ints  # [path, phrase], padded with NONE
    features: Floats  # [path, feature]


def best_paths(problem: Problem, space: Space, last: int, n: int) -> Paths:
    length, room = len(problem.options.best), 1 << 12
    while True:
        paths = Paths(np.full((n, length), NONE), np.zeros((n, len(problem.weights))))
        steps, heap = np.empty((room, 2), np.int64), np.empty(room, HEAP)
        if (count := _search(problem, space, last, paths, steps, heap, np.empty(n, np.int64))) >= 0:
            return Paths(paths.options[:count], paths.features[:count])
        room *= 16


@inner
def _search(problem: Problem, space: Space, last: int, paths: Paths, steps: Ints, heap: Records, seen: Ints) -> int:
    """A step is a hypothesis and the step after it. Gives the number of paths, or -1 if `steps` is too small."""
    hypotheses, count, used, queued = space.hypotheses, 0, 0, 0
    node, after, total = last, NONE, hypotheses[last].score
    for _ in range(PATHS_PER_TRANSLATION * len(seen)):
        while node:
            step, rival = used, node
            while rival != NONE and (rival == node or len(seen) > 1):
                if used == len(steps):
                    return -1
                steps[used, 0], steps[used, 1] = rival, after
                if rival != node:
                    queued = push(heap, queued, total - hypotheses[node].score + hypotheses[rival].score, used)
                used, rival = used + 1, hypotheses[rival].rival
            node, after = hypotheses[node].parent, step

        seen[count] = _hash_of_words(problem, space, steps, after)
        known = False
        for earlier in range(count):
            known |= seen[earlier] == seen[count]
        if not known:
            _record(problem, space, steps, after, paths.options[count], paths.features[count])
            count += 1
        if count == len(seen) or not queued:
            break
        total = heap[0].priority
        after, queued = pop(heap, queued)
        node = hypotheses[steps[after, 0]].parent
    return count


@inner
def _hash_of_words(problem: Problem, space: Space, steps: Ints, step: int) -> int:
    code = 0
    while step != NONE:
        option = problem.options.items[space.hypotheses[steps[step, 0]].option]
        for j in range(option.length):
            code = mix(code, option.words[j])
        step = steps[step, 1]
    return code


@inner
def _record(problem: Problem, space: Space, steps: Ints, step: int, options: Ints, features: Floats) -> None:
    """Features are not stored during search, so each expansion is done again, in the Space's spare last place."""
    phrase = 0
    while step != NONE:
        hypothesis = space.hypotheses[steps[step, 0]]
        options[phrase] = hypothesis.option
        expand(problem, space, np.int64(hypothesis.parent), options[phrase], len(space.hypotheses) - 1)
        for k in range(len(features)):
            features[k] += problem.options.items[hypothesis.option].features[k] if k < f.STATIC else space.features[k]
        step, phrase = steps[step, 1], phrase + 1
