"""Decides which n-grams and phrase pairs are not worth their space.

Most of a model is singletons, the items that occur once in the corpus. If n1 items of some length occur once and n2
twice, a singleton is expected 2 * n2 / n1 times in new text of the same size. That is close to 0 for long items of
ordinary prose, but not for those of a manual, which repeats itself.

Good (1953), "The Population Frequencies of Species and the Estimation of Population Parameters".
"""

# Fewer singletons than this take so little space that they are always kept.
MIN_SINGLETONS = 500_000
# Beyond this many singletons of one length, an n-gram model asks more of them in proportion to their number.
MANY_NGRAMS = 1_000_000
# A phrase table with this many singletons drops those whose target begins or ends with a word that has no link.
MANY_PHRASE_PAIRS = 10_000_000


def should_prune_singletons(seen_once: int, seen_twice: int, min_expected_count: float) -> bool:
    """Return whether to leave out the singletons of one length. With a `min_expected_count` of 0, all are kept."""
    return seen_once >= MIN_SINGLETONS and 2 * seen_twice < min_expected_count * seen_once


def should_prune_ngrams(seen_once: int, seen_twice: int, min_expected_count: float) -> bool:
    """Return the same for an n-gram model. Singletons recur more often in a large corpus, but it needs them less."""
    return should_prune_singletons(seen_once, seen_twice, min_expected_count * max(1, seen_once / MANY_NGRAMS))
