"""Tells whether a lexicon is any good, without knowing a single translation.

Words that stand near each other in a sentence belong together, and so should their translations. The lexicon has been
fitted to the neighbours in the training text, so only sentences that were held out can show whether they do.
"""

import numpy as np

from nmt.base.jit import Ints
from nmt.smt.sentences import Sentences
from nmt.smt.unsupervised.embeddings import WINDOW, count_pairs

# The commonest words go with almost anything, and a wrong lexicon gets them right by their frequency alone.
_SKIPPED_WORDS = 20
# In real text, neighbours are associated far more strongly than this. In a list of random words, they are not at all.
_LEAST_ASSOCIATION = 0.1
_SHUFFLES = 10


def coherence(held_out: Sentences, source: Sentences, target: Sentences, translation_of: Ints) -> float:
    """Return how much of the association between neighbours in `held_out` is left when each word is translated.

    It is 1 if the translations are as closely associated in `target` as the words are in `source`, and 0 by chance.
    """
    size = len(translation_of)
    pairs = _neighbours(held_out)
    commonest = np.argsort(-np.bincount(source.words, minlength=size), kind="stable")[:_SKIPPED_WORDS]
    pairs = pairs[:, ~np.isin(pairs, commonest).any(0) & (translation_of[pairs[0]] != translation_of[pairs[1]])]
    if not pairs.size:
        return 0.0
    in_source = _association(pairs, source, size)
    return max(0.0, _association(translation_of[pairs], target, size)) / max(in_source, _LEAST_ASSOCIATION)


def _neighbours(text: Sentences) -> Ints:
    """Return the pairs of words [2, pairs] that are at most WINDOW places apart in one sentence."""
    words = np.insert(text.words, text.starts.repeat(WINDOW), -1)
    pairs = np.hstack([[words[:-distance], words[distance:]] for distance in range(1, WINDOW + 1)])
    return pairs[:, (pairs >= 0).all(0)]


def _association(pairs: Ints, text: Sentences, size: int) -> float:
    """Return the mean log-count of the pairs as neighbours in `text`, less that of the same words paired at random."""
    before, after = _neighbours(text)
    counts = count_pairs(before, after, size)
    counts = counts + counts.T
    rng = np.random.default_rng(0)
    first, second = pairs
    by_chance = [np.log1p(counts[first, rng.permutation(second)]).mean() for _ in range(_SHUFFLES)]
    return float(np.log1p(counts[first, second]).mean() - np.mean(by_chance))
