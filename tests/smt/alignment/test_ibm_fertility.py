"""The kernels of IBM Models 3 to 5 are checked against the formulas of Brown et al. (1993), written plainly."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.smt.alignment import distortion, ibm_fertility
from nmt.smt.alignment.distortion import MAX_OFFSET, MIN_WEIGHT, WORD_CLASSES
from nmt.smt.alignment.hill_climbing import hill_climb
from nmt.smt.sentences import RESERVED, START

CLASS_IDS = len(RESERVED) + WORD_CLASSES
P1 = 0.1
models = st.sampled_from([3, 4, 5])
seeds = st.integers(0, 10**6)


class RandomPair:
    """A sentence pair with random parameters. Every word is different."""

    def __init__(self, number, seed, source_length, target_length):
        rng = np.random.default_rng(seed)
        self.number = number
        self.source = np.arange(source_length, dtype=np.int32)
        self.target = np.arange(target_length, dtype=np.int32)
        self.classes = ibm_fertility.WordClasses(
            *(rng.integers(len(RESERVED), CLASS_IDS, size, np.int32) for size in (source_length, target_length))
        )
        self.grid = rng.uniform(0.01, 1, (target_length, source_length)).astype(np.float32)
        self.null = rng.uniform(0.01, 1, target_length).astype(np.float32)
        self.fertility = rng.uniform(0.01, 1, (source_length, ibm_fertility.MAX_FERTILITY + 1))
        self.weights = rng.uniform(0.01, 1, distortion.table_shape(number))
        table = distortion.Distortion(number, np.pad(self.weights, ((0, 0), (1, 0))).cumsum(1))
        self.parameters = ibm_fertility.Parameters(self.fertility, table, self.classes, P1)
        self.model = ibm_fertility.pair_model(self.parameters, self.source, self.target, self.grid, self.null)
        self.start = rng.integers(0, source_length + 1, target_length)

    def choices(self, alignment):
        """Yield each choice of a position, as its row, its offset and all the offsets that it might have had."""
        positions = range(1, len(alignment) + 1)
        vacant = list(positions)
        previous_class = START
        centre = 0
        for i in range(1, len(self.source) + 1):
            cept = [j for j in positions if alignment[j - 1] == i]
            for k, j in enumerate(cept):
                word_class = self.classes.target[j - 1]
                row = CLASS_IDS**2 + word_class if k else previous_class * CLASS_IDS + word_class
                origin = cept[k - 1] if k else centre
                if self.number == 3:
                    row = int((i - 0.5) * len(alignment) // len(self.source))
                    yield row, j - row - 1, [other - row - 1 for other in positions]
                elif self.number == 4:
                    yield row, j - origin, [other - origin for other in positions if not k or other > origin]
                else:
                    before = sum(other <= origin for other in vacant)
                    with_room = vacant[: len(vacant) - len(cept[k + 1 :])]
                    offsets = {other: n + 1 - before for n, other in enumerate(with_room) if not k or other > origin}
                    yield row, offsets[j], list(offsets.values())
                    vacant.remove(j)
            if cept:
                previous_class = self.classes.source[i - 1]
                centre = math.ceil(sum(cept) / len(cept))

    def distortion_prob(self, alignment):
        def weight(row, offset):
            return self.weights[row, MAX_OFFSET + offset] if abs(offset) <= MAX_OFFSET else MIN_WEIGHT

        return math.prod(
            weight(row, offset) / sum(weight(row, other) for other in offsets)
            for row, offset, offsets in self.choices(alignment)
        )

    def prob(self, alignment):
        inserted = min(alignment.count(0), len(alignment) // 2)
        prob = math.comb(len(alignment) - inserted, inserted)
        prob *= P1**inserted * (1 - P1) ** (len(alignment) - 2 * inserted)
        prob *= ibm_fertility.EXCESS_PENALTY ** (alignment.count(0) - inserted)
        for i in self.source:
            fertility = alignment.count(i + 1)
            prob *= self.fertility[i, fertility] * (math.factorial(fertility) if self.number == 3 else 1)
        for j, position in enumerate(alignment):
            prob *= float(self.grid[j, position - 1] if position else self.null[j])
        return prob * self.distortion_prob(alignment)

    def neighbourhood(self, centre):
        found = {centre}
        for j, position in itertools.product(self.target, range(len(self.source) + 1)):
            found.add((*centre[:j], position, *centre[j + 1 :]))
        for j, k in itertools.combinations(self.target, 2):
            found.add((*centre[:j], centre[k], *centre[j + 1 : k], centre[j], *centre[k + 1 :]))
        return found


@given(models, seeds, st.sampled_from([(0, 2), (3, 0), (1, 1), (2, 7), (5, 4), (6, 9), (40, 60)]))
def test_the_probability_of_an_alignment_is_that_of_the_paper(number, seed, lengths):
    pair = RandomPair(number, seed, *lengths)
    log_prob = ibm_fertility.log_probability(pair.parameters, pair.model, pair.source, pair.start)
    assert log_prob == pytest.approx(math.log(pair.prob(tuple(pair.start))))


@pytest.mark.parametrize("number", [3, 4, 5])
def test_only_model_five_gives_all_its_probability_to_possible_sentences(number):
    pair = RandomPair(number, 1, 3, 6)
    pair.model.layout.target_classes[:] = len(RESERVED)
    # The source words have the fertilities 2, 1 and 2, and NULL has 1.
    alignments = set(itertools.permutations([1, 1, 2, 3, 3, 0]))
    total = sum(
        math.exp(distortion.log_distortion(pair.model.distortion, pair.model.layout, np.array(alignment)))
        for alignment in alignments
    )
    assert total == pytest.approx(1) if number == 5 else total < 0.5


@given(models, seeds, st.integers(0, 4), st.integers(0, 5))
def test_expectations_over_the_neighbourhood_equal_brute_force(number, seed, source_length, target_length):
    pair = RandomPair(number, seed, source_length, target_length)
    centre = pair.start.copy()
    neighbours = hill_climb(pair.model, centre, 0.0)
    probs = {alignment: pair.prob(alignment) for alignment in pair.neighbourhood(tuple(centre))}
    assert len(neighbours.ratios) == len(probs) - 1
    assert probs[tuple(centre)] == pytest.approx(max(probs.values()), rel=1e-5, abs=0)
    assert probs[tuple(centre)] >= pair.prob(tuple(pair.start))

    links = np.zeros((target_length, source_length + 1))
    fertilities = np.zeros_like(pair.fertility)
    placements = np.zeros_like(pair.weights)
    for alignment, prob in probs.items():
        posterior = prob / sum(probs.values())
        links[pair.target, np.array(alignment, int)] += posterior
        for i in pair.source:
            fertilities[i, alignment.count(i + 1)] += posterior
        for row, offset, _ in pair.choices(alignment):
            placements[row, MAX_OFFSET + offset] += posterior

    counts = ibm_fertility.Counts(number, np.zeros_like(fertilities), np.zeros_like(placements))
    ibm_fertility.count_neighbourhood(counts, pair.model, pair.source, centre, neighbours)
    np.testing.assert_allclose(ibm_fertility.link_posteriors(centre, neighbours, source_length), links, atol=1e-9)
    np.testing.assert_allclose(counts.fertility, fertilities, atol=1e-9)
    # The least probable neighbours are left out of these counts.
    np.testing.assert_allclose(counts.distortion, placements, atol=0.02)


@pytest.mark.parametrize("number", [3, 4, 5])
def test_a_pair_that_the_model_cannot_generate_still_gets_an_alignment(number):
    pair = RandomPair(number, 1, 1, 300)
    centre = pair.start.copy()
    neighbours = hill_climb(pair.model, centre, ibm_fertility.MIN_NEIGHBOUR_RATIO)
    assert math.isfinite(ibm_fertility.log_probability(pair.parameters, pair.model, pair.source, centre))
    assert ibm_fertility.link_posteriors(centre, neighbours, 1).sum(1) == pytest.approx(1)
