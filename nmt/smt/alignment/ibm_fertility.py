"""Trains IBM Models 3, 4 and 5, by EM over the neighbourhood of a hill-climbed alignment.

In these models each source word draws its fertility, which is the number of target words that it generates. After each
of those words, NULL generates one more with a fixed probability. Then the words are translated, and put in their
places. The three models differ in that last step, the distortion.

The sum over all alignments has no efficient form. So the E step climbs from the HMM's Viterbi alignment, and sums over
the alignment that it reaches and its neighbours.

Brown et al. (1993), "The Mathematics of Statistical Machine Translation: Parameter Estimation".
Och and Ney (2003), "A Systematic Comparison of Various Statistical Alignment Models".
"""

import math
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, kernel, leaf_kernel
from nmt.smt.alignment.distortion import (
    Distortion,
    count_placements,
    estimate_distortion,
    log_distortion,
    new_layout,
    table_shape,
)
from nmt.smt.alignment.grids import Block, count_fertilities, mark_links, pair_grid
from nmt.smt.alignment.hill_climbing import (
    Neighbours,
    PairModel,
    go_to_neighbour,
    hill_climb,
    return_to_centre,
)
from nmt.smt.alignment.hmm import HmmModel, viterbi
from nmt.smt.alignment.model import AlignmentModel, smooth_rows

MAX_FERTILITY = 9
# The paper calls this p1. It is fixed, because deficient models tend to give too many words to NULL (Och and Ney).
NULL_INSERTION = 0.05
# A word that the model cannot generate multiplies the probability by this instead of by 0, so every pair has an
# alignment. That is a word beyond MAX_FERTILITY, or one that gives NULL more than half of the target.
EXCESS_PENALTY = 1e-4
MIN_NEIGHBOUR_RATIO = 1e-3
_PRIOR_COUNT = 20.0
# An alignment with a lower posterior adds nothing to the counts of distortion.
_MIN_COUNTED_POSTERIOR = 1e-3


class WordClasses(NamedTuple):
    """The class of each word id, in the language that generates and in the one that is generated."""

    source: Ints
    target: Ints


class Parameters(NamedTuple):
    """The parameters of a model, apart from the translation table."""

    fertility_probs: Floats  # [source word, fertility]
    distortion: Distortion
    classes: WordClasses
    null_insertion: float


class Counts(NamedTuple):
    """The expected counts from which the parameters of a model are estimated."""

    model: int
    fertility: Floats
    distortion: Floats


