import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmt
from nmt.smt.phrase import em
from nmt.smt.phrase.extract import phrase_extractor
from tests.smt.support import aligned_corpus, noise
from tests.support import phrase_settings


def segmentations(arcs, position, end):
    """Yield every way to get from `position` to `end`, as a tuple of arcs. None stands for a word that is skipped."""
    if position == end:
        yield ()
        return
    yield from ((None, *rest) for rest in segmentations(arcs, position + 1, end))
    for index, arc in arcs.items():
        if arc["source_start"] == position:
            yield from ((index, *rest) for rest in segmentations(arcs, position + arc["source_length"], end))


def keys_of(arc):
    return (arc["source_hash"], arc["target_hash"]), (arc["source_hash"], None), (None, arc["target_hash"])


@given(st.integers(0, 10**6))
def test_posteriors_equal_brute_force_with_each_sentence_left_out(seed):
    corpus, _ = aligned_corpus(*noise(seed, pairs=6))
    occurrences = np.sort(phrase_extractor(corpus, 3).extract(0), order="source_start")
    old = np.random.default_rng(seed).uniform(0.1, 1, len(occurrences))
    expected = np.zeros(len(occurrences))
    expected_log_likelihood = 0
    for start in corpus.source.starts[:-1]:
        arcs = {index: arc for index, arc in enumerate(occurrences) if start <= arc["source_start"] < start + 4}
        counts = Counter()
        for index in set(range(len(occurrences))) - arcs.keys():
            counts.update(dict.fromkeys(keys_of(occurrences[index]), old[index]))
        probs = {None: math.exp(em.SKIPPED_WORD)}
        for index, arc in arcs.items():
            pair, source, target = (counts[key] for key in keys_of(arc))
            unseen = math.exp(em.UNSEEN_PER_WORD * (arc["source_length"] + arc["target_length"]))
            probs[index] = max(unseen, pair and pair / math.sqrt(source * target))
        paths = {path: math.prod(map(probs.get, path)) for path in segmentations(arcs, start, start + 4)}
        total = sum(paths.values())
        expected_log_likelihood += math.log(total)
        for index in arcs:
            expected[index] = sum(prob for path, prob in paths.items() if index in path) / total

    lattices = em.build_lattices(occurrences, np.arange(len(occurrences)), corpus.source)
    log_likelihood, posteriors = em.e_step(lattices, old)
    assert log_likelihood == pytest.approx(expected_log_likelihood)
    assert posteriors == pytest.approx(expected, abs=1e-6)


def test_a_pair_that_only_one_sentence_has_does_not_take_over():
    corpus, _ = aligned_corpus(["a b", "a", "b"], ["x y", "x", "y"], [{(0, 0), (1, 1)}, {(0, 0)}, {(0, 0)}])
    occurrences = em.weigh_by_em(phrase_extractor(corpus, 7), corpus.source).extract(0)
    posteriors = occurrences["weight"] - em.BASE_WEIGHT
    assert posteriors == pytest.approx(np.where(occurrences["source_length"] == 1, 1, 0), abs=1e-3)


def test_a_system_trains_by_em_and_tunes_by_likelihood(tmp_path, caplog):
    settings = {"model": {"name": "phrase", "estimate": "em"}, "tune": {"method": "likelihood", "iterations": 2}}
    caplog.set_level("DEBUG", "nmt")
    run = nmt.train(**phrase_settings(tmp_path, **settings)).path
    assert "EM iteration 2" in caplog.text
    assert nmt.load(run).translate(["The man sees the red book."]) == ["Der Mann sieht das rote Buch."]


def test_a_corpus_that_is_too_large_is_refused_before_alignment(tmp_path, monkeypatch):
    monkeypatch.setattr(em, "MAX_SOURCE_WORDS", 100)
    with pytest.raises(nmt.UserError, match=r"at most 100 source words.*use model\.estimate=count"):
        nmt.train(**phrase_settings(tmp_path, model={"name": "phrase", "estimate": "em"}))
    assert not (tmp_path / "run").exists()
