"""Says which tag each pair of a multilingual corpus gets, and how often an epoch has it.

Johnson et al. 2017, "Google's Multilingual Neural Machine Translation System", for the tags.
Arivazhagan et al. 2019, "Massively Multilingual Neural Machine Translation in the Wild", for the temperature.
"""

from collections.abc import Sequence

import numpy as np

from nmt.neural.model_spec import ModelSpec
from nmt.neural.tokens import Ids


def tags_of_pairs(spec: ModelSpec, sizes: Sequence[int]) -> Ids | None:
    """Return the tag of each pair, if the model has tags. The directions lie end to end, and have these sizes."""
    if not spec.info.directions:
        return None
    return np.repeat([spec.vocabularies.source.tag(info.tgt_lang) for info in spec.info.directions], sizes)


def pairs_of_epoch(sizes: Sequence[int], temperature: float) -> Ids:
    """Return the indices of an epoch's pairs. A direction of n pairs has a share in proportion to n ** (1 / T).

    The largest direction is seen once, and the others are repeated evenly.
    """
    largest = max(sizes)
    indices = []
    for first, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
        count = round(largest * (size / largest) ** (1 / temperature))
        indices.append(first + np.arange(count) * size // count)
    return np.concatenate(indices)
