"""The arrays that word alignment works on: blocks of sentence pairs, their grids, and the final links.

The grid of a sentence pair has a row j for each target word and a column i for each source word. The grids of a block
lie end to end in one flat array.

An alignment model generates the target of a block from its source. The backward direction runs the same code on a
block whose sides are swapped, so there "source" means the target language of the corpus.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nmt.base.jit import Flags, Floats, Ints, kernel, leaf_kernel
from nmt.smt.sentences import Sentences


class Block(NamedTuple):
    """Consecutive sentence pairs that one thread aligns. The grid of pair n starts at `grid_starts[n]`."""

    source: Sentences
    target: Sentences
    grid_starts: Ints

    @classmethod
    def from_sentences(cls, source: Sentences, target: Sentences) -> "Block":
        grid_sizes = np.diff(source.starts) * np.diff(target.starts)
        return cls(source, target, np.append(0, grid_sizes.cumsum()))

    def swap_sides(self) -> "Block":
        """Return the same sentence pairs as a block of the opposite direction."""
        return Block(self.target, self.source, self.grid_starts)


class Links(NamedTuple):
    """The word alignment of a corpus. The field names are part of the names of stored files.

    Pair n links the positions `source[k]` and `target[k]`, for each k from `starts[n]` up to `starts[n + 1]`.
    Positions count from 0.
    """

    source: Ints
    target: Ints
    starts: Ints

    @classmethod
    def from_grids(cls, block: Block, linked: Flags) -> "Links":
        """Return a link for each true cell in the flat grids `linked`."""
        cells = np.flatnonzero(linked)
        pairs = block.grid_starts.searchsorted(cells, "right") - 1
        target, source = np.divmod(cells - block.grid_starts[pairs], np.diff(block.source.starts)[pairs])
        return cls(source.astype(np.int32), target.astype(np.int32), cells.searchsorted(block.grid_starts))

    @classmethod
    def concatenate(cls, parts: list["Links"]) -> "Links":
        source = np.concatenate([part.source for part in parts])
        target = np.concatenate([part.target for part in parts])
        counts = np.concatenate([np.diff(part.starts) for part in parts])
        return cls(source, target, np.append(0, counts.cumsum()))

    def pair_links(self, pair: int) -> list[tuple[int, int]]:
        """Return the sorted links of one sentence pair, each as (source position, target position)."""
        span = slice(self.starts[pair], self.starts[pair + 1])
        return sorted(zip(self.source[span].tolist(), self.target[span].tolist(), strict=True))


class AlignedCorpus(NamedTuple):
    """Sentence pairs with their word alignment."""

    source: Sentences
    target: Sentences
    links: Links

    def linked_indices(self) -> tuple[Ints, Ints]:
        """Return the index of each link's source word in `source.words`, and that of its target word."""
        pair_of_link = np.repeat(np.arange(self.source.size), np.diff(self.links.starts))
        source_indices = self.source.starts[pair_of_link] + self.links.source
        return source_indices, self.target.starts[pair_of_link] + self.links.target


@leaf_kernel
def grid_shape(block: Block, pair: int) -> tuple[int, int]:
    """Return the target length and the source length of a sentence pair."""
    target_length = block.target.starts[pair + 1] - block.target.starts[pair]
    source_length = block.source.starts[pair + 1] - block.source.starts[pair]
    return target_length, source_length


@kernel
def pair_grid(block: Block, grids: NDArray[Any], pair: int) -> NDArray[Any]:
    """Return the grid of one sentence pair, as a two-dimensional view of the flat array `grids`."""
    return grids[block.grid_starts[pair] : block.grid_starts[pair + 1]].reshape(grid_shape(block, pair))


@kernel
def transpose_grids(block: Block, grids: Floats) -> Floats:
    """Return the same grids in the layout of the opposite direction."""
    transposed = np.empty_like(grids)
    for pair in range(len(block.grid_starts) - 1):
        target_length, source_length = grid_shape(block, pair)
        start = block.grid_starts[pair]
        for j in range(target_length):
            for i in range(source_length):
                transposed[start + i * target_length + j] = grids[start + j * source_length + i]
    return transposed


@kernel
def link_grid(links: Links, pair: int, target_length: int, source_length: int) -> Flags:
    """Return the links of one sentence pair as a grid of flags."""
    linked = np.zeros((target_length, source_length), np.bool_)
    for k in range(links.starts[pair], links.starts[pair + 1]):
        linked[links.target[k], links.source[k]] = True
    return linked


@leaf_kernel
def mark_links(grid: Floats, alignment: Ints) -> None:
    """Set a grid to 1 where there is a link, and to 0 elsewhere. Positions count from 1, and 0 is NULL."""
    for j, position in enumerate(alignment):
        for i in range(grid.shape[1]):
            grid[j, i] = 1 if position == i + 1 else 0


@kernel
def count_fertilities(alignment: Ints, source_positions: int) -> Ints:
    """Return the number of target words that are linked to each source position."""
    fertilities = np.zeros(source_positions, np.int64)
    for position in alignment:
        fertilities[position] += 1
    return fertilities
