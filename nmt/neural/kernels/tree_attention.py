"""Attention for search on a CPU, in which hypotheses share the keys and values that they have in common.

Each token is a node of a tree, and a hypothesis attends to the path from one node to the root. So choosing among
hypotheses copies no vector.

Shapes: B sentences, S source length, R hypotheses, N nodes, L layers, D width. The width of a head is a multiple of
`LANES`.
"""

from typing import NamedTuple

import numpy as np

from nmt.base.jit import Floats, Ints, kernel, leaf_kernel
from nmt.neural.kernels.lanes import LANES, exp, highest_of, load, maximum, spread, store, sum_of

_ROOT = -1
_FIRST_NODES_PER_SENTENCE = 128

# This has a tuple for each head, with an item for each `LANES` of its width. Numba compiles a kernel for each size of a
# tuple, so the loops over a head have a fixed length, which makes them nearly twice as fast.
Heads = tuple[tuple[int, ...], ...]


def heads_of(width: int, count: int) -> Heads:
    return ((0,) * (width // count // LANES),) * count


class Tree(NamedTuple):
    """The keys and values of the sources, or of the hypotheses."""

    vectors: Floats  # [L, N, 2 * D]: each node's key and then its value
    parents: Ints  # [N]
    leaves: Ints  # [R]: the last node of each hypothesis
    size: int  # The nodes from this one on are free.
    depth: int  # No path is longer than this.

    @classmethod
    def empty(cls, sentences: int, layers: int, width: int) -> "Tree":
        capacity = sentences * _FIRST_NODES_PER_SENTENCE
        vectors = np.empty((layers, capacity, 2 * width), np.float32)
        return cls(vectors, np.empty(capacity, np.int64), np.full(sentences, _ROOT, np.int64), 0, 0)

    @classmethod
    def of_sentences(cls, vectors: Floats, lengths: Ints) -> "Tree":
        """Return a path for each sentence of `vectors` [L, B, S, 2 * D], which leaves out its padding."""
        layers, sentences, longest, _ = vectors.shape
        starts = longest * np.arange(sentences, dtype=np.int64)
        parents = np.arange(sentences * longest, dtype=np.int64) - 1
        parents[starts] = _ROOT
        return cls(vectors.reshape(layers, len(parents), -1), parents, starts + lengths - 1, len(parents), longest)

    def extended(self) -> "Tree":
        """Return the tree with a new leaf for each hypothesis. They are consecutive, and have no vectors yet."""
        vectors, parents = self.vectors, self.parents
        size = self.size + len(self.leaves)
        if size > len(parents):
            parents = np.resize(parents, 2 * size)
            vectors = np.empty((len(vectors), len(parents), vectors.shape[2]), np.float32)
            vectors[:, : self.size] = self.vectors[:, : self.size]
        parents[self.size : size] = self.leaves
        return Tree(vectors, parents, np.arange(self.size, size, dtype=np.int64), size, self.depth + 1)

    def with_hypotheses(self, rows: Ints) -> "Tree":
        """Return the tree with only the hypotheses `rows`, which may repeat."""
        return self._replace(leaves=self.leaves[rows])


@kernel
def attend_to_paths(attended: Floats, queries: Floats, tree: Tree, layer: int, first_row: int, heads: Heads) -> None:
    """Write the attention of each of the queries [rows, D], which are those of the hypotheses from `first_row` on."""
    vectors = tree.vectors[layer]
    head_width = LANES * len(heads[0])
    width = len(heads) * head_width
    path = np.empty(tree.depth, np.int64)
    weights = np.empty((len(heads), tree.depth + LANES), np.float32)
    for row in range(len(queries)):
        node = tree.leaves[first_row + row]
        length = 0
        while node != _ROOT:
            path[length] = node
            for head in range(len(heads)):
                products = spread(0)
                for i in range(head * head_width, (head + 1) * head_width, LANES):
                    products += load(queries, (row, i)) * load(vectors, (node, i))
                weights[head, length] = sum_of(products)
            node = tree.parents[node]
            length += 1

        for head in range(len(heads)):
            factor = spread(1 / _exponentiate(weights[head], length, head_width**-0.5))
            for i in range(head * head_width, (head + 1) * head_width, LANES):
                total = spread(0)
                for step in range(length):
                    total += spread(weights[head, step]) * load(vectors, (path[step], width + i))
                store(attended, (row, i), total * factor)


@leaf_kernel
def _exponentiate(scores: Floats, length: int, scale: float) -> float:
    """Replace the first `length` scores by the numerators of their softmax, and return its denominator."""
    store(scores, (length,), spread(-np.inf))
    highest = spread(-np.inf)
    for first in range(0, length, LANES):
        highest = maximum(highest, load(scores, (first,)))
    highest = spread(highest_of(highest))
    total = spread(0)
    for first in range(0, length, LANES):
        powers = exp((load(scores, (first,)) - highest) * spread(scale))
        store(scores, (first,), powers)
        total += powers
    return sum_of(total)
