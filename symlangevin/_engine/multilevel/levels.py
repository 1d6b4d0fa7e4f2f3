"""A level, its blocks of replicas, and the means and variances that they add up to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from ..._arrays import Array, Floats
from ..._runtime.lanes import WIDTH

MEAN, SQUARE = 0, 1
"""The first parts of `Block.totals`: the controlled quantities and their squares. On a coupled
level they are the fine path's less the coarse path's."""
FINE_ALONE = UNCONTROLLED = 2
"""The last part: on a coupled level the fine path's own controlled sums, and on any other the sums
with no controls."""
Kind = Literal["plain", "coupled", "adjusted"]
_NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Level:
    """`step` is the fine step. Steps are counted on the coarse path, where there is one.

    A block is `WIDTH` replicas, or if `batch` is set one path, cut into batches of that many steps.
    An adjusted step takes `trajectory` gradients.
    """

    kind: Kind
    step: float
    warmup: int
    batch: int = 0
    trajectory: int = 1

    @property
    def width(self) -> int:
        return 1 if self.batch else WIDTH

    @property
    def path_count(self) -> int:
        return 2 if self.kind == "coupled" else 1

    @property
    def gradients_per_step(self) -> int:
        return 3 if self.kind == "coupled" else self.trajectory

    @property
    def stride(self) -> float:
        """The time between recorded states."""
        return 2 * self.step if self.kind == "coupled" else self.step


@dataclass(frozen=True, eq=False)
class Block:
    """The state of some replicas, and the sums of `counts` recorded steps in each column.

    `totals` is (part, quantity, column). `divergent` is a point at which an adjusted chain found
    the potential undefined.
    """

    paths: Floats
    stream: Array
    totals: Floats
    counts: Floats
    streaks: Floats
    goal: int
    steps: int = 0
    gradients: int = 0
    stuck: float = 0.0
    failed: bool = False
    divergent: Floats | None = None
    seconds: float = 0.0

    @classmethod
    def start(cls, paths: Floats, stream: Array, count: int, columns: int, goal: int) -> "Block":
        sums = np.zeros((3, count, columns)), np.zeros(columns), np.zeros(WIDTH)
        return cls(paths, stream, *sums, goal)

    def with_goal(self, goal: int) -> "Block":
        return replace(self, goal=goal)

    @property
    def is_done(self) -> bool:
        return self.failed or self.steps >= self.goal


def student_factor(count: float) -> float:
    """Times a variance from so many values, what makes two standard errors cover 95%."""
    return float(special.stdtrit(max(count - 1, 1), special.ndtr(2.0)) / 2) ** 2


@dataclass(frozen=True, eq=False)
class Tally:
    """Means over `count` recorded steps, each of shape (3, quantity).

    `variance` is the long-run variance per step: a mean's own variance is `variance / count`. It
    comes from the spread between `columns` independent replicas (or batches of one path), so it
    needs no estimate of autocorrelation. `kurtosis` is that of the controlled quantities' replicas.
    """

    mean: Floats
    variance: Floats
    count: float
    columns: int
    kurtosis: Floats

    def cautious_variance(self) -> Floats:
        """That of the controlled quantities, raised by its own standard error, since a run tends to
        end when its error bar happens to be low. Heavy-tailed replicas, or few, raise it more."""
        noise = np.sqrt(np.maximum(self.kurtosis - 1, 2) / self.columns)
        return self.variance[MEAN] * np.maximum(1 + noise, student_factor(self.columns))


@dataclass(frozen=True, eq=False)
class Track:
    """One level of a run. `key` tells its random streams from those of the other levels.

    As work comes in, the dispatcher replaces entries of `blocks`. Nothing else changes in a run.
    """

    level: Level
    key: int
    blocks: list[Block]

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", list(self.blocks))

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
        counts = np.concatenate([block.counts for block in self.blocks] or [np.zeros(0)])
        count, columns = float(counts.sum()), np.count_nonzero(counts)
        if not columns:
            return None
        mean = np.asarray(sum(totals.sum(axis=2) for totals, _ in self._merged())) / count
        squares, fourths = np.zeros_like(mean), np.zeros_like(mean[MEAN])
        for totals, counts in self._merged():
            parts = np.square(totals - mean[:, :, None] * counts) / np.maximum(counts, 1)
            squares += parts.sum(axis=2)
            fourths += np.square(parts[MEAN]).sum(axis=1)
        kurtosis = columns * fourths / np.maximum(squares[MEAN] ** 2, 1e-300)
        variance = squares / (columns - 1) if columns > 1 else np.full_like(mean, np.nan)
        return Tally(mean, variance, count, int(columns), np.nan_to_num(kurtosis, posinf=3))

    def _merged(self) -> Iterator[tuple[Floats, Floats]]:
        """Totals and counts, with small blocks laid side by side."""
        size = max(1, _NUMBERS_AT_ONCE // self.blocks[0].totals.size)
        for first in range(0, len(self.blocks), size):
            group = self.blocks[first : first + size]
            yield (
                np.concatenate([block.totals for block in group], axis=2),
                np.concatenate([block.counts for block in group]),
            )
