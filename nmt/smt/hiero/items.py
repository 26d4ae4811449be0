"""Items, which are translations of one cell, and how the language models score a rule whose gaps hold items.

An item does not know what will precede it, so its first words are scored without that context. When the item fills a
gap, they are scored again, but only until the model reaches the state that it had reached without the context. From
there on nothing changes. So an item needs to keep only its first words, and the state after its last.

Chiang (2007), "Hierarchical Phrase-Based Translation", section 5.3.
Heafield et al. (2011), "Left Language Model State for Syntactic Machine Translation".
"""

from typing import Any, NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, Records, int64, leaf_kernel, mix_hash
from nmt.smt.hiero.extract import FIRST_GAP, is_gap
from nmt.smt.lm.automaton import score_token
from nmt.smt.sentences import END, UNKNOWN
from nmt.smt.settings import MAX_EXTRA_LANGUAGE_MODELS

# This is exact for models of up to order 7. With a higher order the search errs a little, but the final scores do not.
MAX_PREFIX = 6

ITEM = np.dtype(
    [
        ("score", "f8"),
        # The key is a hash code of everything that later scores depend on. Items with equal keys are recombined.
        ("key", "i8"),
        ("cube", "i4"),
        ("rank", "i4"),  # This is the rule's index in the ranking of all rules.
        ("children", "i4", 2),  # These items fill the gaps.
        ("next_recombined", "i4"),  # The items with one key form a linked list, from the best to the worst.
        ("prefix_length", "i4"),
        ("prefix", "i4", MAX_PREFIX),  # These are its first words.
        ("states", "i4", 2 + MAX_EXTRA_LANGUAGE_MODELS),
    ],
    align=True,
)
# This is what a language model has reached after some of an item's first words, without any context.
PREFIX_SCORE = np.dtype([("log_prob", "f4"), ("state", "i4")], align=True)


class LanguageModels(NamedTuple):
    arcs: Records
    states: Records
    roots: Ints
    tokens: Ints  # [model, target word]
    weights: Floats


@leaf_kernel
def apply_rule(models: LanguageModels, items: Records, prefix_scores: Records, symbols: Ints, item: Any) -> float:
    """Write the first words and the states of an item whose children are set, and whose rule has these target symbols.

    Return what the language models add to the scores of the children.
    """
    item.prefix_length = 0
    for symbol in symbols:
        if is_gap(symbol):
            child = items[item.children[symbol - FIRST_GAP]]
            for k in range(min(child.prefix_length, MAX_PREFIX - item.prefix_length)):
                item.prefix[item.prefix_length] = child.prefix[k]
                item.prefix_length += 1
        elif item.prefix_length < MAX_PREFIX:
            item.prefix[item.prefix_length] = max(symbol, UNKNOWN)  # A copied word has a negative id.
            item.prefix_length += 1
    item.key = 0
    for k in range(item.prefix_length):
        item.key = mix_hash(item.key, int64(item.prefix[k]))

    score = 0.0
    for model, weight in enumerate(models.weights):
        state = int64(models.roots[model])
        for symbol in symbols:
            if is_gap(symbol):
                index = item.children[symbol - FIRST_GAP]
                log_prob, state = _rescore_prefix(models, model, state, items[index], prefix_scores[index, model])
            else:
                token = int64(models.tokens[model, max(symbol, UNKNOWN)])
                log_prob, state = score_token(models.arcs, models.states, state, token)
            score += weight * log_prob
        item.states[model] = state
        item.key = mix_hash(item.key, state)
    return score


@leaf_kernel
def _rescore_prefix(models: LanguageModels, model: int, state: int, child: Any, alone: Records) -> tuple[float, int]:
    """Return how much the child's log-probability changes if it follows `state`, and the state after the child."""
    if state == models.roots[model]:
        return 0.0, int64(child.states[model])
    total = 0.0
    for k in range(child.prefix_length):
        log_prob, state = score_token(models.arcs, models.states, state, int64(models.tokens[model, child.prefix[k]]))
        total += log_prob
        if state == alone[k].state or k == MAX_PREFIX - 1:
            return total - alone[k].log_prob, int64(child.states[model])
    return total - alone[child.prefix_length - 1].log_prob, state


@leaf_kernel
def score_prefix(models: LanguageModels, item: Any, prefix_scores: Records) -> None:
    """Write an item's PREFIX_SCORE records, as [model, word]."""
    for model, root in enumerate(models.roots):
        state = int64(root)
        total = 0.0
        for k in range(item.prefix_length):
            token = int64(models.tokens[model, item.prefix[k]])
            log_prob, state = score_token(models.arcs, models.states, state, token)
            total += log_prob
            prefix_scores[model, k].log_prob = total
            prefix_scores[model, k].state = state


@leaf_kernel
def score_end(models: LanguageModels, item: Any) -> float:
    """Return the score of ending the sentence after an item."""
    score = 0.0
    for model, weight in enumerate(models.weights):
        score += weight * score_token(models.arcs, models.states, int64(item.states[model]), int64(END))[0]
    return score


@leaf_kernel
def estimate_rules(models: LanguageModels, words: Ints, lengths: Ints, estimates: Floats) -> None:
    """Add the scores of each rule's own words to `estimates`. No context reaches across a gap."""
    for rule, length in enumerate(lengths):
        for model, weight in enumerate(models.weights):
            state = int64(models.roots[model])
            for symbol in words[rule, :length]:
                if is_gap(symbol):
                    state = int64(models.roots[model])
                else:
                    token = int64(models.tokens[model, max(symbol, UNKNOWN)])
                    log_prob, state = score_token(models.arcs, models.states, state, token)
                    estimates[rule] += weight * log_prob
