"""Lists the features of a hierarchical system. They begin with those that a phrase pair has by itself."""

import numpy as np

from nmt.base.jit import Floats, kernel, leaf_kernel
from nmt.smt.hiero.extract import is_gap
from nmt.smt.phrase.decoder.features import COMMON_FEATURES, FIRST_STATEFUL, WORDS, Feature, stateless_features
from nmt.smt.phrase.table import PhrasePairs

# One feature for each language model comes after these.
HIERO_FEATURES = (
    *COMMON_FEATURES[:FIRST_STATEFUL],
    Feature("glue", "counts", 0.0),
    Feature("one_gap", "counts", 0.0),
    Feature("two_gaps", "counts", 0.0),
    # This counts the rules in which a gap changes places with another symbol.
    Feature("reordered", "reordering", 0.0),
    # This is minus the number of source words that those rules cover.
    Feature("distortion", "distortion", 0.02),
)
GLUE, ONE_GAP, TWO_GAPS, REORDERED, DISTORTION, FIRST_LANGUAGE_MODEL = range(FIRST_STATEFUL, len(HIERO_FEATURES) + 1)


def rule_features(rules: PhrasePairs) -> Floats:
    """Return an array [rule, FIRST_LANGUAGE_MODEL]. Distortion is left at 0, because it depends on the span."""
    features = np.zeros((len(rules.counts), FIRST_LANGUAGE_MODEL), np.float32)
    features[:, :FIRST_STATEFUL] = stateless_features(rules)
    _add_gap_features(rules, features)
    return features


@kernel
def _add_gap_features(rules: PhrasePairs, features: Floats) -> None:
    for rule, length in enumerate(rules.lengths):
        gap_count = 0
        for j in range(length):
            if is_gap(rules.words[rule, j]):
                gap_count += 1
                if _crosses_a_link(rules, rule, j):
                    features[rule, REORDERED] = 1
        features[rule, WORDS] -= gap_count
        features[rule, ONE_GAP] = gap_count == 1
        features[rule, TWO_GAPS] = gap_count == 2


@leaf_kernel
def _crosses_a_link(rules: PhrasePairs, rule: int, gap: int) -> bool:
    gap_bit = rules.links[rule, gap]
    for j in range(rules.lengths[rule]):
        links = rules.links[rule, j]
        has_earlier_source = links & (gap_bit - 1) != 0
        if (j < gap and links > gap_bit) or (j > gap and has_earlier_source):
            return True
    return False
