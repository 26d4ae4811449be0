import itertools
import math
import random
import re
from collections import Counter
from typing import get_args

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt.corpus.lines import read_lines
from nmt.evaluation.alignment_error import alignment_scores, parse_gold
from nmt.smt.alignment import aligner, fertility, hmm
from nmt.smt.alignment.grids import Links
from nmt.smt.alignment.ibm import IbmModel
from nmt.smt.alignment.symmetrize import symmetrize
from nmt.smt.settings import Aligner, AlignSettings
from tests.smt.support import encode, grids, noise, parse_links


def test_model_one_follows_the_textbook():
    (source, german), (target, english) = (
        encode(["das haus", "das buch", "ein buch"]),
        encode(["the house", "the book", "a book"]),
    )
    trainer = aligner.Aligner(source, target, AlignSettings(agreement=False), 1, 1)
    pair_ids = {
        (german.words()[f], english.words()[e]): n
        for n, (f, e) in enumerate(zip(*trainer.word_pairs.words(), strict=True))
    }
    wanted = [pair_ids[pair] for pair in [("das", "the"), ("das", "house"), ("ein", "book"), ("ein", "a")]]
    for probs, inverse_likelihood in [
        ([0.25, 0.25, 0.25, 0.25], 4096),
        ([0.5, 0.25, 0.5, 0.5], 202.3),
        ([0.6364, 0.1818, 0.4286, 0.5714], 148.6),
        ([0.7479, 0.1313, 0.3466, 0.6534], 115.0),
    ]:
        assert trainer.tables[0].probs[wanted] == pytest.approx(probs, abs=1e-4)
        perplexity, _ = trainer.iterate([IbmModel(0, null_prior=0)] * 2)
        assert perplexity**6 == pytest.approx(inverse_likelihood, abs=0.06)


def random_pair(seed, rows, columns):
    rng = np.random.default_rng(seed)
    grid, null = (rng.uniform(0.01, 1, shape).astype(np.float32) for shape in ((rows, columns), rows))
    return grid, null, rng.uniform(0.01, 1, 2 * columns + 3)


def enumerate_hmm(grid, null, jumps):
    """Yield every alignment (a position per word, 0 for NULL) with its probability and its jumps."""
    (rows, columns), middle = grid.shape, len(jumps) // 2
    for positions in itertools.product(range(columns + 1), repeat=rows):
        prob, previous, taken = 1.0, 0, []
        for j, position in enumerate(positions):
            if position:
                total = sum(jumps[middle + other - previous] for other in range(1, columns + 1))
                prob *= (
                    (1 - hmm.NULL_PRIOR) * jumps[middle + position - previous] / total * float(grid[j, position - 1])
                )
                taken, previous = [*taken, middle + position - previous], position
            else:
                prob *= hmm.NULL_PRIOR * float(null[j])
        yield positions, prob * jumps[middle + columns + 1 - previous], [*taken, middle + columns + 1 - previous]


def posteriors(weighted, rows, columns):
    result = np.zeros((rows, columns + 1))
    for positions, prob in weighted:
        result[np.arange(rows), list(positions)] += prob
    return result / sum(prob for _, prob in weighted)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4))
def test_forward_backward_and_viterbi_equal_brute_force(seed, rows, columns):
    grid, null, jumps = random_pair(seed, rows, columns)
    everything = list(enumerate_hmm(grid, null, jumps))
    total, counts, expected_counts = sum(prob for _, prob, _ in everything), np.zeros_like(jumps), np.zeros_like(jumps)
    for _, prob, taken in everything:
        np.add.at(expected_counts, taken, prob / total)

    assert tuple(hmm.viterbi(grid, null, jumps)) == max(everything, key=lambda alignment: alignment[1])[0]
    assert hmm.forward_backward(grid, null, jumps, counts) == pytest.approx(math.log(total), abs=1e-5)
    assert np.column_stack([null, grid]) == pytest.approx(
        posteriors([e[:2] for e in everything], rows, columns), abs=1e-5
    )
    assert counts == pytest.approx(expected_counts, abs=1e-5)


def test_the_fertility_sampler_approaches_the_exact_posteriors():
    grid, null, jumps = random_pair(1, 3, 3)
    table = np.full((3, fertility.MAX_FERTILITY + 1), 0.05)
    table[[0, 1, 2], [2, 1, 0]] = 0.3
    plain = [(positions, prob) for positions, prob, _ in enumerate_hmm(grid, null, jumps)]
    exact = posteriors([(a, p * math.prod(table[i, a.count(i + 1)] for i in range(3))) for a, p in plain], 3, 3)
    assert np.abs(exact - posteriors(plain, 3, 3)).max() > 0.2

    numba.njit(lambda: np.random.seed(0))()
    fertility.gibbs_sample(grid, null, np.arange(3, dtype=np.int32), jumps, table, np.zeros_like(table), 200_000)
    assert np.column_stack([null, grid]) == pytest.approx(exact, abs=0.02)


def symmetrized(forward, backward, sizes, method):
    source, target = (encode(["w " * size])[0] for size in sizes)
    (block, a), (_, b) = grids(source, target, [forward]), grids(source, target, [backward])
    return set(Links.from_grids(block, symmetrize(block, a, b, method)).pair_links(0))


