"""Finds the texts that are nearest to a query by the edit distance in words.

An inverted index proposes the texts that share the most words with the query, and only those are compared with it.
Each word is hashed to one character, so that a text is a short string, which rapidfuzz compares quickly.
"""

from collections.abc import Iterable
from zlib import crc32

import numpy as np
import regex
from rapidfuzz import process
from rapidfuzz.distance import Indel, Levenshtein
from scipy import sparse

from nmt.base.text import UNSPACED_SCRIPTS

LEAST_SIMILARITY = 0.5

_CHARACTERS = 0x110000
_MOST_POSTINGS = 100_000  # The lists of a query's commonest words are left out to stay below this.
_CANDIDATES = 200
_MOST_TIES = 8
_MARKUP = regex.compile(r"</?[A-Za-z][^<>]*+>|[_&~](?=\w)")
_WORD = regex.compile(rf"[{UNSPACED_SCRIPTS}]|[^\W{UNSPACED_SCRIPTS}]++")


class NearIndex:
    """Case, punctuation, tags and accelerator marks only break ties. In a script without spaces, characters count."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.texts = list(texts)
        self._codes = list(map(_code, self.texts))
        self._lengths = np.fromiter(map(len, self._codes), np.int32)
        words = _numbers("".join(self._codes))
        starts = np.append(0, self._lengths.cumsum())
        postings = sparse.csr_array((np.ones(len(words), bool), words, starts), (len(self.texts), _CHARACTERS)).tocsc()
        postings.sum_duplicates()
        self._starts, self._rows = postings.indptr, postings.indices

    def append(self, text: str) -> None:
        """Add a text. It is not indexed, but compared with every query."""
        self.texts.append(text)
        self._codes.append(_code(text))

    def nearest(self, query: str, count: int) -> list[tuple[int, float]]:
        """Return the rows of the nearest texts, best first, with one minus their distance over the longer length."""
        if not (code := _code(query)):
            return []
        rows = [*self._candidates(code), *range(len(self._lengths), len(self._codes))]
        found = process.extract(
            code,
            [self._codes[row] for row in rows],
            scorer=Levenshtein.normalized_similarity,
            score_cutoff=LEAST_SIMILARITY - 1e-6,  # rapidfuzz rounds it
            limit=count + _MOST_TIES,
        )
        ranked = [
            (similarity, Indel.normalized_similarity(query, self.texts[rows[index]]), rows[index])
            for _, similarity, index in found
        ]
        return [(row, similarity) for similarity, _, row in sorted(ranked, reverse=True)[:count]]

    def _candidates(self, code: str) -> list[int]:
        words = np.unique(_numbers(code))
        lists = sorted((self._rows[self._starts[word] : self._starts[word + 1]] for word in words), key=len)
        used = max(1, int(np.searchsorted(np.cumsum(list(map(len, lists))), _MOST_POSTINGS)))
        rows, shared = np.unique(np.concatenate(lists[:used]), return_counts=True)
        if len(rows) > _CANDIDATES:
            promise = shared / np.maximum(self._lengths[rows], len(code))
            rows = rows[np.argpartition(promise, -_CANDIDATES)[-_CANDIDATES:]]
        return list(np.sort(rows).tolist())


def _code(text: str) -> str:
    words = _WORD.findall(_MARKUP.sub(lambda mark: " " * (len(mark[0]) > 1), text).lower())
    return "".join([chr(crc32(word.encode()) % _CHARACTERS) for word in words])


def _numbers(code: str) -> np.ndarray:
    return np.frombuffer(code.encode("utf-32-le", "surrogatepass"), "<i4")
