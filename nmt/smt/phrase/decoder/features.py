"""Lists the features of the log-linear model. The score of a translation is the weighted sum of its features.

Och and Ney (2002), "Discriminative Training and Maximum Entropy Models for Statistical Machine Translation".
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, kernel
from nmt.smt.phrase import table
from nmt.smt.phrase.table import PhrasePairs


class Feature(NamedTuple):
    """One feature. `name` is its key in model.json, and `group` is the name that `model.features` uses for it."""

    name: str
    group: str
    initial_weight: float


# Every phrase-based system has these features, in this order. A feature that is not used has the weight 0.
COMMON_FEATURES = (
    # The stateless features depend only on the phrase pair.
    Feature("direct", "direct", 0.2),
    Feature("inverse", "inverse", 0.2),
    Feature("lexical_direct", "lexical", 0.2),
    Feature("lexical_inverse", "lexical", 0.2),
    Feature("seen_once", "rarity", 0.0),
    Feature("seen_twice", "rarity", 0.0),
    Feature("unaligned_source", "unaligned", 0.0),
    Feature("unaligned_target", "unaligned", 0.0),
    Feature("words", "counts", 1.0),
    Feature("phrases", "counts", 0.2),
    Feature("unknown_words", "counts", -1.0),
    # The stateful features also depend on the phrases that came before.
    Feature("distortion", "distortion", 0.2),
    Feature("gaps", "osm", 0.0),
    Feature("monotone_previous", "reordering", 0.3),
    Feature("swap_previous", "reordering", 0.3),
    Feature("discontinuous_previous", "reordering", 0.3),
    Feature("monotone_next", "reordering", 0.3),
    Feature("swap_next", "reordering", 0.3),
    Feature("discontinuous_next", "reordering", 0.3),
)
# One stateful feature for each sequence model comes after those. Its initial weight depends on its group.
SEQUENCE_MODEL_WEIGHTS = {"lm": 0.4, "class_lm": 0.15, "osm": 0.1, "class_osm": 0.05}

# These are the indices of the features in a feature vector.
DIRECT, INVERSE, LEXICAL_DIRECT, LEXICAL_INVERSE, SEEN_ONCE, SEEN_TWICE = range(6)
UNALIGNED_SOURCE, UNALIGNED_TARGET, WORDS, PHRASES, UNKNOWN_WORDS, DISTORTION, GAPS, FIRST_ORIENTATION = range(6, 14)
FIRST_STATEFUL = DISTORTION
FIRST_SEQUENCE_MODEL = len(COMMON_FEATURES)


def sequence_features(sequence_groups: Mapping[str, str]) -> list[Feature]:
    """Return the features of a system's sequence models. `sequence_groups` maps the name of each to its group."""
    return [Feature(name, group, SEQUENCE_MODEL_WEIGHTS[group]) for name, group in sequence_groups.items()]


@kernel
def stateless_features(pairs: PhrasePairs) -> Floats:
    """Return an array [pair, FIRST_STATEFUL]."""
    all_features = np.zeros((len(pairs.counts), FIRST_STATEFUL), np.float32)
    for pair, count in enumerate(pairs.counts):
        features = all_features[pair]
        features[DIRECT] = pairs.scores[pair, table.DIRECT]
        features[INVERSE] = pairs.scores[pair, table.INVERSE]
        features[LEXICAL_DIRECT] = pairs.scores[pair, table.LEXICAL_DIRECT]
        features[LEXICAL_INVERSE] = pairs.scores[pair, table.LEXICAL_INVERSE]
        features[UNKNOWN_WORDS] = count == 0
        features[SEEN_ONCE] = count == 1
        features[SEEN_TWICE] = count == 2
        features[WORDS] = pairs.lengths[pair]
        features[PHRASES] = 1
        aligned_source = 0
        for j in range(pairs.lengths[pair]):
            aligned_source |= pairs.links[pair, j]
            features[UNALIGNED_TARGET] += pairs.links[pair, j] == 0
        for i in range(pairs.spans[pair, 1] - pairs.spans[pair, 0]):
            features[UNALIGNED_SOURCE] += aligned_source >> i & 1 == 0
    return all_features
