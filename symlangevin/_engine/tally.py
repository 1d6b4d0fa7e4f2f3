"""A level's blocks, and the means and variances that they add up to."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats
from .units import Block, Level

MEAN, SQUARE, THIRD = range(3)
"""The parts of `Block.totals`."""


@dataclass(frozen=True, eq=False)
class Tally:
    """Means over `count` recorded steps, each of shape (3, quantity).

    `variance` is the long-run variance per step: a mean's own variance is `variance / count`. It
    comes from the spread between `columns` independent replicas (or batches of one path), so it
    needs no estimate of autocorrelation.
    """

    mean: Floats
    variance: Floats
    count: float
    columns: int


@dataclass(eq=False)
class Track:
    """One level of a run. `key` tells its random streams from those of the other levels."""

    level: Level
    key: int
    blocks: list[Block] = field(default_factory=list)

    @property
    def gradients(self) -> int:
        return sum(block.gradients for block in self.blocks)

    @property
    def recorded(self) -> float:
        return float(sum(block.counts.sum() for block in self.blocks))

    @property
    def failed(self) -> bool:
        return any(block.failed for block in self.blocks)

    @property
    def gradients_left(self) -> int:
        """In the round under way."""
        steps = sum(block.goal - block.steps for block in self.blocks if not block.is_done)
        return steps * self.level.gradients_per_step * self.level.width

    def tally(self) -> Tally | None:
        """Blocks are merged in a fixed order. `None` until something has been recorded."""
        blocks = [block for block in self.blocks if block.counts.any()]
        if not blocks:
            return None
        count = self.recorded
        columns = sum(np.count_nonzero(block.counts) for block in blocks)
        mean = sum(block.totals.sum(axis=2) for block in blocks) / np.float64(count)
        squares = np.zeros_like(mean)
        for block in blocks:
            gaps = block.totals - mean[:, :, None] * block.counts
            squares += np.einsum("pqc,pqc,c->pq", gaps, gaps, 1 / np.maximum(block.counts, 1))
        variance = squares / (columns - 1) if columns > 1 else np.full_like(mean, np.nan)
        return Tally(mean, variance, count, int(columns))