def test_the_textbook_symmetrisation():
    a, b = parse_links("0-0 1-1 2-1 3-4 4-6 5-8 6-7"), parse_links("0-0 1-5 2-1 3-2 3-3 3-4 4-6 5-8 6-7")
    both = parse_links("0-0 2-1 3-4 4-6 5-8 6-7")
    assert symmetrized(a, b, (7, 9), "intersection") == both
    assert symmetrized(a, b, (7, 9), "grow-diag") == both | parse_links("1-1 3-2 3-3")
    assert symmetrized(a, b, (7, 9), "grow-diag-final-and") == both | parse_links("1-1 3-2 3-3")
    assert symmetrized(a, b, (7, 9), "grow-diag-final") == a | b


link_sets = st.sets(st.tuples(st.integers(0, 4), st.integers(0, 5)), max_size=8)


@given(link_sets, link_sets, st.sampled_from(["grow-diag-final", "grow-diag-final-and"]))
def test_growing_lies_between_intersection_and_union(a, b, method):
    grown, final, union = (symmetrized(a, b, (5, 6), name) for name in ("grow-diag", method, "union"))
    assert a & b <= grown <= final <= union == a | b


def shuffled_words():
    """Return word-for-word translations with the first two words swapped, and three pairs with an empty side."""
    rng = random.Random(0)
    sentences = [rng.sample(range(40), rng.randint(3, 7)) for _ in range(400)]
    sources = [" ".join(f"s{w}" for w in s) for s in sentences] + ["", "s1", ""]
    targets = [" ".join(f"t{w}" for w in [s[1], s[0], *s[2:]]) for s in sentences] + ["t1", "", ""]
    return sources, targets, [[(0, 1), (1, 0), *((k, k) for k in range(2, len(s)))] for s in sentences] + [[]] * 3


def align(sources, targets, threads=1, **settings):
    (source, source_vocabulary), (target, target_vocabulary) = encode(sources), encode(targets)
    links = aligner.align(
        source,
        target,
        (source_vocabulary, target_vocabulary),
        AlignSettings(**{"symmetrize": "posterior"} | settings),
        1,
        threads,
    )
    return [links.pair_links(n) for n in range(len(sources))]


@pytest.mark.parametrize("name", ["ibm1", "ibm2", "hmm", "fertility", "ibm3", "ibm4", "ibm5"])
@pytest.mark.parametrize("settings", [{}, {"agreement": False, "prior": 0.01, "symmetrize": "grow-diag-final-and"}])
def test_every_aligner_finds_a_word_for_word_translation(name, settings, caplog):
    caplog.set_level("DEBUG", "nmt")
    sources, targets, expected = shuffled_words()
    right = Counter(a == b for a, b in zip(align(sources, targets, aligner=name, **settings), expected, strict=True))
    assert right[False] <= 4
    assert f"{name}: perplexity" in caplog.text


@pytest.mark.parametrize("name", get_args(Aligner))
def test_the_seed_moves_the_links_of_exactly_the_aligners_that_say_so(name):
    sources, targets, _ = noise(0, length=6)
    (source, source_words), (target, target_words) = encode(sources), encode(targets)
    settings = AlignSettings(aligner=name)

    def links(seed):
        found = aligner.align(source, target, (source_words, target_words), settings, seed=seed, threads=1)
        return [found.pair_links(n) for n in range(source.size)]

    assert (links(1) != links(2)) == settings.uses_seed()


def test_links_depend_neither_on_threads_nor_on_what_is_cached(monkeypatch):
    sources, targets, _ = shuffled_words()
    targets = targets[1:200] + targets[:1] + targets[200:]
    monkeypatch.setattr(aligner, "BLOCK_CELLS", 500)
    expected = align(sources, targets, aligner="fertility")
    monkeypatch.setattr(aligner, "CACHED_BLOCKS", 2)
    assert align(sources, targets, threads=3, aligner="fertility") == expected


def test_a_large_corpus_is_aligned_with_only_its_likely_word_pairs(monkeypatch, caplog):
    caplog.set_level("DEBUG", "nmt")
    sources, targets, expected = shuffled_words()
    monkeypatch.setattr(aligner, "SHARD_CELLS", sum(len(links) ** 2 for links in expected) // 3)
    assert sum(a != b for a, b in zip(align(sources, targets), expected, strict=True)) <= 4
    kept = int(re.search(r"([\d,]+) likely pairs", caplog.text)[1].replace(",", ""))
    words = [{word for line in side for word in line.split()} for side in (sources, targets)]
    assert len(words[0]) <= kept < len(words[0]) * len(words[1]) / 2


def test_error_rate_counts_sure_and_possible_links():
    golds = parse_gold(["0-0 1-1 2?2 3-3"], "gold", [(4, 4)])
    scores = alignment_scores([[(0, 0), (2, 2), (1, 2), (3, 3)]], golds)
    assert scores == pytest.approx({"precision": 75, "recall": 200 / 3, "aer": 100 * (1 - 5 / 7)})


def test_the_defaults_align_the_hansards_well(public_data):
    sources, targets = (list(read_lines(str(public_data / f"hansards/corpus.{side}.gz"))) for side in ("en", "fr"))
    lengths = [(len(a.split()), len(b.split())) for a, b in zip(sources, targets, strict=True)]
    golds = parse_gold(read_lines(str(public_data / "hansards/gold.txt")), "gold", lengths)
    assert alignment_scores(align(sources, targets, threads=2)[: len(golds)], golds)["aer"] <= 7.0
