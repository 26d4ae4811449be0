"""The interface through which the aligner trains every alignment model, and the smoothing that the models share."""

from abc import ABC, abstractmethod

from nmt.base.jit import Floats, kernel
from nmt.smt.alignment.grids import Block, pair_grid


class AlignmentModel(ABC):
    """An alignment model of one direction, without its translation table, which all the models share.

    In each method, `probs` holds t(target word | source word) for every cell of the block's grids, and `null_probs`
    holds t(target word | NULL) for every target word. The methods write their results over these two arrays.
    """

    @abstractmethod
    def e_step(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> tuple[float, Floats]:
        """Replace `probs` and `null_probs` with posteriors. Return the log-likelihood and the counts for `m_step`."""

    def m_step(self, counts: Floats) -> None:  # noqa: B027
        """Estimate the model's parameters from the counts of all blocks. A model without parameters does nothing."""

    def mark_best_links(self, block: Block, probs: Floats, null_probs: Floats, seed: int) -> None:
        """Set `probs` to 1 where the best alignment has a link, and to 0 elsewhere."""
        self.e_step(block, probs, null_probs, seed)
        _mark_highest_posteriors(block, probs, null_probs)


@kernel
def _mark_highest_posteriors(block: Block, posteriors: Floats, null_posteriors: Floats) -> None:
    for pair in range(len(block.grid_starts) - 1):
        grid = pair_grid(block, posteriors, pair)
        for j in range(len(grid)):
            best_position = -1
            best_posterior = null_posteriors[block.target.starts[pair] + j]
            for i in range(grid.shape[1]):
                if grid[j, i] > best_posterior:
                    best_position = i
                    best_posterior = grid[j, i]
                grid[j, i] = 0
            if best_position >= 0:
                grid[j, best_position] = 1


def smooth_rows(counts: Floats, prior_count: float) -> Floats:
    """Return a distribution for each row of `counts`, which may hold as few as the fertilities of a rare word.

    Each is mixed with the distribution of all the rows together, which weighs as much as `prior_count` observations.
    """
    overall_counts = counts.sum(0) + 1
    smoothed = counts + prior_count * overall_counts / overall_counts.sum()
    probs: Floats = smoothed / smoothed.sum(1, keepdims=True)
    return probs