class IbmFertilityModel(AlignmentModel):
    """IBM Model 3, 4 or 5 of one direction.

    Its first iteration counts in the alignments of the model before it. That is `previous`, or else the HMM.
    """

    def __init__(self, model: int, hmm: HmmModel, classes: WordClasses, previous: "IbmFertilityModel | None") -> None:
        self._model = model
        self._hmm = hmm
        self._classes = classes
        self.parameters: Parameters | None = previous.parameters if previous else None
        self._fertility_size = len(classes.source) * (MAX_FERTILITY + 1)

    def e_step(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> tuple[float, Floats]:
        """Estimate the posteriors. The log-likelihood is that of the neighbourhoods, not of all alignments."""
        flat_counts = np.zeros(self._fertility_size + math.prod(table_shape(self._model)))
        counts = self._view_as_counts(flat_counts)
        jumps = self._hmm.jumps
        if self.parameters is None:
            _count_viterbi_alignments(block, probs, null_probs, jumps, self._classes, counts)
            return self._hmm.e_step(block, probs, null_probs, seed)[0], flat_counts
        return _e_step(block, probs, null_probs, jumps, self.parameters, counts, MIN_NEIGHBOUR_RATIO), flat_counts

    def m_step(self, counts: Floats) -> None:
        _, fertility_counts, distortion_counts = self._view_as_counts(counts)
        fertility_probs = smooth_rows(fertility_counts, _PRIOR_COUNT)
        distortion = estimate_distortion(self._model, distortion_counts)
        self.parameters = Parameters(fertility_probs, distortion, self._classes, NULL_INSERTION)

    def mark_best_links(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> None:
        assert self.parameters is not None
        _mark_climbed_links(block, probs, null_probs, self._hmm.jumps, self.parameters, MIN_NEIGHBOUR_RATIO)

    def _view_as_counts(self, flat_counts: Floats) -> Counts:
        fertility_counts, distortion_counts = np.split(flat_counts, [self._fertility_size])
        return Counts(
            self._model,
            fertility_counts.reshape(-1, MAX_FERTILITY + 1),
            distortion_counts.reshape(table_shape(self._model)),
        )


@kernel
def _words_of_pair(block: Block, pair: int) -> tuple[Ints, Ints]:
    source = block.source
    target = block.target
    return (
        source.words[source.starts[pair] : source.starts[pair + 1]],
        target.words[target.starts[pair] : target.starts[pair + 1]],
    )


@kernel
def _classes_of(classes: Ints, words: Ints) -> Ints:
    return classes[words]


@kernel
def pair_model(parameters: Parameters, source: Ints, target: Ints, grid: Floats, null_probs: Floats) -> PairModel:
    """Gather the factors of one sentence pair, whose words are `source` and `target`."""
    target_length, source_length = grid.shape
    translation = np.empty((target_length, source_length + 1))
    for j in range(target_length):
        translation[j, 0] = null_probs[j]
        for i in range(source_length):
            translation[j, i + 1] = grid[j, i]

    ratios = np.full((source_length + 1, target_length + 1), EXCESS_PENALTY)
    p1 = parameters.null_insertion
    # With f words from NULL, the factor is binomial(J - f, f) * p1 ** f * (1 - p1) ** (J - 2 * f).
    for fertility in range(target_length // 2):
        unfollowed = target_length - 2 * fertility
        binomial_ratio = unfollowed * (unfollowed - 1) / ((target_length - fertility) * (fertility + 1))
        ratios[0, fertility] = binomial_ratio * p1 / (1 - p1) ** 2
    for i, word in enumerate(source):
        for fertility in range(min(MAX_FERTILITY, target_length + 1)):
            ratio = parameters.fertility_probs[word, fertility + 1] / parameters.fertility_probs[word, fertility]
            # Model 3 can place the f words of a cept in any of f! orders.
            orders = fertility + 1 if parameters.distortion.model == 3 else 1
            ratios[i + 1, fertility] = ratio * orders

    layout = new_layout(_classes_of(parameters.classes.source, source), _classes_of(parameters.classes.target, target))
    return PairModel(translation, ratios, parameters.distortion, layout)


@kernel
def log_probability(parameters: Parameters, model: PairModel, source: Ints, alignment: Ints) -> float:
    """Return log p(target, alignment | source)."""
    # This starts with the factors of fertility 0. Each link then raises one fertility.
    log_prob = len(alignment) * math.log(1 - parameters.null_insertion)
    for word in source:
        log_prob += math.log(parameters.fertility_probs[word, 0])
    fertilities = np.zeros(len(source) + 1, np.int64)
    for j, position in enumerate(alignment):
        log_prob += math.log(model.translation[j, position] * model.fertility_ratios[position, fertilities[position]])
        fertilities[position] += 1
    return log_prob + log_distortion(model.distortion, model.layout, alignment)


@kernel
def link_posteriors(centre: Ints, neighbours: Neighbours, source_length: int) -> Floats:
    """Return the posterior of each link within a neighbourhood, as [target word, source position]."""
    total = 1 + neighbours.ratios.sum()
    posteriors = np.zeros((len(centre), source_length + 1))
    for j, position in enumerate(centre):
        posteriors[j, position] = 1
    for index, ratio in enumerate(neighbours.ratios):
        is_move = neighbours.words[index, 0] == neighbours.words[index, 1]
        for k in range(1 if is_move else 2):
            j = neighbours.words[index, k]
            posteriors[j, centre[j]] -= ratio / total
            posteriors[j, neighbours.positions[index, k]] += ratio / total
    return posteriors


@leaf_kernel
def _count_fertility(counts: Counts, word: int, fertility: int, posterior: float) -> None:
    counts.fertility[word, min(fertility, MAX_FERTILITY)] += posterior


@kernel
def count_neighbourhood(counts: Counts, model: PairModel, source: Ints, centre: Ints, neighbours: Neighbours) -> None:
    """Add the expected fertilities and placements of a neighbourhood to `counts`."""
    total = float(1 + neighbours.ratios.sum())
    fertilities = count_fertilities(centre, len(source) + 1)
    for i, word in enumerate(source):
        _count_fertility(counts, word, fertilities[i + 1], 1.0)
    count_placements(counts.model, counts.distortion, model.layout, centre, 1 / total)

    changed = centre.copy()
    for index, ratio in enumerate(neighbours.ratios):
        posterior = ratio / total
        j = neighbours.words[index, 0]
        if j == neighbours.words[index, 1]:  # Only a move changes fertilities.
            for position, change in ((centre[j], -1), (neighbours.positions[index, 0], 1)):
                if position > 0:
                    _count_fertility(counts, source[position - 1], fertilities[position], -posterior)
                    _count_fertility(counts, source[position - 1], fertilities[position] + change, posterior)
        if posterior >= _MIN_COUNTED_POSTERIOR:
            go_to_neighbour(changed, neighbours, index)
            count_placements(counts.model, counts.distortion, model.layout, changed, posterior)
            return_to_centre(changed, centre, neighbours, index)


@kernel
def _e_step(
    block: Block,
    probs: Floats,
    null_probs: Floats,
    jumps: Floats,
    parameters: Parameters,
    counts: Counts,
    min_ratio: float,
) -> float:
    log_likelihood = 0.0
    for pair in range(len(block.grid_starts) - 1):
        source, target = _words_of_pair(block, pair)
        grid = pair_grid(block, probs, pair)
        pair_null_probs = null_probs[block.target.starts[pair] :]
        model = pair_model(parameters, source, target, grid, pair_null_probs)
        alignment = viterbi(grid, pair_null_probs, jumps)
        neighbours = hill_climb(model, alignment, min_ratio)

        log_likelihood += log_probability(parameters, model, source, alignment) + math.log1p(neighbours.ratios.sum())
        count_neighbourhood(counts, model, source, alignment, neighbours)
        posteriors = link_posteriors(alignment, neighbours, len(source))
        for j in range(len(target)):
            pair_null_probs[j] = posteriors[j, 0]
            for i in range(len(source)):
                grid[j, i] = posteriors[j, i + 1]
    return log_likelihood


@kernel
def _count_viterbi_alignments(
    block: Block, probs: Floats, null_probs: Floats, jumps: Floats, classes: WordClasses, counts: Counts
) -> None:
    for pair in range(len(block.grid_starts) - 1):
        source, target = _words_of_pair(block, pair)
        alignment = viterbi(pair_grid(block, probs, pair), null_probs[block.target.starts[pair] :], jumps)
        fertilities = count_fertilities(alignment, len(source) + 1)
        for i, word in enumerate(source):
            _count_fertility(counts, word, fertilities[i + 1], 1.0)
        layout = new_layout(_classes_of(classes.source, source), _classes_of(classes.target, target))
        count_placements(counts.model, counts.distortion, layout, alignment, 1.0)


@kernel
def _mark_climbed_links(
    block: Block, probs: Floats, null_probs: Floats, jumps: Floats, parameters: Parameters, min_ratio: float
) -> None:
    for pair in range(len(block.grid_starts) - 1):
        source, target = _words_of_pair(block, pair)
        grid = pair_grid(block, probs, pair)
        pair_null_probs = null_probs[block.target.starts[pair] :]
        alignment = viterbi(grid, pair_null_probs, jumps)
        hill_climb(pair_model(parameters, source, target, grid, pair_null_probs), alignment, min_ratio)
        mark_links(grid, alignment)
