"""Decodes one sentence: collects its translation options, runs a search, and extracts the n best translations."""

import threading
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.base.logs import log
from nmt.smt.lm.automaton import Automaton
from nmt.smt.lm.sequence_models import TokenMaps
from nmt.smt.phrase.decoder.astar import astar_search, with_admissible_heuristic
from nmt.smt.phrase.decoder.future_cost import future_cost_table
from nmt.smt.phrase.decoder.hypotheses import ARENA_FULL, Arena, SearchProblem
from nmt.smt.phrase.decoder.nbest import best_paths
from nmt.smt.phrase.decoder.options import NONE, build_options
from nmt.smt.phrase.decoder.stacks import Pruning, stack_search
from nmt.smt.phrase.table import PhrasePairs, PhraseTable, with_copies
from nmt.smt.sentences import Sentences
from nmt.translation.settings import SearchSettings

# These are numbers of hypotheses. The stack search starts again with a larger arena if it needs one, but A* does not.
INITIAL_ARENA_SIZE = 1 << 15
ASTAR_ARENA_SIZE = 1 << 22


class Derivations(NamedTuple):
    """The best translations of one sentence, each as a sequence of phrase pairs. The best one comes first."""

    pairs: PhrasePairs
    paths: Ints  # [translation, phrase]: indices into `pairs`, padded with NONE
    features: Floats  # [translation, feature]

    def target_words(self) -> Sentences:
        """Return the word ids of each translation. A source word that is copied from position p is written as ~p."""
        phrase_lengths = np.where(self.paths == NONE, 0, self.pairs.lengths[self.paths])
        is_word = np.arange(self.pairs.words.shape[1]) < phrase_lengths[..., None]
        words = self.pairs.words[self.paths][is_word]
        return Sentences(words, np.append(0, phrase_lengths.sum(1).cumsum()))


def find_pairs(
    table: PhraseTable, source: Ints, search: SearchSettings, forced_targets: Mapping[int, Ints]
) -> PhrasePairs:
    """Return the pairs among which the search chooses its options, which are twice as many for each span."""
    return with_copies(table.look_up(source, 2 * search.options), len(source), forced_targets)


def pruning_of(search: SearchSettings, weights: Floats) -> Pruning:
    """Return the limits that the settings put on each stack, or on each cell of a chart."""
    return Pruning(
        stack_size=1 if search.name == "greedy" else search.stack_size,
        # Scores grow with the size of the weights, so the threshold must grow with it too.
        threshold=search.threshold * float(np.abs(weights).sum()),
        pop_limit=search.pop_limit,
    )


class Decoder:
    """A phrase-based decoder that works on word ids. Several threads may use it at once."""

    def __init__(self, table: PhraseTable, automaton: Automaton, token_maps: TokenMaps) -> None:
        self.table = table
        self.automaton = automaton
        self.token_maps = token_maps
        self._thread_local = threading.local()

    def build_problem(self, source: Ints, pairs: PhrasePairs, weights: Floats, search: SearchSettings) -> SearchProblem:
        """Return the problem of translating a sentence with these phrase pairs."""
        options = build_options(source, pairs, self.automaton, self.token_maps, weights, search.options)
        return SearchProblem(
            source_length=len(source),
            options=options,
            future_costs=future_cost_table(options),
            arcs=self.automaton.arcs,
            states=self.automaton.states,
            is_osm=self.token_maps.operational,
            weights=weights,
            distortion_limit=search.distortion_limit,
            completion_bound=0.0,
        )

    def decode(self, source: Ints, pairs: PhrasePairs, weights: Floats, search: SearchSettings, n: int) -> Derivations:
        """Return up to `n` different translations of `source` that are made of these pairs."""
        problem = self.build_problem(source, pairs, weights, search)
        pruning = pruning_of(search, weights)
        if search.name in ("stack", "greedy"):
            pruning = pruning._replace(pop_limit=0)
        arena, best = self._stack_search(problem, pruning)
        if search.name == "astar":
            arena, best = self._astar_search(problem, arena, best)
        paths = best_paths(problem, pairs.words, arena, best, n)
        return Derivations(pairs, paths.options, paths.features)

    def _stack_search(self, problem: SearchProblem, pruning: Pruning) -> tuple[Arena, int]:
        """Return the arena of the finished search and its best hypothesis."""
        if not hasattr(self._thread_local, "arena"):
            self._thread_local.arena = Arena.allocate(INITIAL_ARENA_SIZE)
        arena = self._thread_local.arena
        while True:
            arena.reset(self.automaton.starts)
            best = stack_search(problem, arena, pruning)
            if best != ARENA_FULL:
                return arena, best
            arena = Arena.allocate(4 * len(arena.hypotheses))

    def _astar_search(self, problem: SearchProblem, beam_arena: Arena, beam_best: int) -> tuple[Arena, int]:
        """Return the arena and the best hypothesis of A*, or those of the beam search if A* runs out of room."""
        # A* can drop every hypothesis that cannot reach the score of the beam search. The margin allows for rounding.
        lower_bound = beam_arena.hypotheses[beam_best]["score"] - 1e-3
        arena = Arena.allocate(ASTAR_ARENA_SIZE)
        arena.reset(self.automaton.starts)
        best = astar_search(with_admissible_heuristic(problem, self.automaton), arena, lower_bound)
        if best == ARENA_FULL:
            log.warning(
                f"a sentence of {problem.source_length} words is too long for search=astar; it gets search=beam"
            )
            return beam_arena, beam_best
        return arena, best
