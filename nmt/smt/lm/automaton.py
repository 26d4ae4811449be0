"""Turns back-off n-gram models into a finite-state automaton, which the decoders can query quickly.

A state is one integer. It stands for the longest part of the history that can still change a probability, so more
hypotheses can be recombined. The arcs of a state lie together in the order of their tokens, as in a trie. Several
models share the arrays, each with its own range of states, so a decoder treats them all alike.

The short states follow Heafield (2011), "KenLM: Faster and Smaller Language Model Queries".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Flags, Floats, Ints, Records, int64, leaf_kernel
from nmt.smt.lm.ngrams import NgramModel
from nmt.smt.sentences import END, START, Sentences

# The field names of these two record types are stored in a model's files.
# An arc is an n-gram, and `next` is the state after its token.
ARC = np.dtype([("token", "<i4"), ("log_prob", "<f4"), ("next", "<i4")], align=True)
# `shorter` is the state to back off to when this state has no arc for a token.
STATE = np.dtype([("first_arc", "<i4"), ("backoff", "<f4"), ("shorter", "<i4")], align=True)


class Automaton(NamedTuple):
    """Several n-gram models in one automaton. The field names are part of the names of stored files."""

    arcs: Records
    states: Records  # One more record follows the last state, to say where its arcs end.
    roots: Ints  # [model]: the state of the empty history
    starts: Ints  # [model]: the state at the start of a sentence
    highest: Floats  # [model, token]: an upper bound on the token's log-probability after any history
    lowest: Floats  # [model]: a lower bound on the log-probability of any token


def build_automaton(models: Sequence[NgramModel]) -> Automaton:
    """Return one automaton that holds all of `models`."""
    state_counts = [np.count_nonzero(_is_state(model)) for model in models]
    first_arcs = np.cumsum([0, *(len(model.keys) - 1 for model in models)])
    max_vocabulary_size = max((model.vocabulary_size for model in models), default=0)
    automaton = Automaton(
        arcs=np.zeros(first_arcs[-1], ARC),
        states=np.zeros(sum(state_counts) + 1, STATE),
        roots=np.cumsum([0, *state_counts])[:-1],
        starts=np.zeros(len(models), np.int64),
        highest=np.full((len(models), max_vocabulary_size), -1e30, np.float32),
        lowest=np.zeros(len(models), np.float32),
    )
    automaton.states["first_arc"][-1] = first_arcs[-1]
    for index, model in enumerate(models):
        _add_model(automaton, index, model, first_arcs[index])
    return automaton


def _is_state(model: NgramModel) -> Flags:
    """Return whether each n-gram is a state, because a longer n-gram extends it or it has a back-off weight.

    Any other n-gram predicts exactly what its suffix predicts, so it shares the state of its suffix.
    """
    is_state: Flags = model.backoffs != 0
    is_state[model.nodes_of_order(model.order)] = False
    is_state[model.keys[1:] // model.vocabulary_size] = True
    return is_state


def _add_model(automaton: Automaton, index: int, model: NgramModel, first_arc: int) -> None:
    root = automaton.roots[index]
    contexts, tokens = np.divmod(model.keys[1:], model.vocabulary_size)
    suffixes = model.suffix_nodes()
    is_state = _is_state(model)
    state_of = root + is_state.cumsum() - 1
    for order in range(1, model.order + 1):
        nodes = model.nodes_of_order(order)
        state_of[nodes] = np.where(is_state[nodes], state_of[nodes], state_of[suffixes[nodes]])

    state_nodes = np.flatnonzero(is_state)
    states = automaton.states[root : root + len(state_nodes)]
    states["first_arc"] = first_arc + contexts.searchsorted(state_nodes)
    states["backoff"] = model.backoffs[state_nodes]
    states["shorter"] = state_of[suffixes[state_nodes]]
    arcs = automaton.arcs[first_arc : first_arc + len(tokens)]
    arcs["token"] = tokens
    arcs["log_prob"] = model.log_probs[1:]
    arcs["next"] = state_of[1:]
    automaton.starts[index] = state_of[1 + START]

    # A query backs off at most order - 1 times.
    np.maximum.at(automaton.highest[index], tokens, model.log_probs[1:])
    automaton.highest[index] += (model.order - 1) * model.backoffs.max()
    automaton.lowest[index] = model.log_probs.min() + (model.order - 1) * model.backoffs.min()


def ngram_model_of(automaton: Automaton, index: int) -> NgramModel:
    """Return one of the models that the automaton was built from."""
    root, end = np.append(automaton.roots, len(automaton.states) - 1)[index : index + 2]
    first_arcs = automaton.states["first_arc"][root : end + 1]
    arcs = automaton.arcs[first_arcs[0] : first_arcs[-1]]
    vocabulary_size = first_arcs[1] - first_arcs[0]

    # The n-gram of a state is the shortest one that leads to it, and that one comes first. The root is node 0.
    states, nodes = np.unique(np.append(root, arcs["next"]), return_index=True)
    node_of_state = np.zeros(end - root, np.int64)
    node_of_state[states - root] = nodes
    contexts = node_of_state.repeat(np.diff(first_arcs))
    backoffs = np.zeros(1 + len(arcs), np.float32)
    backoffs[nodes] = automaton.states["backoff"][states]

    starts = [1]
    while starts[-1] <= len(arcs):
        starts.append(1 + int(contexts.searchsorted(starts[-1])))
    keys = np.append(-1, contexts * vocabulary_size + arcs["token"])
    return NgramModel(keys, np.append(np.float32(0), arcs["log_prob"]), backoffs, np.array(starts))


@leaf_kernel
def score_token(arcs: Records, states: Records, state: int, token: int) -> tuple[float, int]:
    """Return the log-probability of `token` in `state`, and the state after it."""
    backoff = 0.0
    while True:
        arc = int64(states[state].first_arc)
        count = states[state + 1].first_arc - arc
        # A root has an arc for every token, so it needs no search.
        if token < count and arcs[arc + token].token == token:
            arc += token
            count = 1
        while count > 1:
            half = count >> 1
            arc += half if arcs[arc + half].token <= token else 0
            count -= half
        if count and arcs[arc].token == token:
            return backoff + arcs[arc].log_prob, int64(arcs[arc].next)
        backoff += states[state].backoff
        state = states[state].shorter


def sentence_log_probs(automaton: Automaton, index: int, sentences: Sentences) -> Floats:
    """Return the log-probability of each sentence of tokens under one model, including its `</s>`."""
    scores = np.zeros(sentences.size)
    _score_sentences(automaton.arcs, automaton.states, automaton.starts[index], sentences, scores)
    return scores


@leaf_kernel
def _score_sentences(arcs: Records, states: Records, start_state: int, sentences: Sentences, scores: Floats) -> None:
    for sentence in range(len(scores)):
        state = int64(start_state)
        for index in range(sentences.starts[sentence], sentences.starts[sentence + 1]):
            log_prob, state = score_token(arcs, states, state, int64(sentences.words[index]))
            scores[sentence] += log_prob
        scores[sentence] += score_token(arcs, states, state, int64(END))[0]
