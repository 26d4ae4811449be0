"""Estimates an n-gram model with interpolated modified Kneser-Ney smoothing, following the conventions of KenLM.

Singletons may be pruned, and their probability then goes to the back-off weights. They are dropped while counting, to
save memory. Each has the count 1, so all that the estimate needs of them follows from the n-grams that are kept.

Chen and Goodman (1998), "An Empirical Study of Smoothing Techniques for Language Modeling".
Heafield et al. (2013), "Scalable Modified Kneser-Ney Language Model Estimation".
"""

import numpy as np

from nmt.base.jit import Floats, Ints
from nmt.smt.lm.ngrams import NgramModel
from nmt.smt.pruning import should_prune_ngrams
from nmt.smt.sentences import END, START, Sentences

FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)
_LOWEST_PRUNED_ORDER = 3


def estimate_kneser_ney(sentences: Sentences, vocabulary_size: int, order: int, prune: float = 0.0) -> NgramModel:
    """Return the smoothed model of `sentences`, with n-grams of up to `order` tokens. `prune` is `model.prune`."""
    model, raw_counts = _count_ngrams(sentences, vocabulary_size, order, prune)
    suffixes = model.suffix_nodes()
    # The count of an n-gram is the number of different tokens that precede it, so each longer n-gram counts only once.
    # One of the highest order, or one that starts a sentence, has no longer n-gram and keeps its raw count.
    longer = slice(model.starts[1], None)
    counts = raw_counts - np.bincount(suffixes[longer], raw_counts[longer] - 1, len(raw_counts)).astype(np.int64)
    counts[1 + START] = 0

    probs = np.empty(len(counts))
    # The unigrams are interpolated with the uniform distribution over all tokens but <s>.
    probs[0] = 1 / (vocabulary_size - 1)
    for length in range(1, order + 1):
        nodes = model.nodes_of_order(length)
        contexts = model.keys[nodes] // vocabulary_size
        occurrence_count = (np.diff(sentences.starts) + 3 - length).clip(0).sum()
        pruned_counts = raw_counts[contexts] - np.bincount(contexts, raw_counts[nodes])[contexts]
        pruned_in_all = occurrence_count - raw_counts[nodes].sum()
        discounts = estimate_discounts(counts[nodes], pruned_in_all)[counts[nodes].clip(max=3)]
        context_counts = np.bincount(contexts, counts[nodes])[contexts] + pruned_counts
        backoffs = (np.bincount(contexts, discounts)[contexts] + pruned_counts) / context_counts
        probs[nodes] = (counts[nodes] - discounts) / context_counts + backoffs * probs[suffixes[nodes]]
        model.backoffs[contexts] = np.log(backoffs)
    probs[1 + START] = 1
    model.backoffs[0] = 0
    model.log_probs[:] = np.log(probs)
    return model


def estimate_discounts(counts: Ints, pruned_singletons: int = 0) -> Floats:
    """Return the discounts for counts of 0, 1, 2, and 3 or more. A text that is too small gets fixed discounts."""
    # As in Chen and Goodman, n[k] is the number of n-grams with the count k.
    n = np.bincount(counts.clip(max=5), minlength=5)
    n[1] += pruned_singletons
    if n[1:5].all():
        y = n[1] / (n[1] + 2 * n[2])
        discounts = np.array([0, *(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))])
        if (discounts[1:] > 0).all():
            return discounts
    return np.array(FALLBACK_DISCOUNTS)


def _count_ngrams(sentences: Sentences, vocabulary_size: int, order: int, prune: float) -> tuple[NgramModel, Ints]:
    """Return a model without probabilities, and the count of each node."""
    boundaries = np.stack([sentences.starts[:-1], sentences.starts[1:]], axis=1).ravel()
    tokens = np.insert(sentences.words, boundaries, np.tile([START, END], sentences.size))
    keys = [np.array([-1]), np.arange(vocabulary_size)]
    counts = [np.array([len(tokens)]), np.bincount(tokens, minlength=vocabulary_size)]

    # Each occurrence of an n-gram of the current order has a position where it ends, and a node.
    ends = np.arange(len(tokens))
    nodes = 1 + tokens.astype(np.int64)
    is_pruning = False
    for length in range(2, order + 1):
        can_extend = tokens[ends] != END
        ends = ends[can_extend] + 1
        new_keys, nodes, new_counts = np.unique(
            nodes[can_extend] * vocabulary_size + tokens[ends], return_inverse=True, return_counts=True
        )
        if length >= _LOWEST_PRUNED_ORDER and not is_pruning:
            is_pruning = should_prune_ngrams(np.sum(new_counts == 1), np.sum(new_counts == 2), prune)
        if is_pruning:
            is_kept = new_counts > 1
            ends = ends[is_kept[nodes]]
            nodes = (is_kept.cumsum() - 1)[nodes[is_kept[nodes]]]
            new_keys = new_keys[is_kept]
            new_counts = new_counts[is_kept]
        nodes += sum(map(len, keys))
        keys.append(new_keys)
        counts.append(new_counts)

    starts = np.cumsum([*map(len, keys)])
    model = NgramModel(np.concatenate(keys), np.zeros(starts[-1], np.float32), np.zeros(starts[-1], np.float32), starts)
    return model, np.concatenate(counts)
