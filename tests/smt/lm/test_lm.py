import math
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmt import UserError
from nmt.smt import pruning
from nmt.smt.classes import cluster_words
from nmt.smt.lm import operations as op
from nmt.smt.lm.arpa import arpa_lines, read_arpa
from nmt.smt.lm.automaton import build_automaton, ngram_model_of, score_token
from nmt.smt.lm.kneser_ney import FALLBACK_DISCOUNTS, estimate_discounts, estimate_kneser_ney
from nmt.smt.sentences import END, START, UNKNOWN
from tests.smt.support import as_links, encode, parse_links

texts = st.lists(
    st.lists(st.sampled_from(["a", "b", "c", "<s>", "\\</s>"]), max_size=7).map(" ".join), min_size=1, max_size=12
)


def log_probs(automaton, tokens, model=0):
    state, scores = automaton.starts[model], []
    for token in tokens:
        log_prob, state = score_token(automaton.arcs, automaton.states, state, int(token))
        scores.append(log_prob)
    return scores


@given(texts, st.integers(1, 7), st.lists(st.integers(0, 20), max_size=6))
def test_probabilities_sum_to_one_after_any_history(lines, order, history):
    sentences, vocabulary = encode(lines)
    automaton = build_automaton([estimate_kneser_ney(sentences, len(vocabulary), order)])
    words = [UNKNOWN, *range(3, len(vocabulary))]
    history = [words[k % len(words)] for k in history]
    following = {token: log_probs(automaton, [*history, token])[-1] for token in [END, *words]}
    assert sum(map(math.exp, following.values())) == pytest.approx(1, abs=1e-4)
    assert all(automaton.lowest[0] - 1e-5 <= p <= automaton.highest[0, token] + 1e-5 for token, p in following.items())


def plain_kneser_ney(sentences, vocabulary_size, order, first_pruned_order):
    """Return p(token | history), computed from the counts of all n-grams."""
    raw = Counter()
    for n in range(sentences.size):
        tokens = (START, *sentences.select_range(n, n + 1).words.tolist(), END)
        raw.update(tokens[i : i + length] for length in range(1, order + 1) for i in range(len(tokens) - length + 1))
    counts = Counter(ngram[1:] for ngram in raw if len(ngram) > 1)
    counts.update({ngram: count for ngram, count in raw.items() if len(ngram) == order or ngram[0] == START})
    del counts[(START,)]

    def prob(history, token):
        lower = prob(history[1:], token) if history else 1 / (vocabulary_size - 1)
        same_order = {ngram: count for ngram, count in counts.items() if len(ngram) == len(history) + 1}
        discounts = estimate_discounts(np.array(list(same_order.values()), int))
        following = {ngram: count for ngram, count in same_order.items() if ngram[:-1] == history}
        kept = {
            ngram[-1]: (count - discounts[min(count, 3)]) / sum(following.values())
            for ngram, count in following.items()
            if len(ngram) < first_pruned_order or raw[ngram] > 1
        }
        return kept.get(token, 0) + (1 - sum(kept.values())) * lower

    return prob


@given(texts, st.integers(1, 5), st.booleans())
def test_the_estimate_equals_the_formula_with_and_without_pruning(lines, order, is_pruned):
    sentences, vocabulary = encode(lines)
    with patch("nmt.smt.lm.kneser_ney.should_prune_ngrams", return_value=is_pruned):
        automaton = build_automaton([estimate_kneser_ney(sentences, len(vocabulary), order)])
    prob = plain_kneser_ney(sentences, len(vocabulary), order, 3 if is_pruned else 99)
    tokens = (START, *sentences.words[:12].tolist(), UNKNOWN, END)
    expected = [math.log(prob(tokens[max(0, i - order + 1) : i], tokens[i])) for i in range(1, len(tokens))]
    assert log_probs(automaton, tokens[1:]) == pytest.approx(expected, abs=1e-4)


def test_singletons_are_pruned_only_if_they_are_many_and_seldom_recur():
    assert pruning.should_prune_singletons(1_000_000, 10_000, 0.1)
    assert not pruning.should_prune_singletons(1_000_000, 100_000, 0.1)
    assert not pruning.should_prune_singletons(1000, 10, 0.1)
    assert not pruning.should_prune_singletons(1_000_000, 0, 0)


def test_the_more_space_singleton_ngrams_take_the_more_often_they_must_recur():
    assert not pruning.should_prune_ngrams(1_000_000, 100_000, 0.1)
    assert pruning.should_prune_ngrams(10_000_000, 1_000_000, 0.1)
    assert not pruning.should_prune_ngrams(10_000_000, 1_000_000, 0)


@given(texts, st.integers(1, 4))
def test_a_model_comes_back_from_the_automaton(lines, order):
    sentences, vocabulary = encode([*lines, "a b c a"])
    models = [estimate_kneser_ney(sentences, len(vocabulary), n) for n in (2, order)]
    for index, model in enumerate(models):
        again = ngram_model_of(build_automaton(models), index)
        assert list(arpa_lines(again, vocabulary)) == list(arpa_lines(model, vocabulary))


