"""Generates a parallel corpus of any size."""

from itertools import pairwise, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

# The corpus resembles WMT14 English-German. It has about 25 words a side, and a long tail of rare words by Zipf's law.
_VOCABULARY_SIZE = 500_000
_MEAN_LENGTH = 25
_PAIRS_PER_CHUNK = 50_000


def _generate_vocabulary(vowels: str, rng: np.random.Generator) -> NDArray[np.object_]:
    """Return invented words in order of frequency. Rarer words have more syllables."""
    syllables = ["".join(letters) for letters in product("bdfghklmnprstw", vowels, ("", "n", "r", "s"))]
    ranks = np.arange(1, _VOCABULARY_SIZE + 1)
    lengths = 1 + np.log10(ranks).astype(int) // 2 + rng.integers(2, size=_VOCABULARY_SIZE)
    syllable_ids = rng.integers(len(syllables), size=(_VOCABULARY_SIZE, lengths.max())).tolist()
    words = []
    for ids, length in zip(syllable_ids, lengths, strict=True):
        words.append("".join(syllables[index] for index in ids[:length]))
    return np.array(words, dtype=object)


def generate_corpus(folder: Path, pairs: int) -> None:
    """Write `corpus.en` and `corpus.de`, which translate each other word for word."""
    rng = np.random.default_rng(0)
    vocabularies = {"en": _generate_vocabulary("aeiou", rng), "de": _generate_vocabulary("aeiouäü", rng)}
    for pairs_done in range(0, pairs, _PAIRS_PER_CHUNK):
        chunk_size = min(_PAIRS_PER_CHUNK, pairs - pairs_done)
        lengths = 1 + rng.gamma(4, _MEAN_LENGTH / 4, chunk_size).astype(int).clip(max=80)
        ends = lengths.cumsum()
        # A rank whose logarithm is uniform follows Zipf's law.
        ranks = (_VOCABULARY_SIZE ** rng.random(ends[-1])).astype(int) - 1
        for language, vocabulary in vocabularies.items():
            words = vocabulary[ranks].tolist()
            with (folder / f"corpus.{language}").open("a", encoding="utf-8") as file:
                file.writelines(" ".join(words[start:end]) + ".\n" for start, end in pairwise([0, *ends]))