def test_discounts_follow_the_formula_or_fall_back():
    assert estimate_discounts(np.repeat([1, 2, 3, 4], [10, 5, 3, 2])) == pytest.approx([0, 0.5, 1.1, 3 - 4 / 3])
    assert tuple(estimate_discounts(np.array([1, 1, 2]))) == FALLBACK_DISCOUNTS


def test_perplexity_and_counts_are_kenlms(public_data):
    train, valid = (
        (public_data / f"multi30k/tok/{name}.lc.norm.tok.de").read_text().splitlines() for name in ("train", "val")
    )
    sentences, vocabulary = encode(train)
    model = estimate_kneser_ney(sentences, len(vocabulary), 5)
    assert np.diff(model.starts).tolist() == [18725, 95945, 189550, 249575, 266998]
    automaton, lines = build_automaton([model]), [[*vocabulary.look_up(line.split()), END] for line in valid]
    scores, known = np.concatenate([log_probs(automaton, line) for line in lines]), np.concatenate(lines) != UNKNOWN
    assert math.exp(-scores.mean()) == pytest.approx(50.35, rel=0.001)
    assert math.exp(-scores[known].mean()) == pytest.approx(38.58, rel=0.001)


@given(texts, st.integers(1, 4))
def test_a_model_survives_arpa(tmp_path_factory, lines, order):
    sentences, vocabulary = encode(lines)
    model, file = estimate_kneser_ney(sentences, len(vocabulary), order), tmp_path_factory.getbasetemp() / "lm.arpa"
    file.write_text("\n".join(arpa_lines(model, vocabulary)))
    again, words = read_arpa(str(file))
    assert words.words() == vocabulary.words()
    both, tokens = build_automaton([model, again]), [*sentences.words[::-1], UNKNOWN, *sentences.words, END]
    assert log_probs(both, tokens, 1) == pytest.approx(log_probs(both, tokens, 0), abs=1e-4)


PRUNED = """\\data\\
\\1-grams:
-99 <s> -0.5
-1 </s>
-0.7 a -0.2
-0.9 b -0.1
\\2-grams:
-0.3 <s> a -0.4
\\3-grams:
-0.05 <s> a b
\\end\\
"""


def test_a_pruned_model_backs_off_past_what_it_lacks(tmp_path):
    (tmp_path / "lm").write_text(PRUNED)
    model, vocabulary = read_arpa(str(tmp_path / "lm"))
    automaton = build_automaton([model])
    for line, expected in [("a b a", [-0.3, -0.05, -0.1 - 0.7]), ("a a", [-0.3, -0.4 - 0.2 - 0.7])]:
        assert np.array(log_probs(automaton, vocabulary.look_up(line.split()))) / math.log(10) == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [(PRUNED[:-6], "not a whole ARPA"), (PRUNED.replace("<s> a b", "<s> a x"), "line 10"), ("a b", "ARPA")],
)
def test_a_broken_arpa_file_is_refused(tmp_path, text, message):
    (tmp_path / "lm").write_text(text)
    with pytest.raises(UserError, match=message):
        read_arpa(str(tmp_path / "lm"))


def test_classes_gather_words_that_stand_in_the_same_places():
    kinds = [["the", "a"], ["cat", "dog", "fox"], ["runs", "sleeps", "eats", "waits"]]
    sentences, vocabulary = encode([f"{a} {b} {c}" for a in kinds[0] for b in kinds[1] for c in kinds[2]])
    classes = cluster_words(sentences, len(vocabulary), 3)
    assert sorted(tuple(set(classes[vocabulary.look_up(kind)])) for kind in kinds) == [(3,), (4,), (5,)]
    assert classes[[UNKNOWN, START, END]].tolist() == [UNKNOWN, START, END]


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ("0-0 1-1 2-2 3-3", "G G G G"),
        ("0-0 3-1 1-2 2-3", "G gap G back G G"),
        ("1-0 0-1 2-2 3-3", "gap G back G forward G G"),
        ("1-0 3-1 0-2 2-3", "gap G gap G back2 G back G"),
        ("3-0 1-1 2-2 0-3", "gap G back gap G G back G"),
        ("1-0 2-1 2-3", "G G G G G G"),
    ],
)
def test_operations_insert_gaps_and_jump(links, expected):
    source, target = encode(["a b c d"])[0], encode(["w x y z"])[0]
    sequence, _ = op.operation_sequences(source, target, as_links(source, target, [parse_links(links)]))
    names = {op.INSERT_GAP: "gap", op.JUMP_FORWARD: "forward", op.JUMP_BACK: "back", op.JUMP_BACK + 1: "back2"}
    assert " ".join(names.get(token, "G") for token in sequence.words.tolist()) == expected


@given(texts, st.integers(1, 4))
def test_whole_sentences_score_as_the_decoders_automaton_scores_them(lines, order):
    sentences, vocabulary = encode(lines)
    model = estimate_kneser_ney(sentences.select_range(0, 1 + sentences.size // 2), len(vocabulary), order)
    automaton = build_automaton([model])
    expected = [
        sum(log_probs(automaton, [*sentences.select_range(n, n + 1).words, END])) for n in range(sentences.size)
    ]
    assert model.sentence_log_probs(sentences) == pytest.approx(expected, abs=1e-3)
